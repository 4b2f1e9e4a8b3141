package main

import (
	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/workload"
)

func init() {
	s := suite{name: "codecs", order: 1000, engines: []string{tsink, prometheus, victoriametrics}, once: true, run: runCodecs}
	for _, set := range workload.Recorded {
		id, title := "codec-"+set, "Codec on "+set+": "
		s.rows = append(s.rows,
			report.Row{ID: id, Title: title + "bits a point", Metric: id + ".bits", Unit: report.Plain},
			report.Row{ID: id, Title: title + "encoding a point", Metric: id + ".encode", Unit: report.Nanoseconds},
			report.Row{ID: id, Title: title + "decoding a point", Metric: id + ".decode", Unit: report.Nanoseconds},
		)
	}
	register(s)
}

func runCodecs(t *trial) {
	t.scale = max(0.1, t.scale/2) // sets only how long a timing is repeated
	for _, set := range workload.Recorded {
		if t.wants("codec-" + set) {
			t.step("codec-"+set, runner.Job{Kind: "codec", Workload: workload.Spec{Name: set}})
		}
	}
}
