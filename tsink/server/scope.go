package server

import (
	"github.com/tsink/tsink-go/tsink/ingest/statsd"
	"github.com/tsink/tsink-go/tsink/promql"
	"github.com/tsink/tsink-go/tsink/server/internal/kept"
	"github.com/tsink/tsink-go/tsink/server/internal/tenant"
)

// scope is all that one tenant's requests can reach.
type scope struct {
	tenant    string
	part      *tenant.Store // for its limits and counters
	store     *kept.View    // refuses and hides every name that starts with kept.Reserved
	engine    *promql.Engine
	metadata  *kept.Metadata
	exemplars *kept.Exemplars
	totals    *kept.Totals
	statsd    *statsd.Aggregator
}

// scope is the one way to data, for every route and listener.
func (s *Server) scope(name string) (*scope, error) {
	if known, ok := s.scopes.Load(name); ok {
		return known.(*scope), nil
	}
	return s.addScope(name)
}

// newScope builds everything on own, which holds the tenant's series and what the
// server keeps about them.
func (s *Server) newScope(name string, own *tenant.Store) *scope {
	view := kept.NewView(own)
	return &scope{
		tenant:    name,
		part:      own,
		store:     view,
		engine:    s.engine.With(view),
		metadata:  kept.NewMetadata(own, s.config.Max.Metadata),
		exemplars: kept.NewExemplars(own, s.config.Max.Exemplars),
		totals:    kept.NewTotals(view),
		statsd: statsd.NewAggregator(statsd.Options{
			KeepNames: s.config.KeepNames, MaxSeries: s.config.StatsD.MaxSeries,
			IdleFlushes: int((s.config.StatsD.Expiry + s.config.StatsD.FlushInterval - 1) / s.config.StatsD.FlushInterval),
		}),
	}
}
