package main

import (
	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/workload"
)

func init() {
	register(suite{name: "durable", order: 50, engines: []string{tsink}, run: runDurable, rows: []report.Row{
		{ID: "ingest-synced", Title: "Ingest by labels in the default sync mode, a tenth of fleet", Metric: "synced.rate", Unit: report.MillionsASecond},
		{ID: "group-commit", Title: "Durable ingest, 64 writers of one row each", Metric: "group.acknowledged", Unit: report.ThousandsASecond, Target: report.Better(15), Own: "floor.rate", OwnTitle: "one fdatasync a row"},
	}})
}

func runDurable(t *trial) {
	durable := runner.Config{Durable: true}
	if t.wants("ingest-synced") {
		t.ingestChecked("synced", runner.Job{Workload: t.fleet(3), Config: durable})
	}
	if t.wants("group-commit") {
		t.start("floor", runner.Job{Kind: "sync-floor"})
		t.ingestChecked("group", runner.Job{
			Workload: workload.Spec{Name: "wide", Series: 64, Steps: max(200, t.scaled(1000))},
			Config:   durable, Ingest: runner.Ingest{Writers: 64, Batch: 1},
		})
	}
}
