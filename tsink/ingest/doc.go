// Package ingest connects file and wire formats to the tsink engine.
//
// Each format is a package of its own: jsonl, csv, lp (line protocol), prom
// (Prometheus text and OpenMetrics) and promjson (the Prometheus query API).
// A format's reader streams what it finds into a [Sink]. A [Loader] is the
// sink that writes to a store, a [Batch] the one that collects rows in memory,
// and [WithLabels] adds labels on the way to either.
//
// A reader hands a malformed line to [Sink.Refuse] and goes on. It returns an
// error only when it cannot go on: the input failed, or the sink did.
//
// Readers take UTF-8. Package text turns compressed or otherwise encoded input
// into that, and package table reads delimited text for any purpose; neither
// depends on the engine.
//
// The slices passed to a sink belong to the reader and are valid during the
// call; strings may be kept. No type here is safe for concurrent use.
package ingest
