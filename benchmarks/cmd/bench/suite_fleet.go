package main

import (
	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/runner"
)

func init() {
	register(suite{name: "fleet", order: 10, engines: allEngines, run: runFleet, rows: []report.Row{
		{ID: "ingest-labels", Title: "Ingest by labels, fleet", Metric: "fleet.rate", Unit: report.MillionsASecond, Target: report.Better(2)},
		{ID: "ingest-labels-cpu", Title: "CPU a point through flush and close, fleet", Metric: "fleet.cpu", Unit: report.Nanoseconds, Target: report.Better(1)},
		{ID: "generator", Title: "Of that, making the point (the same for all)", Metric: "fleet.generate", Unit: report.Nanoseconds},
		{ID: "ingest-labels-allocs", Title: "Allocations a point, ingest by labels", Metric: "fleet.allocations", Unit: report.Plain, Target: report.Below(0.01)},
		{ID: "ingest-p99", Title: "99th percentile of a batch's latency, fleet", Metric: "fleet.p99", Unit: report.Milliseconds},
		{ID: "ingest-written", Title: "Bytes written a point, log included, fleet", Metric: "fleet.written", Unit: report.Bytes},
		{ID: "fleet-memory", Title: "Peak memory, fleet", Metric: "fleet.peak_memory", Unit: report.Megabytes},
		{ID: "scan", Title: "Full scan of fleet, one goroutine", Metric: "fleet.scan", Unit: report.MillionsASecond, Target: report.Better(2.5)},
		{ID: "scan-parallel", Title: "Full scan of fleet, all cores", Metric: "fleet.parallel", Unit: report.MillionsASecond, Target: report.Better(1.7), Own: "fleet.scan", OwnTitle: "one goroutine"},
		{ID: "scan-allocs", Title: "Allocations a point, scan", Metric: "fleet.scan_allocations", Unit: report.Plain, Target: report.Below(0.01)},
		{ID: "narrow", Title: "One series over a minute, fleet", Metric: "fleet.narrow", Unit: report.Microseconds, Target: report.Better(1.5)},
		{ID: "aggregate", Title: "Slowest of sum, min, max and count of fleet, against a scan", Metric: "fleet.aggregate", PeerMetric: "fleet.scan", Unit: report.MillionsASecond, Target: report.Better(20)},
		{ID: "cold", Title: "Share of its segment that a cold one-series query fetches", Metric: "fleet.cold_share", Unit: report.Percent, Target: report.Below(0.05)},
	}})
}

func runFleet(t *trial) {
	job := runner.Job{Workload: t.fleet(30)}
	if steps := min(600, max(100, t.scaled(600))); t.shrinkForTstorage() {
		job.Workload = t.fleet(30)
		job.Workload.Steps = steps
		defer t.forget("fleet.peak_memory", "fleet.written")
	}
	if t.engine == tsink && t.wants("generator") {
		t.step("fleet", runner.Job{Kind: "generate", Workload: job.Workload})
	}
	t.ingest("fleet", job)

	var reads []string
	if t.wants("scan", "scan-parallel", "scan-allocs", "aggregate") {
		reads = append(reads, "scan")
	}
	if t.wants("scan-parallel") {
		reads = append(reads, "parallel")
	}
	if t.wants("narrow") {
		reads = append(reads, "narrow")
	}
	if reads == nil && !t.wants("cold") {
		t.verify("fleet", job)
		return
	}
	t.compact("fleet", job)
	t.read("fleet", job, reads...)
	if t.engine == tsink && t.wants("aggregate") {
		t.step("fleet", runner.Job{Kind: "aggregate", Workload: job.Workload})
	}
	if t.engine == tsink && t.wants("cold") {
		t.step("fleet", runner.Job{Kind: "cold", Workload: job.Workload})
	}
}
