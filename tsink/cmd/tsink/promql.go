package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	prom "github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
	"github.com/tsink/tsink-go/tsink/promql"
)

// autoSteps is about how many steps a range has when --step is not given.
const autoSteps = 250

// expression holds a PromQL query and the flags that only such a query has.
type expression struct {
	text      string
	selectors [][]tsink.Matcher
	options   promql.Options
	from, to  time.Time
	step      time.Duration
	ranged    bool
}

func expressionFlags(cmd *cobra.Command) *expression {
	// The person at the terminal is the judge of how long is too long.
	e := &expression{options: promql.Options{Timeout: math.MaxInt64}}
	parsedFlag(cmd, "lookback", "duration", "how far back PromQL looks for a series' value (default 5m)", timetext.ParseDuration, into(&e.options.LookbackDelta))
	parsedFlag(cmd, "max-samples", "count", "samples that PromQL may hold at once (default 50 million)", units.ParseCount, into(&e.options.MaxSamples))
	return e
}

// parse makes text an instant query, or a range query if anything asks for a range.
func (e *expression) parse(text string, points *selection, step time.Duration, plotted bool) (err error) {
	if matchers, err := tsink.ParseSelector(text); err == nil {
		text = spelledOut(matchers)
	}
	if e.selectors, err = promql.Selectors(text); err != nil {
		return misuse(`%w (a name with unusual characters goes in quotes and braces: '{"my name"}')`, err)
	}
	if step%time.Millisecond != 0 {
		return misuse("PromQL needs a --step of whole milliseconds")
	}
	e.text, e.from, e.to, e.step = text, points.from, points.to, step
	e.ranged = step > 0 || plotted || !e.from.IsZero()
	return nil
}

// spelledOut writes a selector as PromQL, which reads a-b as a difference and refuses {}.
func spelledOut(matchers []tsink.Matcher) string {
	text := "{"
	for _, m := range matchers {
		text += fmt.Sprintf("%q%s%q,", m.Name, m.Op, m.Value)
	}
	return text + tsink.MetricLabel + `!=""}`
}

// evaluate runs the query. Times that were not given are those of the data.
func (e *expression) evaluate(ctx context.Context, store tsink.Store) (result *promql.Result, err error) {
	engine := promql.New(store, e.options)
	start, end := e.from, e.to
	if end.IsZero() {
		end, err = e.edge(ctx, store, true)
	} else if e.ranged {
		end = end.Add(-1)
	}
	if err != nil {
		return nil, err
	} else if !e.ranged {
		return engine.Instant(ctx, e.text, end)
	}
	if start.IsZero() {
		if start, err = e.edge(ctx, store, false); err != nil {
			return nil, err
		}
	}
	if end.Before(start) {
		return &promql.Result{Value: prom.Matrix{}}, nil
	}
	step := e.step
	if step == 0 {
		step = roundStep(end.Sub(start) / autoSteps)
	}
	return engine.Range(ctx, e.text, start, end, step)
}

// roundStep returns a round duration that is at least d.
func roundStep(d time.Duration) time.Duration {
	unit := time.Millisecond
	for _, larger := range []time.Duration{time.Second, time.Minute, time.Hour, 24 * time.Hour} {
		if d >= larger {
			unit = larger
		}
	}
	return max((d + unit - 1).Truncate(unit), unit)
}

// edge returns the time of the oldest or the newest point that any selector matches,
// or the present if there is none.
func (e *expression) edge(ctx context.Context, store tsink.Store, newest bool) (time.Time, error) {
	var edge int64
	found := false
	for _, matchers := range e.selectors {
		for s, err := range store.Select(ctx, tsink.Query{Matchers: matchers, Limit: 1, Descending: newest}) {
			if err != nil {
				return time.Time{}, err
			}
			if t := s.Timestamps[0]; !found || t > edge == newest {
				edge, found = t, true
			}
		}
	}
	if !found {
		return time.Now(), nil
	}
	return store.Precision().Time(edge), nil
}

// show evaluates the query and writes the answer, with at most limit points a series.
func (e *expression) show(cmd *cobra.Command, store tsink.Store, as format, limit int, descending bool) error {
	result, err := e.evaluate(cmd.Context(), store)
	if errors.Is(err, promql.ErrParse) {
		return misuse("%w", err)
	} else if err != nil {
		return err
	}
	for _, note := range slices.Concat(result.Warnings, result.Infos) {
		fmt.Fprintln(cmd.ErrOrStderr(), "tsink:", render.Printable(note))
	}
	return show(cmd, evaluated(result.Value, limit, descending), as)
}

// evaluated is the answer that holds a PromQL value, in the order that PromQL gave it.
func evaluated(value parser.Value, limit int, descending bool) answer {
	var matrix prom.Matrix
	var pieces []*tsink.Series
	switch v := value.(type) {
	case prom.Matrix:
		matrix = v
	case prom.Scalar:
		matrix = prom.Matrix{{Floats: []prom.FPoint{{T: v.T, F: v.V}}}}
	case prom.String:
		pieces = []*tsink.Series{{}}
		pieces[0].Add(v.T, tsink.String(v.V))
	case prom.Vector:
		for _, s := range v {
			series := prom.Series{Metric: s.Metric, Floats: []prom.FPoint{{T: s.T, F: s.F}}}
			if s.H != nil {
				series.Floats, series.Histograms = nil, []prom.HPoint{{T: s.T, H: s.H}}
			}
			matrix = append(matrix, series)
		}
	}
	for _, s := range matrix {
		pieces = append(pieces, piecesOf(s, limit, descending)...)
	}
	series := func(yield func(*tsink.Series, error) bool) {
		for _, piece := range pieces {
			if !yield(piece, nil) {
				return
			}
		}
	}
	return answer{tsink.Millisecond, series, func() ([]string, error) { return labelNamesOf(series) }}
}

// piecesOf cuts s wherever it changes between floats and histograms.
func piecesOf(s prom.Series, limit int, descending bool) (pieces []*tsink.Series) {
	id := tsink.Identity{Metric: s.Metric.Get(tsink.MetricLabel)}
	s.Metric.Range(func(l labels.Label) {
		if l.Name != tsink.MetricLabel {
			id.Labels = append(id.Labels, tsink.Label(l))
		}
	})
	points := make([]tsink.Point, 0, len(s.Floats)+len(s.Histograms))
	for _, p := range s.Floats {
		points = append(points, tsink.Point{Timestamp: p.T, Value: tsink.Float(p.F)})
	}
	for _, p := range s.Histograms {
		points = append(points, tsink.Point{Timestamp: p.T, Value: tsink.Hist(promql.FromFloatHistogram(p.H))})
	}
	slices.SortFunc(points, func(a, b tsink.Point) int { return cmp.Compare(a.Timestamp, b.Timestamp) })
	if descending {
		slices.Reverse(points)
	}
	if limit > 0 {
		points = points[:min(limit, len(points))]
	}
	for i, p := range points {
		if i == 0 || p.Value.Kind() != points[i-1].Value.Kind() {
			pieces = append(pieces, &tsink.Series{Identity: id, Continued: i > 0})
		}
		pieces[len(pieces)-1].Add(p.Timestamp, p.Value)
	}
	return pieces
}
