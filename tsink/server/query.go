package server

import (
	"errors"
	"net/http"
	"time"

	prom "github.com/prometheus/prometheus/promql"

	"github.com/tsink/tsink-go/tsink/promql"
	"github.com/tsink/tsink-go/tsink/server/internal/resultjson"
)

// maxSteps is Prometheus' limit on the points of one series in a range query.
const maxSteps = 11_000

func (s *Server) instantQuery(c *call) error {
	at, err := c.time("time")
	if err != nil {
		return err
	}
	if at.IsZero() {
		at = time.Now()
	}
	return s.evaluate(c, func(e *promql.Engine, expr string) (*promql.Result, error) {
		return e.Instant(c.context(), expr, toMillisecond(c, "time", at))
	})
}

func (s *Server) rangeQuery(c *call) error {
	var bounds [2]time.Time
	for i, name := range [...]string{"start", "end"} {
		t, err := c.time(name)
		if err != nil {
			return err
		}
		if t.IsZero() {
			return invalid(name, errors.New(`cannot parse "" to a valid timestamp`))
		}
		bounds[i] = toMillisecond(c, name, t)
	}
	start, end := bounds[0], bounds[1]
	if end.Before(start) {
		return errBackwards
	}
	step, err := c.duration("step", 0)
	if err != nil {
		return err
	}
	if step < time.Millisecond {
		return invalid("step", errors.New("must be a millisecond or more"))
	}
	if (end.UnixMilli()-start.UnixMilli())/step.Milliseconds() > maxSteps {
		return badRequest("exceeded maximum resolution of 11,000 points per timeseries. Try decreasing the query resolution (?step=XX)")
	}
	return s.evaluate(c, func(e *promql.Engine, expr string) (*promql.Result, error) {
		return e.Range(c.context(), expr, start, end, step)
	})
}

// toMillisecond rounds a time that came as a number, which a client has often printed
// from a float.
func toMillisecond(c *call, name string, t time.Time) time.Time {
	if _, err := time.Parse(time.RFC3339Nano, c.r.Form.Get(name)); err == nil {
		return t
	}
	return t.Round(time.Millisecond)
}

func (s *Server) evaluate(c *call, run func(*promql.Engine, string) (*promql.Result, error)) error {
	limit, err := c.count("limit")
	if err != nil {
		return err
	}
	engine, options := c.scope.engine, s.queryOptions()
	if options.LookbackDelta, err = c.duration("lookback_delta", options.LookbackDelta); err != nil {
		return err
	} else if options.LookbackDelta != s.config.Query.Lookback {
		engine = promql.New(c.scope.store, options)
	}
	result, err := run(engine, c.r.Form.Get("query"))
	if errors.Is(err, promql.ErrParse) {
		return invalid("query", err)
	} else if err != nil {
		return classifyOr(err, http.StatusUnprocessableEntity, kindExecution)
	}
	var warnings []string
	switch v := result.Value.(type) {
	case prom.Vector:
		result.Value, warnings = cut(v, limit)
	case prom.Matrix:
		result.Value, warnings = cut(v, limit)
	}
	warnings = append(warnings, c.w.partialWarnings()...)
	c.w.Header().Set("Content-Type", "application/json")
	return resultjson.Write(c.w, result.Value, append(result.Warnings, warnings...), result.Infos)
}
