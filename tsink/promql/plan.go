package promql

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	prom "github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/schema"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/promql/internal/window"
)

// errUnusual hands a query from the fast path to the reference engine.
var errUnusual = errors.New("the query needs the reference engine")

// plan is a query that the fast path can answer: a function of windows of one
// selector, and perhaps an aggregation of that.
type plan struct {
	matchers  []*labels.Matcher
	windows   window.Grid
	function  window.Func
	call      *parser.Call          // nil for a bare selector
	aggregate *parser.AggregateExpr // or nil
	start     int64                 // the time of the first step, which has no offset
	instant   bool
}

// newPlan recognises an expression that is evaluated at the steps of s, which the reference
// engine has parsed and checked.
func newPlan(s *parser.EvalStmt, expr parser.Expr) (*plan, bool) {
	p := &plan{function: window.Latest, start: s.Start.UnixMilli(), instant: s.Interval == 0}
	expr, width := unwrap(expr), s.LookbackDelta
	if a, ok := expr.(*parser.AggregateExpr); ok {
		if !slices.Contains([]parser.ItemType{parser.SUM, parser.AVG, parser.MIN, parser.MAX, parser.COUNT}, a.Op) {
			return nil, false
		}
		p.aggregate, expr = a, unwrap(a.Expr)
	}
	if c, ok := expr.(*parser.Call); ok {
		if p.function, ok = functionOf(c); !ok {
			return nil, false
		}
		m, ok := c.Args[len(c.Args)-1].(*parser.MatrixSelector)
		if !ok {
			return nil, false
		}
		p.call, expr, width = c, m.VectorSelector, m.Range
	}
	v, ok := expr.(*parser.VectorSelector)
	if !ok || v.Timestamp != nil || v.Anchored || v.Smoothed || width <= 0 || !plain(width) || !plain(v.OriginalOffset) {
		return nil, false
	}
	step := max(s.Interval.Milliseconds(), 1)
	p.matchers = v.LabelMatchers
	p.windows = window.Grid{
		End:   p.start - v.OriginalOffset.Milliseconds(),
		Step:  step,
		Width: width.Milliseconds(),
		Count: int((s.End.UnixMilli()-p.start)/step) + 1,
	}
	return p, true
}

// plain reports whether the reference engine neither rounds d nor overflows on it.
func plain(d time.Duration) bool { return d%time.Millisecond == 0 && d.Abs() < 1<<62 }

func unwrap(e parser.Expr) parser.Expr {
	for {
		p, ok := e.(*parser.ParenExpr)
		if !ok {
			return e
		}
		e = p.Expr
	}
}

func functionOf(c *parser.Call) (window.Func, bool) {
	if c.Func.Name != "quantile_over_time" {
		return window.Named(c.Func.Name)
	}
	arg := c.Args[0]
	if constant, ok := arg.(*parser.StepInvariantExpr); ok {
		arg = constant.Expr
	}
	if q, ok := unwrap(arg).(*parser.NumberLiteral); ok && q.Val >= 0 && q.Val <= 1 {
		return window.Quantile(q.Val), true
	}
	return window.Func{}, false
}

func (p *plan) calls(names ...string) bool {
	return p.call != nil && slices.Contains(names, p.call.Func.Name)
}

func (p *plan) dropsName() bool {
	return p.call != nil && !p.calls("last_over_time", "first_over_time")
}

// run hands use the rows, in the reference engine's order, and returns a bound on the samples
// that the latter would hold for them. It returns errUnusual whenever that bound is over
// limit, so that only one of the two decides on the limit.
func (p *plan) run(ctx context.Context, store tsink.Store, limit int64, use func([]*row)) (notes annotations.Annotations, samples int64, err error) {
	s := &scan{plan: p, store: store, limit: limit}
	defer s.release()
	if p.call != nil && len(p.call.Args) > 1 { // the reference engine holds a parameter for each step
		s.limit -= int64(p.windows.Count) + 1
	}
	rows, err := s.run(ctx)
	if err != nil {
		return nil, 0, err
	}
	notes = p.annotate(rows)
	if p.dropsName() && !dropNames(rows) {
		return nil, 0, errUnusual
	}
	if p.aggregate != nil {
		groups := groupRows(rows, p.aggregate)
		for _, g := range groups {
			s.held += int64(g.end - g.first)
		}
		if s.overLimit() {
			return nil, 0, errUnusual
		}
		rows = aggregate(ctx, groups, p.aggregate.Op)
	}
	use(rows)
	return notes, s.held + s.longest + limit - s.limit, ctx.Err()
}

// annotate notes each metric that is treated as a counter and not named like one.
func (p *plan) annotate(rows []*row) (notes annotations.Annotations) {
	if !p.calls("rate", "increase") {
		return nil
	}
	var previous string
	for _, r := range rows {
		name := r.labels.Get(tsink.MetricLabel)
		if name == previous || name == "" {
			continue
		}
		previous = name
		if !slices.Contains([]string{"_total", "_sum", "_count", "_bucket"}, name[max(strings.LastIndexByte(name, '_'), 0):]) {
			notes.Add(annotations.NewPossibleNonCounterInfo(name, p.call.Args[0].PositionRange()))
		}
	}
	return notes
}

// dropNames reports whether the rows can still be told apart.
func dropNames(rows []*row) bool {
	seen := make(map[uint64]struct{}, len(rows))
	for _, r := range rows {
		r.labels = r.labels.DropReserved(schema.IsMetadataLabel)
		seen[r.labels.Hash()] = struct{}{}
	}
	return len(seen) == len(rows)
}

// value returns the rows as a vector in their order, or as a sorted matrix.
func (p *plan) value(ctx context.Context, rows []*row) parser.Value {
	if p.instant {
		vector := make(prom.Vector, 0, len(rows))
		for _, r := range rows {
			for _, v := range r.values { // one, or none if the query was cancelled
				vector = append(vector, prom.Sample{Metric: r.labels, T: p.start, F: v})
			}
		}
		return vector
	}
	sortRows(rows)
	matrix := make(prom.Matrix, len(rows))
	spread(ctx, len(rows), p.windows.Count, func(i int) {
		r, step := rows[i], p.windows.Step
		points := make([]prom.FPoint, 0, len(r.values))
		t := p.start + int64(r.first)*step
		for _, v := range r.values {
			if !window.IsAbsent(v) {
				points = append(points, prom.FPoint{T: t, F: v})
			}
			t += step
		}
		matrix[i] = prom.Series{Metric: r.labels, Floats: points}
	})
	return matrix
}
