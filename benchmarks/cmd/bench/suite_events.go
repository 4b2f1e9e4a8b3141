package main

import (
	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/runner"
)

func init() {
	aggregate := func(name, title string) report.Row {
		return report.Row{ID: "events-" + name, Title: "Events: filtered aggregate of " + title, Metric: "events-read." + name, Unit: report.Milliseconds, Target: report.Better(5)}
	}
	register(suite{name: "events", order: 900, engines: []string{tsink, "sqlite"}, once: true, run: runEvents, rows: []report.Row{
		{ID: "events-ingest", Title: "Events: durable ingest", Metric: "events.rate", Unit: report.MillionsASecond, Target: report.Better(3)},
		{ID: "events-size", Title: "Events: size of one", Metric: "events.size", Unit: report.Bytes, Target: report.Better(4)},
		aggregate("all", "30 days"), aggregate("week", "7 days"), aggregate("day", "1 day"),
		{ID: "events-lookup", Title: "Events: all of one context", Metric: "events-read.lookup", Unit: report.Milliseconds},
		{ID: "events-zones", Title: "Events: zones read for one context, the worst of 50", Metric: "events-own.zones", Unit: report.Percent, Target: report.Below(0.01)},
		{ID: "events-show", Title: "Events: SHOW after 1% more", Metric: "events-own.show", Unit: report.Milliseconds, Target: report.Better(10), Own: "events-own.again", OwnTitle: "the query again"},
	}})
}

func runEvents(t *trial) {
	t.start("events", runner.Job{Kind: "events-ingest"})
	if t.check || t.wants("events-all", "events-week", "events-day", "events-lookup") {
		t.step("events-read", runner.Job{Kind: "events-read"})
	}
	if t.engine == tsink && t.wants("events-zones", "events-show") {
		t.step("events-own", runner.Job{Kind: "events-own"})
	}
}
