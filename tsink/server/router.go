package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/klauspost/compress/gzhttp"

	"github.com/tsink/tsink-go/tsink/server/internal/access"
	"github.com/tsink/tsink-go/tsink/server/internal/limiter"
)

// call is one request on its way through a route.
type call struct {
	server *Server
	w      *response
	r      *http.Request
	route  *route
	scope  *scope // nil unless the route is onTenant

	principal *access.Principal // nil if the route is public
	tenant    string            // as named; only a scope says that the caller has a right to it
}

func (c *call) context() context.Context { return c.r.Context() }

func (s *Server) newMux() *http.ServeMux {
	mux := http.NewServeMux()
	for _, rt := range s.routes() {
		handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { s.serve(&rt, w, r) })
		if rt.dialect == asPrometheus && rt.action == read {
			handler = gzhttp.GzipHandler(handler)
		}
		for method := range strings.FieldsSeq(rt.methods) {
			mux.Handle(method+" "+rt.path, handler)
		}
	}
	return mux
}

// serve is the path of every request.
func (s *Server) serve(rt *route, w http.ResponseWriter, r *http.Request) {
	started := time.Now()
	c := &call{server: s, w: &response{ResponseWriter: w, timeout: s.config.BodyTimeout}, r: r, route: rt}
	defer func() {
		s.metrics.requests.WithLabelValues(rt.path, strconv.Itoa(max(c.w.status, http.StatusOK))).Inc()
		s.metrics.durations.WithLabelValues(string(rt.class)).Observe(time.Since(started).Seconds())
	}()
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("X-Frame-Options", "DENY")
	_ = http.NewResponseController(w).SetWriteDeadline(time.Time{}) // until the answer begins
	s.limitBody(rt, w, r)
	err := s.run(c)
	if s.audit(c, err); err == nil {
		return
	}
	f := classify(err)
	if f.kind == kindInternal {
		s.log.Error("request failed", "route", rt.path, "err", err)
	}
	if c.w.status != 0 {
		// Part of the answer is out. Only a broken connection says that it is not whole.
		panic(http.ErrAbortHandler)
	}
	c.fail(f)
}

// run admits a call, and handles it.
func (s *Server) run(c *call) (err error) {
	if overLimit(c.context()) {
		c.w.Header().Set("Connection", "close")
		return overloaded("all %d connections are in use", s.config.Max.Connections)
	}
	if err := s.authorize(c); err != nil {
		return err
	}
	if c.route.resource == onTenant {
		if c.scope, err = s.scope(c.tenant); err != nil {
			return err
		}
		leave, err := s.enter(c.context(), c.scope, c.route.class)
		if err != nil {
			return err
		}
		defer leave()
	}
	if l, kind := s.limiterOf(c.route.class); l != nil {
		if err := l.Acquire(c.context(), s.config.QueueTimeout); errors.Is(err, limiter.ErrFull) {
			return overloaded("%d %s are running already", l.Size(), kind)
		} else if err != nil {
			return err
		}
		defer l.Release()
	}
	if c.route.class != classIngest {
		if err := c.r.ParseForm(); err != nil {
			return unreadable(err)
		}
	}
	finish, err := s.choose(c)
	if err != nil {
		return err
	}
	defer finish()
	return s.handleInTime(c)
}

func (s *Server) limiterOf(c class) (l *limiter.Limiter, kind string) {
	switch c {
	case classIngest, classDelete:
		return s.writes, "writes"
	case classQuery, classListing:
		return s.reads, "reads"
	default:
		return nil, ""
	}
}

// handleInTime holds reads to the query time-out. An export streams in bounded memory
// for as long as its client keeps taking it.
func (s *Server) handleInTime(c *call) error {
	if l, _ := s.limiterOf(c.route.class); l != s.reads || strings.HasSuffix(c.route.path, "/export") {
		return c.route.handle(c)
	}
	limit, err := c.duration("timeout", s.config.Query.Timeout)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(c.context(), min(limit, s.config.Query.Timeout))
	defer cancel()
	c.r = c.r.WithContext(ctx)
	return c.route.handle(c)
}

// response notes the status, and keeps a client that stops reading from holding its slot.
type response struct {
	http.ResponseWriter
	timeout time.Duration
	status  int
	missing func() []error // nil unless the answer may be partial
}

func (w *response) WriteHeader(status int) {
	w.status = status
	w.markPartial()
	w.extendDeadline()
	w.ResponseWriter.WriteHeader(status)
}

func (w *response) Write(p []byte) (n int, err error) {
	const part = 1 << 20
	if w.status == 0 {
		w.WriteHeader(http.StatusOK)
	}
	for n < len(p) {
		w.extendDeadline()
		written, err := w.ResponseWriter.Write(p[n:min(len(p), n+part)])
		if n += written; err != nil {
			return n, fmt.Errorf("%w: %w", errClientGone, err)
		}
	}
	return n, nil
}

func (w *response) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *response) extendDeadline() {
	// A writer that has no deadlines has no socket to stall on either.
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(w.timeout))
}

var errClientGone = errors.New("the client stopped reading")
