// Package server puts a store on the network: the Prometheus HTTP API, remote write
// and read, InfluxDB line protocol, OTLP, StatsD, Graphite and a web page.
//
// New returns a Server for any tsink.Store. It is an http.Handler; Listen and Serve run
// it on sockets of its own, with the listeners that are not HTTP. A store that also has the
// methods of Admin, Monitor, Rollups, Aggregator or Feeder gets the routes that need them.
// Service accounts and tenants' settings are in a State, and Accounts changes the former
// without a server.
//
// The server never closes the store, and holds nothing that a restart would lose but
// the running totals of StatsD. It hands the store rows whose strings are reused once
// the call has returned.
//
// A request goes from its line in routes.go through router.go, which has authorize.go
// check its origin, credentials and rights, admits it and finds its tenant's scope, to a
// handler. A handler reaches data only through that scope.
package server
