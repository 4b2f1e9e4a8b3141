package main

import (
	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/workload"
)

func init() {
	register(suite{name: "wide", order: 30, engines: allEngines, run: runWide, rows: []report.Row{
		{ID: "ingest-wide", Title: "Ingest, wide", Metric: "wide.rate", Unit: report.MillionsASecond, Target: report.Better(1.5)},
		{ID: "ingest-wide-cpu", Title: "CPU a point through flush and close, wide", Metric: "wide.cpu", Unit: report.Nanoseconds, Target: report.Better(1)},
		{ID: "wide-memory", Title: "Peak memory, wide", Metric: "wide.peak_memory", Unit: report.Megabytes, Target: report.AtMost(0.6)},
		{ID: "regexp", Title: "Regular expression selection, wide", Metric: "wide.regexp", Unit: report.Milliseconds, Target: report.Better(1.5)},
		{ID: "open", Title: "Open after a clean close, wide", Metric: "wide.open", Unit: report.Milliseconds, Target: report.AtMost(2), Peer: victoriametrics},
		{ID: "open-query", Title: "Open and answer one query, wide", Metric: "wide.first_answer", Unit: report.Milliseconds},
		{ID: "scale-series", Title: "Time for ten times the series", Metric: "wide.seconds", Unit: report.Seconds, Target: report.AtMost(12), Own: "tenth.seconds", OwnTitle: "a tenth"},
		{ID: "size-wide", Title: "Size a point, wide", Metric: "wide.size", Unit: report.Bytes, Target: report.AtMost(1)},
	}})
}

func runWide(t *trial) {
	if t.shrinkForTstorage() {
		defer t.forget("wide.peak_memory", "wide.open", "wide.first_answer", "wide.size")
	}
	job := runner.Job{Workload: workload.Spec{Name: "wide", Series: 10 * t.scaled(100_000), Steps: 10}, Config: runner.Config{Goal: runner.Memory}}
	t.ingest("wide", job)
	if t.wants("regexp", "open", "open-query", "size-wide") {
		t.compact("wide", job)
		var reads []string
		// tstorage has no index to select from.
		if t.wants("regexp") && t.engine != tstorage {
			reads = append(reads, "regexp")
		}
		t.read("wide", job, reads...)
	} else {
		t.verify("wide", job)
	}
	if t.engine == tsink && t.wants("scale-series") {
		job.Workload.Series /= 10
		t.ingestChecked("tenth", job)
	}
}
