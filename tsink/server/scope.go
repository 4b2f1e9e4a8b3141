package server

import (
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/statsd"
	"github.com/tsink/tsink-go/tsink/promql"
	"github.com/tsink/tsink-go/tsink/server/internal/kept"
)

const defaultTenant = "default"

// scope is all that one tenant's requests can reach.
type scope struct {
	tenant    string
	store     *kept.View // refuses and hides every name that starts with kept.Reserved
	engine    *promql.Engine
	metadata  *kept.Metadata
	exemplars *kept.Exemplars
	totals    *kept.Totals
	statsd    *statsd.Aggregator
}

// scope is the one way to data, for every route and listener.
func (s *Server) scope(tenant string) (*scope, error) {
	known, ok := s.scopes.Load(tenant)
	if !ok {
		known, _ = s.scopes.LoadOrStore(tenant, s.newScope(tenant, s.store))
	}
	return known.(*scope), nil
}

// newScope builds everything on own, which holds the tenant's series and what the
// server keeps about them.
func (s *Server) newScope(tenant string, own tsink.Store) *scope {
	view := kept.NewView(own)
	return &scope{
		tenant:    tenant,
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
