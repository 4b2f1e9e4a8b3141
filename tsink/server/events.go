package server

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"

	"github.com/tsink/tsink-go/tsink/events"
)

func (s *Server) eventRoutes() []route {
	routes := []route{
		{"GET POST", "/api/v1/events/query", read, onTenant, classQuery, asPrometheus, s.queryEvents},
		{"GET POST", "/api/v1/events/export", read, onTenant, classQuery, asPrometheus, s.exportEvents},
		{"GET", "/api/v1/events/types", read, onTenant, classListing, asPrometheus, s.listEventTypes},
		{"GET", "/api/v1/events/stats", read, onTenant, classListing, asPrometheus, s.ownEventStats},
		{"POST", "/api/v1/events", write, onTenant, classIngest, asPrometheus, s.appendEvents},
		{"POST", "/api/v1/events/exec", write, onTenant, classIngest, asPrometheus, s.execEvents},
		{"POST", "/api/v1/events/import", write, onTenant, classIngest, asPrometheus, s.importEvents},
		{"GET", "/api/v1/status/events", read, onSystem, classControl, asPrometheus, s.allEventStats},
	}
	for i, rt := range routes {
		routes[i].handle = func(c *call) error {
			if _, clustered := s.store.(Cluster); clustered || s.config.Events == nil {
				return fmt.Errorf("%w: this server has no event store; events are kept by a single node, never by a cluster", errors.ErrUnsupported)
			}
			return eventFailure(rt.handle(c))
		}
	}
	return routes
}

// eventFailure asks for a retry only where nothing was stored, as events would be repeated.
func eventFailure(err error) error {
	for _, a := range []struct {
		cause  error
		status int
		kind   string
	}{
		{events.ErrNotDurable, http.StatusInternalServerError, kindInternal},
		{events.ErrInvalid, http.StatusBadRequest, kindBadData},
		{events.ErrExpired, http.StatusBadRequest, kindBadData},
		{events.ErrNotFound, http.StatusNotFound, kindNotFound},
		{events.ErrExists, http.StatusConflict, kindBadData},
		{events.ErrQueryLimit, http.StatusUnprocessableEntity, kindExecution},
		{events.ErrOverflow, http.StatusUnprocessableEntity, kindExecution},
		{events.ErrReadOnly, http.StatusForbidden, kindUnavailable},
		{events.ErrLocked, http.StatusServiceUnavailable, kindUnavailable},
		{events.ErrDiskFull, http.StatusServiceUnavailable, kindUnavailable},
		{events.ErrClosed, http.StatusServiceUnavailable, kindUnavailable},
	} {
		if errors.Is(err, a.cause) {
			return &failure{a.status, a.kind, err}
		}
	}
	return err
}

// eventsOf returns the caller's store. A tenant that has none and makes none gets an empty
// one in memory, so that reading leaves nothing on disk.
func (s *Server) eventsOf(c *call, create bool) (*events.Store, error) {
	open := s.config.Events.Store
	if create {
		open = s.config.Events.Create
	}
	store, err := open(c.scope.tenant)
	if errors.Is(err, events.ErrNoStore) && !create {
		return events.Open("events", events.InMemory(), events.WithManualMaintenance(), events.WithShards(1))
	} else if err != nil {
		return nil, err
	}
	// A store that cannot expire, on a full disk say, still answers.
	if err := s.applyEventRetention(c.context(), c.scope.tenant, store); err != nil {
		s.log.Warn("cannot expire events", "tenant", c.scope.tenant, "err", err)
	}
	return store, nil
}

func (s *Server) applyEventRetention(ctx context.Context, tenant string, store *events.Store) error {
	err := store.SetRetention(context.WithoutCancel(ctx), cmp.Or(s.limitsOf(tenant).Retention, s.config.EventRetention))
	if errors.Is(err, events.ErrReadOnly) {
		return nil
	}
	return err
}

// expireEvents opens every store, which from then on expires its events by itself.
func (s *Server) expireEvents(ctx context.Context) error {
	return s.eachEventStore(func(tenant string, store *events.Store) error { return s.applyEventRetention(ctx, tenant, store) })
}

func (s *Server) eachEventStore(visit func(tenant string, store *events.Store) error) error {
	if s.config.Events == nil {
		return nil
	}
	return s.config.Events.Each(visit)
}

func (s *Server) snapshotEvents(ctx context.Context, dest string) error {
	if s.config.Events == nil {
		return nil
	}
	return s.config.Events.Snapshot(ctx, filepath.Join(dest, "events"))
}

func (s *Server) compactEvents(ctx context.Context) error {
	return s.eachEventStore(func(_ string, store *events.Store) error { return store.Compact(ctx) })
}

func (s *Server) eventProblems(ctx context.Context) (problems []error) {
	err := s.eachEventStore(func(_ string, store *events.Store) error {
		report, err := store.Verify(ctx)
		if problems = append(problems, report.Problems...); len(report.Problems) > 0 {
			return nil
		}
		return err
	})
	if err != nil {
		problems = append(problems, err)
	}
	return problems
}

func (s *Server) queryEvents(c *call) error {
	statement, err := events.Parse(c.r.Form.Get("query"))
	if err != nil {
		return err
	} else if statement.Writes() {
		return badRequest("%s changes the store; post it to /api/v1/events/exec", statement.Verb())
	}
	return s.runStatement(c, statement)
}

func (s *Server) execEvents(c *call) error {
	b, err := s.readBody(c, "")
	if err != nil {
		return err
	}
	defer b.release()
	statement, err := events.Parse(string(b.data))
	if err != nil {
		return err
	} else if !statement.Writes() {
		return badRequest("%s only reads; send it to /api/v1/events/query", statement.Verb())
	}
	if statement.Verb() == "REMEMBER" { // it runs a query
		if err := c.permit(read); err != nil {
			return err
		}
	}
	if err = s.runStatement(c, statement); err == nil && statement.Verb() == "STORE" {
		c.scope.part.ChargeEvents(1, 0)
	}
	return err
}

// runStatement streams the result. An error that comes before the first 64 KiB is out
// still gets its own status.
func (s *Server) runStatement(c *call, statement *events.Statement) error {
	store, err := s.eventsOf(c, statement.Verb() == "DEFINE")
	if err != nil {
		return err
	}
	result, err := store.Run(c.context(), statement)
	if err != nil {
		return err
	}
	c.w.Header().Set("Content-Type", "application/json")
	head, err := json.Marshal(map[string]any{"columns": append([]events.Field{}, result.Columns...), "message": result.Message})
	if err != nil {
		return err
	}
	// The buffer keeps its first error for Flush.
	out, comma := bufio.NewWriterSize(c.w, 64<<10), ""
	fmt.Fprintf(out, `{"status":"success","data":%s,"rows":[`, head[:len(head)-1])
	for row, err := range result.Rows {
		var text []byte
		if err == nil {
			text, err = json.Marshal(row)
		}
		if err == nil {
			_, err = fmt.Fprintf(out, "%s\n%s", comma, text)
		}
		if comma = ","; err != nil {
			return err
		}
	}
	fmt.Fprint(out, "]}}\n")
	return out.Flush()
}

func (s *Server) listEventTypes(c *call) error {
	store, err := s.eventsOf(c, false)
	if err != nil {
		return err
	}
	return c.succeed(append([]events.Schema{}, store.Schemas()...))
}

func (s *Server) ownEventStats(c *call) error {
	store, err := s.eventsOf(c, false)
	if err != nil {
		return err
	}
	stats := store.Stats()
	stats.Problem = "" // it names the server's files
	return c.succeed(stats)
}

func (s *Server) allEventStats(c *call) error {
	stats, err := s.config.Events.Stats()
	if err != nil {
		return err
	}
	return c.succeed(stats)
}

func (s *Server) exportEvents(c *call) error {
	since, err := c.time("start")
	until, untilErr := c.time("end")
	if err := cmp.Or(err, untilErr); err != nil {
		return err
	}
	store, err := s.eventsOf(c, false)
	if err != nil {
		return err
	}
	c.w.Header().Set("Content-Type", "application/stream+json")
	return store.Export(c.context(), c.w, events.Selection{Type: c.r.Form.Get("type"), Context: c.r.Form.Get("context"), Since: since, Until: until})
}
