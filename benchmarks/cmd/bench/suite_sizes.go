package main

import (
	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/workload"
)

var sizeTargets = []struct {
	set   string
	share float64
}{{"host-metrics", 0.75}, {"nab", 0.85}, {"nyc-weather", 0.7}, {"ett", 0.5}, {"production", 1}}

func init() {
	s := suite{name: "sizes", order: 40, engines: allEngines, once: true, run: runSizes}
	for _, size := range sizeTargets {
		s.rows = append(s.rows, report.Row{
			ID: "size-" + size.set, Title: "Size a point, " + size.set, Metric: size.set + ".size", Unit: report.Bytes, Target: report.AtMost(size.share),
		})
	}
	register(s)
}

func runSizes(t *trial) {
	if t.engine == tstorage && t.scale < 1 {
		return // recordings do not shrink, and would take much of a short run
	}
	for _, size := range sizeTargets {
		if !t.wants("size-" + size.set) {
			continue
		}
		if t.engine == tstorage && size.set == "production" {
			t.note("is left out of production: once closed, it cannot find those series again")
			continue
		}
		// One writer, so that the figure does not depend on how two interleave.
		job := runner.Job{
			Workload: workload.Spec{Name: size.set, Series: t.scaled(30_000), Steps: 40},
			Config:   runner.Config{Goal: runner.Size}, Ingest: runner.Ingest{Writers: 1, Batch: 1000, ByHandle: true},
		}
		t.ingest(size.set, job)
		t.compact(size.set, job)
		t.verify(size.set, job)
	}
}
