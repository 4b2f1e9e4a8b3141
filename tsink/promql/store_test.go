package promql

import (
	"context"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/prometheus/model/value"
	prom "github.com/prometheus/prometheus/promql"

	"github.com/tsink/tsink-go/tsink"
)

var (
	ctx   = context.Background()
	stale = math.Float64frombits(value.StaleNaN)
)

// fataler is what testing.T and rapid.T have in common.
type fataler interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
}

func must(t fataler, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func open(t fataler, p tsink.Precision) *tsink.DB {
	db, err := tsink.Open("db", tsink.InMemory(), tsink.WithPrecision(p), tsink.WithManualMaintenance(),
		tsink.WithFutureLimit(0), tsink.WithSync(tsink.NoLog))
	must(t, err)
	t.Cleanup(func() { db.Close() })
	return db
}

// put stores values in the series that selector names, one every step from start.
func put(t fataler, db *tsink.DB, selector string, start, step int64, values ...tsink.Value) {
	t.Helper()
	matchers, err := tsink.ParseSelector(selector)
	must(t, err)
	var row tsink.Row
	for _, m := range matchers {
		if m.Name == tsink.MetricLabel {
			row.Metric = m.Value
		} else {
			row.Labels = append(row.Labels, tsink.Label{Name: m.Name, Value: m.Value})
		}
	}
	rows := make([]tsink.Row, len(values))
	for i, v := range values {
		row.Timestamp, row.Value = start+int64(i)*step, v
		rows[i] = row
	}
	must(t, db.Insert(ctx, rows))
}

func floats(values ...float64) (out []tsink.Value) {
	for _, v := range values {
		out = append(out, tsink.Float(v))
	}
	return out
}

// chopped delivers series in pieces of a few points, as a wrapper of a store may.
type chopped struct {
	tsink.Store
	size int
}

func (c chopped) SelectParallel(ctx context.Context, q tsink.Query, visit func(*tsink.Series) error) error {
	return c.Store.SelectParallel(ctx, q, func(s *tsink.Series) error {
		piece := &tsink.Series{Identity: s.Identity, Continued: s.Continued}
		for i, t := range s.Timestamps {
			if piece.Add(t, s.Value(i)); piece.Len() == c.size || i == s.Len()-1 {
				if err := visit(piece); err != nil {
					return err
				}
				piece.Reset()
				piece.Continued = true
			}
		}
		return nil
	})
}

// request is a range query in milliseconds, or an instant one if it has no step.
type request struct {
	expr             string
	start, end, step int64
}

func (r request) ask(ctx context.Context, e *Engine) (*Result, error) {
	if r.step == 0 {
		return e.Instant(ctx, r.expr, time.UnixMilli(r.start))
	}
	return e.Range(ctx, r.expr, time.UnixMilli(r.start), time.UnixMilli(r.end), time.Duration(r.step)*time.Millisecond)
}

// both asks with and without the fast path, and fails unless the answers are the same.
func both(t fataler, store tsink.Store, o Options, r request) (*Result, error) {
	t.Helper()
	e := New(store, o)
	got, err := r.ask(ctx, e)
	e.opts.NoFastPath = true
	want, wantErr := r.ask(ctx, e)
	if g, w := r.describe(got, err), r.describe(want, wantErr); g != w {
		t.Fatalf("%+v\nwith the fast path:\n%s\nwithout:\n%s", r, g, w)
	}
	if want != nil && want.FastPath {
		t.Fatalf("NoFastPath was ignored")
	}
	return got, err
}

var (
	// The reference engine gives the vectors of these in the order of a map.
	unordered = regexp.MustCompile(`(?i)count_values|histogram_quantile|histogram_fraction`)
	// A note that arises in two places is given once, with the position of either.
	twoCounters = regexp.MustCompile(`\b(rate|increase)\(.*\b(rate|increase)\(`)
	position    = regexp.MustCompile(`" \(\d+:\d+\)"`)
)

func (r request) describe(result *Result, err error) string {
	text := describe(result, err)
	if twoCounters.MatchString(r.expr) {
		text = position.ReplaceAllString(text, "")
	}
	lines := strings.Split(text, "\n")
	if unordered.MatchString(r.expr) {
		slices.Sort(lines)
	}
	return strings.Join(lines, "\n")
}

// describe shows every bit of an answer, except the payload of a NaN that is no stale marker.
func describe(r *Result, err error) string {
	if err != nil {
		return "error: " + err.Error()
	}
	var b strings.Builder
	point := func(t int64, v float64) {
		b.WriteString(" " + strconv.FormatFloat(v, 'g', -1, 64) + "@" + strconv.FormatInt(t, 10))
		if value.IsStaleNaN(v) {
			b.WriteString("(stale)")
		}
	}
	switch v := r.Value.(type) {
	case prom.Vector:
		for _, s := range v {
			fmt.Fprint(&b, "\nsample ", s.Metric, s.DropName, s.H)
			point(s.T, s.F)
		}
	case prom.Matrix:
		for _, s := range v {
			fmt.Fprint(&b, "\nseries ", s.Metric, s.DropName, s.Histograms)
			for _, p := range s.Floats {
				point(p.T, p.F)
			}
		}
	default:
		fmt.Fprint(&b, v)
	}
	return fmt.Sprintf("%T%s\nwarnings %q\ninfos %q", r.Value, &b, r.Warnings, r.Infos)
}
