package main

import (
	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/workload"
)

func init() {
	register(suite{name: "disorder", order: 60, engines: []string{tsink}, run: runDisorder, rows: []report.Row{
		{ID: "late", Title: "Time with 20% late rows", Metric: "late.seconds", Unit: report.Seconds, Target: report.AtMost(2), Own: "ordered.seconds", OwnTitle: "in order"},
		{ID: "shuffled", Title: "Time of a fully shuffled backfill", Metric: "shuffled.seconds", Unit: report.Seconds, Target: report.AtMost(2), Own: "ordered.seconds", OwnTitle: "in order"},
	}})
}

// runDisorder takes a tenth of fleet and a tenth of the default buffer, so that late
// points land behind flushed ones as often as at full size.
func runDisorder(t *trial) {
	ingest := func(name string, order workload.Order) {
		fleet := t.fleet(3)
		t.ingestChecked(name, runner.Job{
			Workload: fleet, Config: runner.Config{BufferBytes: 256 << 20 / 30 * int64(fleet.Hosts)},
			Ingest: runner.Ingest{Arranged: true, Order: order},
		})
	}
	ingest("ordered", workload.InOrder)
	if t.wants("late") {
		ingest("late", workload.Late)
	}
	if t.wants("shuffled") {
		ingest("shuffled", workload.Shuffled)
	}
}
