package promql

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/tsink"
)

var fastFunctions = strings.Fields(`rate increase delta irate idelta sum_over_time avg_over_time min_over_time
	max_over_time count_over_time first_over_time last_over_time present_over_time stddev_over_time
	stdvar_over_time mad_over_time quantile_over_time ts_of_min_over_time ts_of_max_over_time
	ts_of_first_over_time ts_of_last_over_time`)

func pick[T any](r *rand.Rand, among ...T) T { return among[r.IntN(len(among))] }

// randomValues returns the source of one series' values.
func randomValues(r *rand.Rand) func() tsink.Value {
	level, oddity := 0.0, pick(r, 0, 0, 0.03, 0.4)
	next := pick(r,
		func() float64 { level += r.Float64() * 10; return level },
		func() float64 { level = pick(r, 1, 1, 1, 1, 1, 0.1)*level + float64(r.IntN(5)); return level },
		func() float64 { return r.NormFloat64() * math.Pow(10, float64(r.IntN(30)-10)) },
		func() float64 { return pick(r, 0, math.Copysign(0, -1), 1, -1) },
		func() float64 { return float64(r.Int64N(1<<51) - 1<<49) },
		func() float64 { return (r.Float64() - 0.3) * math.MaxFloat64 },
	)
	float := func() tsink.Value {
		if r.Float64() < oddity {
			return tsink.Float(pick(r, stale, stale, math.NaN(), math.Inf(1), math.Inf(-1), math.MaxFloat64, 5e-324))
		}
		return tsink.Float(next())
	}
	return pick(r, float, float, float, float, float, float,
		func() tsink.Value { return tsink.Int(r.Int64N(200) - 100) },
		func() tsink.Value { return tsink.Uint(r.Uint64()) },
		func() tsink.Value { return tsink.Bool(r.IntN(2) == 0) },
		func() tsink.Value { return tsink.String("skipped") },
	)
}

// randomStore holds series around the epoch, which differ by more than their names.
func randomStore(t *rapid.T, r *rand.Rand) tsink.Store {
	precision := rapid.SampledFrom([]tsink.Precision{tsink.Nanosecond, tsink.Microsecond, tsink.Millisecond, tsink.Second}).Draw(t, "precision")
	db := open(t, precision)
	var rows []tsink.Row
	for i := range rapid.IntRange(1, 10).Draw(t, "series") {
		row := tsink.Row{Metric: pick(r, "a", "b_total", "count"), Labels: tsink.Labels{
			{Name: "id", Value: fmt.Sprint(i)}, {Name: "Zone", Value: pick(r, "", "x", "y")},
			{Name: "job", Value: pick(r, "", "p", "q")}, {Name: "__unit__", Value: pick(r, "", "", "s")},
		}}
		value, regular := randomValues(r), r.IntN(2) == 0
		at := time.Duration(r.IntN(60)-50) * time.Second
		for range r.IntN(80) {
			if at += time.Second; !regular {
				at += pick(r, -time.Second+300*time.Microsecond, -time.Second+time.Millisecond, 0, time.Duration(r.Int64N(2e9)), 9*time.Second)
			}
			row.Timestamp, row.Value = int64(at/precision.Duration()), value()
			rows = append(rows, row)
		}
	}
	flushed := r.IntN(len(rows) + 1)
	must(t, errors.Join(db.Insert(ctx, rows[:flushed]), db.Flush(ctx), db.Insert(ctx, rows[flushed:])))
	if size := rapid.SampledFrom([]int{0, 0, 1, 3, 20}).Draw(t, "piece"); size > 0 {
		return chopped{db, size}
	}
	return db
}

func randomPart(r *rand.Rand) string {
	expr := pick(r, `a`, `b_total`, `{id!=""}`, `{id!=""}`, `{id!=""}`, `{__name__=~"a|count",job!~"q"}`, `{Zone="x"}`)
	offset := pick(r, "", "", " offset 7s", " offset -3s500ms", " offset (1s+1ms)")
	if r.IntN(6) == 0 {
		expr += offset
	} else {
		name, argument := pick(r, pick(r, fastFunctions...), pick(r, fastFunctions...), "rate"), ""
		if name == "quantile_over_time" {
			argument = pick(r, "0,", "0.5,", "(0.9),", "1,")
		}
		expr = fmt.Sprintf("%s(%s%s[%s]%s)", name, argument, expr, pick(r, "1ms", "1s", "2500ms", "5s", "17s", "1m", "2*20s"), offset)
	}
	if r.IntN(2) == 0 {
		expr = fmt.Sprintf("%s %s ((%s))", pick(r, "sum", "avg", "min", "max", "count"),
			pick(r, "", "by ()", "by (job)", "by (job, Zone, job)", "by (__name__, __unit__)", "without ()", "without (id)", "without (id, job)"), expr)
	}
	return expr
}

// randomWhole returns an expression around parts. The reference engine gives the series of an
// operator in no fixed order, so nothing that depends on their order is put around one.
func randomWhole(r *rand.Rand) string {
	a, b := randomPart(r), randomPart(r)
	return fmt.Sprintf(pick(r,
		`(%[1]s) / %[2]s`, `%[1]s > bool ignoring (job) %[2]s`, `%[1]s or %[2]s`, `(%[1]s) unless on (id) %[2]s`,
		`(%[1]s) + fill (0) %[2]s`, `(%[1]s) * 2 > scalar(%[2]s)`, `-(%[1]s)`, `count(%[1]s > 0)`,
		`topk(2, %[1]s)`, `bottomk by (job) (scalar(count(%[2]s)) > bool 0, %[1]s)`, `limitk(1, %[1]s)`, `quantile(0.3, %[1]s)`,
		`stddev by (job) (%[1]s)`, `sum(max by (id) (sum without (job) (%[1]s)))`, `count_values("v", %[1]s)`,
		`clamp_min(%[1]s, 1)`, `sort_desc(%[1]s)`, `label_replace(%[1]s, "id", "$1", "job", "(.+)")`,
		`histogram_quantile(0.9, label_join(%[1]s, "le", "", "id"))`, `histogram_quantile(0.5, %[1]s)`,
		`timestamp(%[1]s) + on (id) %[2]s`, `absent(%[1]s) or %[2]s`, `last_over_time((%[1]s)[5s:2s]) or %[2]s`, `a @ 3 or %[1]s`,
	), a, b)
}

func randomRequest(r *rand.Rand, expr string) request {
	start := int64(r.IntN(100)-60)*1000 + pick[int64](r, 0, 0, 1, 999)
	step := pick[int64](r, 0, 150, 1000, 1000, 3000, 7001, 30_000)
	return request{expr, start, start + pick(r, 0, 20*step+1, 60_000), step}
}

func TestFastPathEqualsReference(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		store := randomStore(t, r)
		o := Options{LookbackDelta: pick(r, 0, time.Second, 4*time.Second)}
		for range 20 {
			q := randomRequest(r, randomPart(r))
			got, err := both(t, store, o, q)
			if must(t, err); !got.FastPath {
				t.Fatalf("%+v did not take the fast path", q)
			}
		}
	})
}

func TestFastPartsEqualReference(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		store := randomStore(t, r)
		o := Options{LookbackDelta: pick(r, 0, time.Millisecond, 4*time.Second)}
		for range 20 {
			q := randomRequest(r, randomWhole(r))
			if got, err := both(t, store, o, q); errors.Is(err, ErrParse) || err == nil && got.fastParts == 0 {
				t.Fatalf("no part of %+v took the fast path (%v)", q, err)
			}
		}
	})
}

func TestSampleLimitIsTheSameOnBothPaths(t *testing.T) {
	var refused, fast, partly int
	rapid.Check(t, func(t *rapid.T) {
		r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		store := randomStore(t, r)
		for range 10 {
			got, err := both(t, store, Options{MaxSamples: 1 + r.IntN(pick(r, 20, 100, 500))}, randomRequest(r, pick(r, randomPart, randomWhole)(r)))
			switch {
			case errors.Is(err, ErrTooManySamples):
				refused++
			case err != nil: // both paths found the same fault
			case got.FastPath:
				fast++
			case got.fastParts > 0:
				partly++
			}
		}
	})
	if refused == 0 || fast == 0 || partly == 0 {
		t.Errorf("%d queries were refused, %d took the fast path and %d did so in part; want some of each", refused, fast, partly)
	}
}

func TestLongSeriesAreJoinedAcrossPieces(t *testing.T) {
	db := open(t, tsink.Microsecond)
	r := rand.New(rand.NewPCG(1, 2))
	for _, name := range []string{"a", "b"} {
		h, err := db.Handle("long_total", tsink.Labels{{Name: "id", Value: name}})
		must(t, err)
		var c tsink.Column
		for i := range int64(2*fullPiece + 5000) {
			c.Add(i*700, tsink.Float(float64(i%50_000)+r.Float64()))
		}
		_, err = h.AppendColumn(ctx, c)
		must(t, err)
	}
	must(t, db.Flush(ctx))
	for _, q := range []request{
		{"long_total", 0, 100_000, 37},
		{"sum(rate(long_total[1s]))", 0, 100_000, 100},
		{"count_over_time(long_total[2m])", 100_000, 0, 0},
	} {
		got, err := both(t, db, Options{}, q)
		if must(t, err); !got.FastPath {
			t.Errorf("%s did not take the fast path", q.expr)
		}
	}
}

func TestUnusualQueriesFallBack(t *testing.T) {
	db := open(t, tsink.Second)
	put(t, db, `early{id="1"}`, 0, 1, floats(1, 2, 3)...)
	put(t, db, `twin{id="1"}`, 0, 1, floats(4, 5, 6)...)
	put(t, db, `late{id="1"}`, 50, 1, floats(7, 8, 9)...)
	put(t, db, `mixed`, 0, 10, tsink.Float(1), counted(1), counted(2), tsink.Float(3))
	for _, expr := range []string{
		`mixed`, `sum(rate(mixed[1m]))`, `rate({__name__=~"early|late"}[5s])`, `early @ 1`, `rate(early[5s] @ end())`,
		`rate(early[5s:1s])`, `rate(early[5s] anchored)`, `early smoothed`, `quantile_over_time(2, early[5s])`,
		`quantile_over_time(time() / 100, early[5s])`, `absent_over_time(early[5s])`, `topk(1, early)`, `early + 1`,
	} {
		got, err := both(t, db, Options{}, request{expr, 0, 60_000, 1000})
		if must(t, err); got.FastPath {
			t.Errorf("%s took the fast path", expr)
		}
	}
	for _, expr := range []string{`rate({id="1"}[5s])`, `sum(rate({id="1"}[5s]))`} {
		if _, err := both(t, db, Options{}, request{expr, 0, 60_000, 1000}); err == nil || !strings.Contains(err.Error(), "same labelset") {
			t.Errorf("%s: got %v, want an error about equal label sets", expr, err)
		}
	}
}
