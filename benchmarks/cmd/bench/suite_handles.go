package main

import (
	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/runner"
)

func init() {
	register(suite{name: "handles", order: 20, engines: []string{tsink, prometheus, victoriametrics}, run: runHandles, rows: []report.Row{
		{ID: "ingest-handle", Title: "Ingest by handle, fleet", Metric: "handle.rate", Unit: report.MillionsASecond, Target: report.Better(2.5)},
		{ID: "ingest-handle-allocs", Title: "Allocations a point, ingest by handle", Metric: "handle.allocations", Unit: report.Plain, Target: report.Below(0.01)},
		{ID: "recovery", Title: "Recovery after a kill, fleet", Metric: "killed.first_answer", Unit: report.Seconds, Target: report.Better(2)},
	}})
}

func runHandles(t *trial) {
	if t.engine == victoriametrics {
		t.scale /= 5
		t.note("has no handles, and gets a fifth of fleet in that row")
	}
	job := runner.Job{Workload: t.fleet(30), Ingest: runner.Ingest{ByHandle: true}}
	// VictoriaMetrics has no log to recover from.
	kill := t.wants("recovery") && t.engine != victoriametrics
	// Prometheus has encoded all it has acknowledged, so one ingest serves both rows.
	shared := kill && t.engine == prometheus
	if t.wants("ingest-handle", "ingest-handle-allocs") && !shared {
		t.ingestChecked("handle", job)
	}
	if kill {
		job.Ingest.Kill = true
		t.ingest("killed", job)
		t.read("killed", job)
	}
	if shared {
		t.metrics["handle.rate"], t.metrics["handle.allocations"] = t.metrics["killed.acknowledged"], t.metrics["killed.allocations"]
	}
}
