package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"github.com/tsink/tsink-go/tsink/internal/parallel"
)

// spareConnections are accepted past the limit, only to be told 503.
const spareConnections = 64

type sockets struct {
	http, graphite net.Listener
	statsd         net.PacketConn
}

// Listen opens the configured sockets, or none of them. Serve must follow.
func (s *Server) Listen() (err error) {
	if err := s.checkExposure(); err != nil {
		return err
	}
	var opened []io.Closer
	defer func() {
		for i := 0; err != nil && i < len(opened); i++ {
			opened[i].Close()
		}
	}()
	var k sockets
	if k.http, err = net.Listen("tcp", s.config.Listen); err != nil {
		return err
	}
	opened = append(opened, k.http)
	if addr := s.config.Graphite.Listen; addr != "" {
		if k.graphite, err = net.Listen("tcp", addr); err != nil {
			return fmt.Errorf("graphite: %w", err)
		}
		opened = append(opened, k.graphite)
	}
	if addr := s.config.StatsD.Listen; addr != "" {
		if k.statsd, err = net.ListenPacket("udp", addr); err != nil {
			return fmt.Errorf("statsd: %w", err)
		}
	}
	s.sockets = k
	s.warnOfExposure()
	return nil
}

// Addr returns the address of the HTTP server, or nil before Listen.
func (s *Server) Addr() net.Addr {
	if s.sockets.http == nil {
		return nil
	}
	return s.sockets.http.Addr()
}

// URL returns Addr with its scheme, or "" before Listen.
func (s *Server) URL() string {
	if s.sockets.http == nil {
		return ""
	} else if s.credentials.tls != nil {
		return "https://" + s.Addr().String()
	}
	return "http://" + s.Addr().String()
}

// StatsDAddr returns the address of the StatsD listener, or nil if there is none.
func (s *Server) StatsDAddr() net.Addr {
	if s.sockets.statsd == nil {
		return nil
	}
	return s.sockets.statsd.LocalAddr()
}

// GraphiteAddr returns the address of the Graphite listener, or nil if there is none.
func (s *Server) GraphiteAddr() net.Addr {
	if s.sockets.graphite == nil {
		return nil
	}
	return s.sockets.graphite.Addr()
}

// Serve serves until ctx ends or a listener fails. Then it drains: requests under way
// get ShutdownTimeout to finish, and what StatsD and Graphite have received is stored.
// When it returns the sockets are closed, and the store may be. Call it once.
//
// It also takes up others' changes to accounts and tenants, rotates tokens that are due,
// deletes tenants' expired points and stores the server's metrics. Without Listen it does
// only that.
func (s *Server) Serve(ctx context.Context) error {
	// stop ends the taking of new work; work, a little later, ends the work itself.
	work, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()

	drain := func(stop, work context.Context) error {
		<-stop.Done()
		s.beginDrain()
		timer := time.AfterFunc(s.config.ShutdownTimeout, abort)
		context.AfterFunc(work, func() { timer.Stop() })
		return nil
	}
	tasks := []func(stop, work context.Context) error{drain, s.serveHTTP, s.serveStatsD, s.serveGraphite, s.runMaintenance}
	return parallel.Each(ctx, len(tasks), len(tasks), func(stop context.Context, i int) error { return tasks[i](stop, work) })
}

type overLimitKey struct{}

// overLimit reports whether a request came on one of the spare connections.
func overLimit(ctx context.Context) bool { return ctx.Value(overLimitKey{}) != nil }

func (s *Server) serveHTTP(stop, work context.Context) error {
	if s.sockets.http == nil {
		return nil
	}
	var open atomic.Int64
	server := &http.Server{
		Handler:           s,
		ReadHeaderTimeout: s.config.HeaderTimeout,
		IdleTimeout:       s.config.IdleTimeout,
		ErrorLog:          slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
		// Routes set deadlines of their own. These hold for requests that match none.
		ReadTimeout:  s.config.BodyTimeout,
		WriteTimeout: s.config.BodyTimeout,
		BaseContext:  func(net.Listener) context.Context { return work },
		ConnContext: func(ctx context.Context, _ net.Conn) context.Context {
			if s.metrics.connections.Inc(); open.Add(1) > int64(s.config.Max.Connections) {
				return context.WithValue(ctx, overLimitKey{}, true)
			}
			return ctx
		},
		ConnState: func(_ net.Conn, state http.ConnState) {
			if state == http.StateClosed || state == http.StateHijacked {
				open.Add(-1)
				s.metrics.connections.Dec()
			}
		},
	}
	failed := make(chan error, 1)
	listener := netutil.LimitListener(s.sockets.http, s.config.Max.Connections+spareConnections)
	if s.credentials.tls != nil {
		listener = tls.NewListener(listener, s.credentials.tls.ServerConfig())
	}
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		server.Close()
		return err
	case <-stop.Done():
	}
	if server.Shutdown(work) != nil {
		s.log.Warn("requests were cut off at the shutdown time-out")
		server.Close()
	}
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// drainPause is the silence after which a socket counts as drained.
const drainPause = 100 * time.Millisecond

// drainer times the reads of a socket that has no requests to finish. Once stop has
// ended, it goes on for as long as data keeps coming, within half the shutdown time-out.
type drainer struct {
	mu       sync.Mutex
	socket   interface{ SetReadDeadline(time.Time) error }
	idle     time.Duration // 0 is for ever
	deadline time.Time     // zero until the drain begins
}

// watch starts the drain when stop ends, unless the function it returns was called.
func (d *drainer) watch(stop context.Context, timeout time.Duration) func() bool {
	return context.AfterFunc(stop, func() {
		d.mu.Lock()
		d.deadline = time.Now().Add(timeout / 2)
		d.mu.Unlock()
		d.arm()
	})
}

// arm comes before each read.
func (d *drainer) arm() {
	d.mu.Lock()
	defer d.mu.Unlock()
	var at time.Time
	switch now := time.Now(); {
	case !d.deadline.IsZero():
		at = now.Add(min(drainPause, d.deadline.Sub(now)))
	case d.idle > 0:
		at = now.Add(d.idle)
	}
	_ = d.socket.SetReadDeadline(at) // on a closed socket the read fails too
}
