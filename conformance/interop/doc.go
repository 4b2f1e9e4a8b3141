// Package interop tests the tsink binary against real peers: a Prometheus server,
// promtool, the InfluxDB Go client and the OpenTelemetry Go exporter. Everything listens
// on loopback.
//
// It is a module of its own, so that nothing else depends on those clients. The tests
// that need prometheus and promtool on PATH are skipped without them, unless CI is true.
package interop
