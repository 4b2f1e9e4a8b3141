package server

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"net/http"
	"sync"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/promql"
	"github.com/tsink/tsink-go/tsink/server/internal/access"
	"github.com/tsink/tsink-go/tsink/server/internal/limiter"
	"github.com/tsink/tsink-go/tsink/server/internal/state"
)

// Server serves one store. It is safe for concurrent use.
type Server struct {
	config  Config
	log     *slog.Logger
	store   tsink.Store // of all tenants: data is reached through a scope
	engine  *promql.Engine
	metrics *metrics
	mux     *http.ServeMux

	origins     *http.CrossOriginProtection
	credentials credentials
	reloading   sync.Mutex
	decisions   access.Log
	tenancy     tenancy

	reads, writes *limiter.Limiter
	scopes        sync.Map // of *scope, by tenant
	sockets       sockets

	draining   context.Context // ends when Serve begins to stop
	beginDrain context.CancelFunc
}

// New returns a server of store, having read its secrets and its state. It opens no socket
// and starts no goroutine.
func New(store tsink.Store, config Config) (*Server, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	if config.State == nil {
		config.State = state.Memory()
	}
	if config.clock == nil {
		config.clock = time.Now
	}
	s := &Server{
		config:  config,
		log:     cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		store:   store,
		metrics: newMetrics(store, config.Version),
		reads:   limiter.New(config.Max.Reads, math.MaxInt),
		writes:  limiter.New(config.Max.Writes, math.MaxInt),
	}
	s.draining, s.beginDrain = context.WithCancel(context.Background())
	var err error
	if s.origins, err = newOriginGuard(config.TrustedOrigins); err != nil {
		return nil, err
	}
	if err := cmp.Or(s.loadCredentials(context.Background()), s.loadTenants(context.Background())); err != nil {
		return nil, err
	}
	s.metrics.watchSecurity(s)
	s.engine = promql.New(store, s.queryOptions())
	s.mux = s.newMux()
	return s, nil
}

func (s *Server) queryOptions() promql.Options {
	q := s.config.Query
	return promql.Options{LookbackDelta: q.Lookback, Timeout: q.Timeout, MaxSamples: q.MaxSamples, Logger: s.log}
}

// ServeHTTP serves every HTTP route. Whoever mounts it in a server of their own must still
// run Serve, without Listen.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.mux.ServeHTTP(w, r) }
