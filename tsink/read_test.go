package tsink_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/tsink"
)

func TestRangesLimitsAndDirectionsAgreeWithAModel(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		s := newStore(t, tsink.WithChunkPoints(rapid.SampledFrom([]int{3, 16, 100}).Draw(rt, "chunk")))
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(rt, "seed"), 0))
		model := map[int64]tsink.Value{}
		span := func() tsink.Range { from := rng.Int64N(400) - 50; return tsink.Between(from, from+rng.Int64N(200)) }
		for _, op := range rapid.SliceOfN(rapid.SampledFrom([]string{"write", "write", "write", "flush", "flush", "delete", "maintain"}), 1, 14).Draw(rt, "ops") {
			switch op {
			case "write":
				var rows []tsink.Row
				mixed := rng.IntN(4) == 0
				for ts, n := rng.Int64N(300), rng.IntN(60); n > 0; ts, n = ts+rng.Int64N(6)-1, n-1 {
					if model[ts] = tsink.Float(float64(rng.IntN(1000))); mixed && rng.IntN(3) == 0 {
						model[ts] = tsink.Hist(&tsink.Histogram{Sum: rng.Float64()})
					}
					rows = append(rows, tsink.Row{Metric: "m", Timestamp: ts, Value: model[ts]})
				}
				s.must(s.Insert(ctx, rows))
			case "flush":
				s.flush()
			case "maintain":
				s.must(s.Maintain(ctx))
			case "delete":
				r := span()
				s.delete(within("m", r))
				for ts := range model {
					if r.Contains(ts) {
						delete(model, ts)
					}
				}
			}
		}
		for range 10 {
			q := tsink.Query{Limit: rng.IntN(2) * rng.IntN(40), Descending: rng.IntN(2) == 0}
			if rng.IntN(2) == 0 {
				q.Range = span()
			}
			var want, got []tsink.Point
			for ts, v := range model {
				if q.Range.Contains(ts) {
					want = append(want, tsink.Point{Timestamp: ts, Value: v})
				}
			}
			if slices.SortFunc(want, func(a, b tsink.Point) int { return int(a.Timestamp - b.Timestamp) }); q.Descending {
				slices.Reverse(want)
			}
			if q.Limit > 0 {
				want = want[:min(len(want), q.Limit)]
			}
			for series, err := range s.Select(ctx, q) {
				s.must(err)
				for i, ts := range series.Timestamps {
					got = append(got, tsink.Point{Timestamp: ts, Value: series.Value(i)})
				}
			}
			metrics, err := s.Metrics(ctx, q)
			if !slices.Equal(got, want) || err != nil || (len(metrics) > 0) != (len(want) > 0) {
				rt.Fatalf("%+v lists %v, %v:\n got %v\nwant %v", q, metrics, err, got, want)
			}
		}
		s.must(s.Close())
	})
}

func TestListingsHoldOnlySeriesWithPointsInTheRange(t *testing.T) {
	s := newStore(t)
	s.put(`cpu{host="a"}`, 10, 1, 90, 1)
	s.put(`cpu{host="b",zone="z"}`, 50, 1)
	s.put(`mem{host="c"}`, 10, 1)
	s.put(`gone{disk="d"}`, 50, 1)
	s.delete(query("gone"))
	s.inEveryState(func() {
		middle := tsink.Query{Range: tsink.Between(20, 90), Sorted: true}
		var series []tsink.Identity
		for id, err := range s.Series(ctx, middle) {
			s.must(err)
			series = append(series, id)
		}
		metrics, err1 := s.Metrics(ctx, all)
		names, err2 := s.LabelNames(ctx, query(`{host!="b"}`))
		hosts, err3 := s.LabelValues(ctx, "host", within(`{host=~"a|c|x"}`, tsink.Since(11)))
		s.must(errors.Join(err1, err2, err3))
		if got := fmt.Sprint(series, metrics, names, hosts); got != `[cpu{host="b",zone="z"}] [cpu mem] [__name__ host] [a]` {
			t.Fatal(got)
		}
	})
}

func TestALoopKeepsItsInstantWhileTheStoreMovesOn(t *testing.T) {
	s := newStore(t)
	s.put("a", 1, 1)
	s.put("b", 1, 1)
	s.flush()
	s.put("c", 1, 1)
	var seen []string
	for series, err := range s.Select(ctx, all) {
		s.must(err)
		seen = append(seen, fmt.Sprint(series.Metric, series.Ints))
		s.delete(query(`{__name__=~".+"}`))
		s.put("d", 1, 2)
		s.compact()
	}
	if got := fmt.Sprint(seen); got != "[a[1] b[1] c[1]]" {
		t.Error(got)
	}
	s.compact()
	if st := s.Stats(); st.Series != 1 || st.Segments != 1 {
		t.Errorf("%d series in %d segments are left", st.Series, st.Segments)
	}
}

func TestALongSeriesComesInPiecesAndItsLatestPointFromOneChunk(t *testing.T) {
	s := newStore(t)
	s.fill("m", 0, 1, 150_000)
	s.flush()
	var continued []bool
	next := int64(0)
	for series, err := range s.Select(ctx, all) {
		if s.must(err); series.Timestamps[0] != next {
			t.Fatalf("a piece starts at %d, not %d", series.Timestamps[0], next)
		}
		continued, next = append(continued, series.Continued), next+int64(series.Len())
	}
	before := s.Stats().Query.ChunksDecoded
	p, ok, err := s.Latest(ctx, "m", nil)
	if decoded := s.Stats().Query.ChunksDecoded - before; !ok || err != nil || p.Timestamp != 149_999 || decoded != 1 {
		t.Errorf("latest %v from %d chunks, %v", p, decoded, err)
	}
	if next != 150_000 || !slices.Equal(continued, []bool{false, true, true}) {
		t.Errorf("%d points in pieces %v", next, continued)
	}
}

func TestQueriesStopWhenCancelledOrOverALimit(t *testing.T) {
	s := newStore(t, tsink.WithQuerySeriesLimit(100), tsink.WithQueryMemoryLimit(10_000))
	for i := range 101 {
		s.fill(fmt.Sprintf(`m{i="%d"}`, i), int64(i/100*1000), 1, 500)
	}
	if _, err := dump(s.DB, all); !errors.Is(err, tsink.ErrQueryLimit) {
		t.Errorf("101 series: %v", err)
	}
	if _, err := s.Get(ctx, "m", tsink.Labels{{Name: "i", Value: "1"}}, tsink.Range{}); !errors.Is(err, tsink.ErrQueryLimit) {
		t.Errorf("500 points: %v", err)
	}
	if _, err := dump(s.DB, tsink.Query{Matchers: []tsink.Matcher{{Name: "i", Op: tsink.Regexp, Value: "("}}}); !errors.Is(err, tsink.ErrInvalid) {
		t.Errorf("a bad expression: %v", err)
	}
	hundred := tsink.Query{Range: tsink.Before(1000)}
	var points atomic.Int64
	s.must(s.SelectParallel(ctx, hundred, func(series *tsink.Series) error { points.Add(int64(series.Len())); return nil }))
	cancellable, cancel := context.WithCancel(ctx)
	defer cancel()
	err := s.SelectParallel(cancellable, hundred, func(*tsink.Series) error { cancel(); return nil })
	if points.Load() != 50_000 || !errors.Is(err, context.Canceled) {
		t.Errorf("%d points; cancelled: %v", points.Load(), err)
	}
	for _, err = range s.Select(ctx, hundred) {
		s.must(s.Close())
	}
	if !errors.Is(err, tsink.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestTimesConvertDownwardsAndBoundsClamp(t *testing.T) {
	before1970 := time.Unix(-2, 999_999_999)
	if ts, err := tsink.Millisecond.Timestamp(before1970); ts != -1001 || err != nil {
		t.Errorf("%d, %v", ts, err)
	}
	for _, ts := range []int64{math.MinInt64, -1, math.MaxInt64} {
		if back, err := tsink.Nanosecond.Timestamp(tsink.Nanosecond.Time(ts)); back != ts || err != nil {
			t.Errorf("%d came back as %d, %v", ts, back, err)
		}
	}
	early, late := time.Date(1500, 1, 1, 0, 0, 0, 0, time.UTC), time.Date(3000, 1, 1, 0, 0, 0, 0, time.UTC)
	if _, err := tsink.Nanosecond.Timestamp(late); !errors.Is(err, tsink.ErrOverflow) {
		t.Errorf("year 3000: %v", err)
	}
	if r := tsink.Nanosecond.Range(early, late); r != (tsink.Range{}) || tsink.Nanosecond.Range(late, time.Time{}).Contains(math.MaxInt64) {
		t.Error("bounds are not clamped")
	}
	if r := tsink.Second.Range(time.Unix(1, 1), time.Unix(3, 1)); r != tsink.Between(2, 4) {
		t.Error(r.Bounds())
	}
}

func TestReservedMetricsShowOnlyWhenAskedFor(t *testing.T) {
	s := newStore(t)
	s.put(`__tsink_state{a="b"}`, 1, 1)
	s.put(`m{a="b"}`, 1, 2)
	s.expect(query(`{a="b"}`), `m{a="b"} 1=2`)
	s.delete(query(`{__name__=~".+"}`))
	s.expect(all)
	s.expect(query(`{__name__=~"__tsink_.*"}`), `__tsink_state{a="b"} 1=1`)
}
