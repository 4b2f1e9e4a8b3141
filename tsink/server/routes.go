package server

import "slices"

// route is one line of the server's table.
type route struct {
	methods  string // separated by spaces; GET includes HEAD
	path     string // a pattern of http.ServeMux
	action   action
	resource resource
	class    class
	dialect  dialect
	handle   func(*call) error
}

// action and resource say what right a route needs.
type (
	action   string
	resource string
)

const (
	read  action = "read"
	write action = "write"

	onTenant resource = "tenant" // one tenant's data; only these calls have a scope
	onAdmin  resource = "admin"  // the whole store
	onSystem resource = "system" // the server's own state
	public   resource = "public" // nothing that needs guarding
)

// class says which limits a route counts against.
type class string

const (
	classIngest  class = "ingest"
	classQuery   class = "query"
	classListing class = "listing"
	classDelete  class = "delete"
	classControl class = "control" // never queued, so that it answers under overload
)

// routes returns the whole table. A file that brings routes of its own adds its list here.
func (s *Server) routes() []route {
	return slices.Concat(
		s.dataRoutes(),
		s.statusRoutes(),
		pageRoutes(),
		s.adminRoutes(),
		s.systemRoutes(),
		s.eventRoutes(),
		s.clusterRoutes(),
	)
}

func (s *Server) dataRoutes() []route {
	return []route{
		{"GET POST", "/api/v1/query", read, onTenant, classQuery, asPrometheus, s.instantQuery},
		{"GET POST", "/api/v1/query_range", read, onTenant, classQuery, asPrometheus, s.rangeQuery},
		{"GET POST", "/api/v1/query_exemplars", read, onTenant, classQuery, asPrometheus, queryExemplars},
		{"GET POST", "/api/v1/export", read, onTenant, classQuery, asPrometheus, export},
		{"GET POST", "/api/v1/aggregate", read, onTenant, classQuery, asPrometheus, aggregate},
		{"POST", "/api/v1/read", read, onTenant, classQuery, asText, s.remoteRead},

		{"GET POST", "/api/v1/series", read, onTenant, classListing, asPrometheus, s.listSeries},
		{"GET POST", "/api/v1/labels", read, onTenant, classListing, asPrometheus, listLabelNames},
		{"GET POST", "/api/v1/label/{name}/values", read, onTenant, classListing, asPrometheus, listLabelValues},
		{"GET POST", "/api/v1/metadata", read, onTenant, classListing, asPrometheus, listMetadata},
		{"GET POST", "/api/v1/status/tsdb", read, onTenant, classListing, asPrometheus, cardinality},

		{"POST", "/api/v1/write", write, onTenant, classIngest, asText, s.remoteWrite},
		{"POST", "/api/v1/import", write, onTenant, classIngest, asPrometheus, s.importJSONL},
		{"POST", "/api/v1/import/prometheus", write, onTenant, classIngest, asPrometheus, s.importText},
		{"POST", "/write", write, onTenant, classIngest, asInflux, s.influxWrite},
		{"POST", "/api/v2/write", write, onTenant, classIngest, asInflux, s.influxWrite},
		{"POST", "/v1/metrics", write, onTenant, classIngest, asOTLP, s.otlpWrite},
		{"POST", "/api/v1/otlp/v1/metrics", write, onTenant, classIngest, asOTLP, s.otlpWrite},
	}
}

func (s *Server) statusRoutes() []route {
	return []route{
		{"GET", "/metrics", read, onSystem, classControl, asText, s.exposeMetrics},
		{"GET", "/api/v1/status/store", read, onSystem, classControl, asPrometheus, s.storeStatus},
		{"GET POST", "/api/v1/status/buildinfo", read, public, classControl, asPrometheus, s.buildInfo},
		{"GET", "/healthz", read, public, classControl, asText, alive},
		{"GET", "/-/healthy", read, public, classControl, asText, alive},
		{"GET", "/ready", read, public, classControl, asText, s.ready},
		{"GET", "/-/ready", read, public, classControl, asText, s.ready},
		{"GET", "/ping", read, public, classControl, asInflux, s.influxPing},
		{"GET", "/health", read, public, classControl, asInflux, s.influxHealth},
		{"GET POST", "/query", read, public, classControl, asInflux, influxQuery},
	}
}

func (s *Server) adminRoutes() []route {
	routes := []route{
		{"POST PUT", "/api/v1/admin/delete_series", write, onTenant, classDelete, asPrometheus, deleteSeries},
		{"POST PUT", "/api/v1/admin/snapshot", write, onAdmin, classControl, asPrometheus, s.snapshot},
		{"POST PUT", "/api/v1/admin/compact", write, onAdmin, classControl, asPrometheus, s.compact},
		{"POST", "/api/v1/admin/verify", read, onAdmin, classControl, asPrometheus, s.verify},
		{"GET", "/api/v1/admin/changes", read, onAdmin, classControl, asPrometheus, s.changes},
		{"GET", "/api/v1/admin/rollups", read, onAdmin, classControl, asPrometheus, s.listRollups},
		{"POST PUT", "/api/v1/admin/rollups/{name}", write, onAdmin, classControl, asPrometheus, s.addRollup},
		{"DELETE", "/api/v1/admin/rollups/{name}", write, onAdmin, classControl, asPrometheus, s.dropRollup},

		// Where Prometheus has them.
		{"POST PUT", "/api/v1/admin/tsdb/delete_series", write, onTenant, classDelete, asPrometheus, deleteSeries},
		{"POST PUT", "/api/v1/admin/tsdb/snapshot", write, onAdmin, classControl, asPrometheus, s.snapshot},
		{"POST PUT", "/api/v1/admin/tsdb/clean_tombstones", write, onAdmin, classControl, asPrometheus, s.compact},
	}
	if !s.config.EnableAdminAPI {
		for i := range routes {
			routes[i].handle = adminIsOff
		}
	}
	return routes
}
