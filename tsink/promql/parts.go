package promql

import (
	"context"
	"errors"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	prom "github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/promql/internal/window"
)

// parts is the storage of a query that the fast path cannot answer whole. It answers the
// subexpressions that it can, and puts in the place of each a selector of series that have
// the answer: a sample at each step, which is a stale marker where there is no value.
type parts struct {
	store  tsink.Store
	room   int64 // the samples that the rest of the query may hold
	notes  annotations.Annotations
	series map[*labels.Matcher][]storage.Series // by address, so that no query can name them
	checks map[*labels.Matcher]seriesCheck
}

// selectorReaders are the functions that look at how a selector among their arguments is written.
var selectorReaders = []string{"absent", "info", "start_timestamp", "timestamp"}

// replace works on the expression at a place in s. It leaves alone what is evaluated at other
// steps than those of s: subqueries, and what has an @.
func (k *parts) replace(ctx context.Context, s *parser.EvalStmt, at *parser.Expr) error {
	if p, ok := newPlan(s, *at); ok {
		return k.answer(ctx, p, at)
	}
	var operands []*parser.Expr
	switch e := (*at).(type) {
	case *parser.ParenExpr:
		operands = append(operands, &e.Expr)
	case *parser.UnaryExpr:
		operands = append(operands, &e.Expr)
	case *parser.BinaryExpr:
		operands = append(operands, &e.LHS, &e.RHS)
	case *parser.AggregateExpr:
		operands = append(operands, &e.Param, &e.Expr)
	case *parser.Call:
		for i := 0; i < len(e.Args) && !slices.Contains(selectorReaders, e.Func.Name); i++ {
			operands = append(operands, &e.Args[i])
		}
	}
	for _, operand := range operands {
		if err := k.replace(ctx, s, operand); err != nil {
			return err
		}
	}
	return nil
}

func (k *parts) answer(ctx context.Context, p *plan, at *parser.Expr) error {
	var all []storage.Series
	notes, samples, err := p.run(ctx, k.store, k.room, func(rows []*row) { all = p.asSeries(rows) })
	if errors.Is(err, errUnusual) {
		return nil
	} else if err != nil {
		return err
	}
	if k.series == nil {
		k.series = map[*labels.Matcher][]storage.Series{}
	}
	key := &labels.Matcher{Name: tsink.MetricLabel}
	k.series[key], k.room, k.notes = all, k.room-samples, k.notes.Merge(notes)
	*at = &parser.VectorSelector{LabelMatchers: []*labels.Matcher{key}, PosRange: (*at).PositionRange()}
	return nil
}

// asSeries copies the rows. The series share their times.
func (p *plan) asSeries(rows []*row) []storage.Series {
	first, end := p.windows.Count, 0
	for _, r := range rows {
		first, end = min(first, r.first), max(end, r.first+len(r.values)+1)
	}
	times := make([]int64, max(end-first, 0))
	for i := range times {
		times[i] = p.start + int64(first+i)*p.windows.Step
	}
	all := make([]storage.Series, len(rows))
	for i, r := range rows {
		floats := append(append(make([]float64, 0, len(r.values)+1), r.values...), window.Absent())
		all[i] = &series{labels: r.labels, times: times[r.first-first:][:len(floats)], floats: floats}
	}
	return all
}

// mayHidePeak reports whether q, which has run, might have met the sample limit otherwise
// without the parts.
func (k *parts) mayHidePeak(q prom.Query, err error) bool {
	return len(k.series) > 0 && (is[prom.ErrTooManySamples](err) || int64(q.Stats().Samples.PeakSamples) > k.room)
}

func (k *parts) Querier(first, last int64) (storage.Querier, error) {
	q, err := Queryable(k.store).Querier(first, last)
	return partsQuerier{q, k}, err
}

type partsQuerier struct {
	storage.Querier
	parts *parts
}

func (q partsQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	if len(matchers) == 1 {
		if all, ok := q.parts.series[matchers[0]]; ok {
			return &seriesSet{rest: all}
		}
	}
	set := q.Querier.Select(ctx, sorted, hints, matchers...)
	if len(matchers) > 0 && q.parts.checks[matchers[0]] != nil {
		return checkedSet{SeriesSet: set, check: q.parts.checks[matchers[0]]}
	}
	return set
}
