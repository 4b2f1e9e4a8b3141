package promql

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"time"

	prom "github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/internal/rolledup"
)

// Options configures an Engine. A number that is not positive takes Prometheus' default.
type Options struct {
	// LookbackDelta is how far back a selector looks for a sample: 5 minutes.
	LookbackDelta time.Duration
	// Timeout is the longest that a query runs: 2 minutes.
	Timeout time.Duration
	// MaxSamples is the most samples that a query holds at once: 50 million.
	MaxSamples int
	// Logger hears of faults within the reference engine. Nil discards them.
	Logger *slog.Logger
	// NoFastPath leaves every query to the reference engine.
	NoFastPath bool
}

const (
	subqueryStep   = time.Minute // for a subquery that names none
	maxAnnotations = 10          // of each kind, as in Prometheus' API
)

// Result is the answer to a query.
type Result struct {
	// Value is a Vector, Matrix, Scalar or String of Prometheus' promql package.
	Value parser.Value
	// Warnings and Infos are the query's annotations.
	Warnings, Infos []string
	// FastPath is true if the reference engine was not needed.
	FastPath bool

	fastParts int // subexpressions that the reference engine was spared
}

// Engine evaluates PromQL on one store.
type Engine struct {
	store tsink.Store
	opts  Options
	// reference looks at its context between series. interruptible does at every sample, which
	// takes up to twice as long.
	reference, interruptible *prom.Engine
	heapLimit                int64 // if not the default
}

// New returns an engine that reads store.
func New(store tsink.Store, o Options) *Engine {
	if o.LookbackDelta <= 0 {
		o.LookbackDelta = 5 * time.Minute
	}
	o.LookbackDelta = max(o.LookbackDelta, time.Millisecond)
	if o.Timeout <= 0 {
		o.Timeout = 2 * time.Minute
	}
	if o.MaxSamples <= 0 {
		o.MaxSamples = 50_000_000
	}
	opts := prom.EngineOpts{
		Logger:                   o.Logger,
		MaxSamples:               o.MaxSamples,
		Timeout:                  o.Timeout,
		LookbackDelta:            o.LookbackDelta,
		NoStepSubqueryIntervalFn: func(int64) int64 { return subqueryStep.Milliseconds() },
		EnableAtModifier:         true,
		EnableNegativeOffset:     true,
		Parser:                   language,
	}
	e := &Engine{store: store, opts: o, reference: prom.NewEngine(opts)}
	opts.EnableQueryCost = true
	e.interruptible = prom.NewEngine(opts)
	return e
}

// With returns an engine that shares everything with e but the store.
func (e *Engine) With(store tsink.Store) *Engine {
	other := *e
	other.store = store
	return &other
}

// Instant evaluates expr at one time, which is rounded down to a millisecond.
func (e *Engine) Instant(ctx context.Context, expr string, at time.Time) (*Result, error) {
	if err := checkTimes(at); err != nil {
		return nil, err
	}
	return e.run(ctx, expr, func(engine *prom.Engine, source storage.Queryable) (prom.Query, error) {
		return engine.NewInstantQuery(ctx, source, nil, expr, at.Truncate(time.Millisecond))
	})
}

// Range evaluates expr at start and at every step after it, up to and with end. All
// three are rounded down to milliseconds. The result's Value is a Matrix.
func (e *Engine) Range(ctx context.Context, expr string, start, end time.Time, step time.Duration) (*Result, error) {
	if err := checkTimes(start, end); err != nil {
		return nil, err
	}
	if end.Before(start) {
		return nil, fmt.Errorf("%w: the end is before the start", ErrParse)
	}
	if step < time.Millisecond {
		return nil, fmt.Errorf("%w: the step is %s, and must be at least 1ms", ErrParse, step)
	}
	start, end, step = start.Truncate(time.Millisecond), end.Truncate(time.Millisecond), step.Truncate(time.Millisecond)
	return e.run(ctx, expr, func(engine *prom.Engine, source storage.Queryable) (prom.Query, error) {
		return engine.NewRangeQuery(ctx, source, nil, expr, start, end, step)
	})
}

// checkTimes refuses what the reference engine, which goes by way of nanoseconds,
// would wrap around.
func checkTimes(times ...time.Time) error {
	for _, t := range times {
		if t.Before(time.Unix(0, math.MinInt64).Add(time.Millisecond)) || t.After(time.Unix(0, math.MaxInt64)) {
			return fmt.Errorf("%w: the time %s is outside the years 1678 to 2262", ErrParse, t.UTC().Format(time.RFC3339))
		}
	}
	return nil
}

type parseFunc func(*prom.Engine, storage.Queryable) (prom.Query, error)

// run holds a query to the limits of time and memory.
func (e *Engine) run(ctx context.Context, expr string, parse parseFunc) (*Result, error) {
	if err := checkSize(expr); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, e.opts.Timeout)
	defer cancel()
	ctx, stop := watchHeap(ctx, e.heapLimit)
	defer stop()
	store := &rollupWatcher{Store: e.store}
	result, err := e.evaluate(ctx, store, parse, false)
	if errors.Is(err, errLongSeries) {
		result, err = e.evaluate(ctx, store, parse, true)
	}
	if cause := context.Cause(ctx); err != nil && errors.Is(cause, ErrTooManySamples) {
		return nil, cause
	}
	if err == nil && store.found.Load() {
		result.Warnings = append(result.Warnings, rolledup.Warning)
	}
	return result, classify(err)
}

// prepare parses a query on source, and refuses one that costs too much.
func (e *Engine) prepare(source *parts, parse parseFunc, interruptible bool) (prom.Query, error) {
	engine := e.reference
	if interruptible {
		engine = e.interruptible
	}
	q, err := parse(engine, source)
	if err != nil {
		return nil, because(err, ErrParse) // classify finds an interruption in it
	}
	if s, ok := q.Statement().(*parser.EvalStmt); ok {
		c, err := estimateCost(s, e.opts.MaxSamples, interruptible)
		if err != nil {
			return nil, err
		}
		source.checks = c.checks
	}
	return q, nil
}

// evaluate never closes a query: that would only hand the result's memory to the next one.
func (e *Engine) evaluate(ctx context.Context, store tsink.Store, parse parseFunc, interruptible bool) (*Result, error) {
	known := &parts{store: store, room: int64(e.opts.MaxSamples)}
	q, err := e.prepare(known, parse, interruptible)
	if err != nil {
		return nil, err
	}
	if s, ok := q.Statement().(*parser.EvalStmt); ok && !e.opts.NoFastPath {
		if p, ok := newPlan(s, s.Expr); !ok {
			err = known.replace(ctx, s, &s.Expr)
		} else {
			var value parser.Value
			var notes annotations.Annotations
			if notes, _, err = p.run(ctx, store, known.room, func(rows []*row) { value = p.value(ctx, rows) }); err == nil {
				return newResult(q, value, notes, true), nil
			}
		}
		if err != nil && !errors.Is(err, errUnusual) {
			return nil, err
		}
	}
	r := q.Exec(ctx)
	if known.mayHidePeak(q, r.Err) {
		*known = parts{store: store}
		if q, err = e.prepare(known, parse, interruptible); err != nil {
			return nil, err
		}
		r = q.Exec(ctx)
	}
	if r.Err != nil {
		return nil, r.Err
	}
	result := newResult(q, r.Value, known.notes.Merge(r.Warnings), false)
	result.fastParts = len(known.series)
	return result, nil
}

func newResult(q prom.Query, value parser.Value, notes annotations.Annotations, fast bool) *Result {
	// DropName is the evaluator's note to itself: the names are gone already.
	switch v := value.(type) {
	case prom.Vector:
		for i := range v {
			v[i].DropName = false
		}
	case prom.Matrix:
		for i := range v {
			v[i].DropName = false
		}
		if v == nil {
			value = prom.Matrix{}
		}
	}
	r := &Result{Value: value, FastPath: fast}
	if len(notes) > 0 {
		warnings, infos := notes.AsStrings(q.String(), 0, 0)
		r.Warnings, r.Infos = abridge(warnings, "warning"), abridge(infos, "info")
	}
	return r
}

// abridge sorts before it cuts, so that a query always gets the same annotations.
func abridge(notes []string, kind string) []string {
	if len(notes) == 0 {
		return nil
	}
	slices.Sort(notes)
	if more := len(notes) - maxAnnotations; more > 0 {
		return append(notes[:maxAnnotations], fmt.Sprintf("%d more %s annotations omitted", more, kind))
	}
	return notes
}
