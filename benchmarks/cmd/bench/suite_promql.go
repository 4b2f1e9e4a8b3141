package main

import (
	"fmt"
	"math"

	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/runner"
)

func init() {
	rows := []report.Row{{
		ID: "promql-mean", Title: "Five dashboard queries on fleet, geometric mean", Metric: "promql.mean", Unit: report.Milliseconds, Target: report.Better(3),
	}}
	for _, p := range runner.AllPanels {
		rows = append(rows, report.Row{
			ID: "promql-" + p.Name, Title: "PromQL for " + p.Title, Metric: "promql." + p.Name, Unit: report.Milliseconds, Target: report.Better(1),
		})
	}
	register(suite{name: "promql", order: 85, engines: []string{tsink, prometheus}, once: true, rows: rows, run: runPromQL})
}

func runPromQL(t *trial) {
	job := runner.Job{Workload: t.fleet(30), Ingest: runner.Ingest{ByHandle: true}}
	t.ingest("promql", job)
	t.compact("promql", job)
	t.step("promql", runner.Job{Kind: "dashboard", Workload: job.Workload})
	for _, p := range runner.AllPanels {
		t.agree("promql." + p.Name + "_points")
		t.agree("promql." + p.Name + "_sum")
	}
}

// agree fails the trial if an engine that ran before it had another figure.
func (t *trial) agree(metric string) {
	for engine, figures := range t.table.Figures {
		for _, theirs := range figures[metric] {
			if ours := t.metrics[metric]; t.err == nil && !(math.Abs(ours-theirs) <= 1e-12*math.Abs(theirs)) {
				t.err = fmt.Errorf("%s is %v for %s and %v for %s", metric, ours, t.engine, theirs, engine)
			}
		}
	}
}
