package main

import (
	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/runner"
)

func init() {
	register(suite{name: "history", order: 80, engines: []string{tsink}, once: true, run: runHistory, rows: []report.Row{
		{ID: "latest", Title: "Latest 100 points of a series of 10 million", Metric: "latest.long", Unit: report.Microseconds, Target: report.AtMost(2), Own: "latest.short", OwnTitle: "of 10 thousand"},
		{ID: "rollup", Title: "Hourly view of 30 days from a rollup", Metric: "hourly.rollup", Unit: report.Milliseconds, Target: report.Better(10), Own: "hourly.raw", OwnTitle: "from raw points"},
	}})
}

func runHistory(t *trial) {
	if t.wants("latest") {
		t.start("latest", runner.Job{Kind: "latest"})
	}
	if t.wants("rollup") {
		t.start("hourly", runner.Job{Kind: "rollup"})
	}
}
