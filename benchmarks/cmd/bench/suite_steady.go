package main

import (
	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/workload"
)

func init() {
	register(suite{name: "steady", order: 70, engines: []string{tsink}, run: runSteady, rows: []report.Row{
		{ID: "scale-points", Title: "Time for ten times the points", Metric: "long.seconds", Unit: report.Seconds, Target: report.AtMost(12), Own: "short.seconds", OwnTitle: "a tenth"},
		// The live heap is known only at collections, which fall at any stage of a flush.
		{ID: "scale-heap", Title: "Peak live heap for ten times the points", Metric: "long.peak_heap", Unit: report.Megabytes, Target: report.AtMost(1.25), Own: "short.peak_heap", OwnTitle: "a tenth"},
		{ID: "p99-flush", Title: "99th percentile of a batch's latency during a flush", Metric: "long.p99_flush", Unit: report.Milliseconds, Own: "long.p99", OwnTitle: "at any time"},
		{ID: "p99-compaction", Title: "99th percentile of a batch's latency during compaction", Metric: "long.p99_compaction", Unit: report.Milliseconds, Own: "long.p99", OwnTitle: "at any time"},
		{ID: "amplification", Title: "Write amplification: segment bytes written for each one flushed", Metric: "long.amplification", Unit: report.Plain},
	}})
}

// runSteady has a small buffer, so that even the short stream is flushed several times
// and the long one is compacted while it lasts.
func runSteady(t *trial) {
	series := t.scaled(1000)
	for _, stream := range []struct {
		name  string
		steps int
	}{{"short", 2000}, {"long", 20_000}} {
		t.ingestChecked(stream.name, runner.Job{
			Workload: workload.Spec{Name: "wide", Series: series, Steps: stream.steps},
			Config:   runner.Config{BufferBytes: 2 << 10 * int64(series), Watch: true},
		})
	}
}
