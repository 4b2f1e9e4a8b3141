package server

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/promql"
	"github.com/tsink/tsink-go/tsink/server/settings"
)

// Server serves one store. It is safe for concurrent use.
type Server struct {
	config  Config
	log     *slog.Logger
	store   tsink.Store // of all tenants: data is reached through a scope
	engine  *promql.Engine
	metrics *metrics
	mux     *http.ServeMux

	reads, writes gate
	scopes        sync.Map // of *scope, by tenant
	sockets       sockets
	draining      atomic.Bool
}

// New returns a server of store. It opens no socket and starts no goroutine.
func New(store tsink.Store, config Config) (*Server, error) {
	if err := settings.Check(&config); err != nil {
		return nil, fmt.Errorf("%w: %w", tsink.ErrInvalid, err)
	}
	s := &Server{
		config:  config,
		log:     cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		store:   store,
		metrics: newMetrics(store, config.Version),
		reads:   newGate("reads", config.Max.Reads, config.QueueTimeout),
		writes:  newGate("writes", config.Max.Writes, config.QueueTimeout),
	}
	s.engine = promql.New(store, s.queryOptions())
	s.mux = s.newMux()
	return s, nil
}

func (s *Server) queryOptions() promql.Options {
	q := s.config.Query
	return promql.Options{LookbackDelta: q.Lookback, Timeout: q.Timeout, MaxSamples: q.MaxSamples, Logger: s.log}
}

// ServeHTTP serves every HTTP route.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.mux.ServeHTTP(w, r) }
