package promql

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/tsink"
)

// counted returns a counter histogram that grows with n.
func counted(n int64) tsink.Value {
	return tsink.Hist(FromHistogram(tsdbutil.GenerateTestHistogram(n)))
}

// dump lists the samples of a selection, one a line.
func dump(t fataler, q storage.Queryable, hints *storage.SelectHints) (lines []string) {
	querier, err := q.Querier(math.MinInt64, math.MaxInt64)
	must(t, err)
	defer querier.Close()
	set := querier.Select(ctx, false, hints, labels.MustNewMatcher(labels.MatchRegexp, tsink.MetricLabel, ".+"))
	var it chunkenc.Iterator
	for set.Next() {
		it = set.At().Iterator(it)
		for kind := it.Next(); kind != chunkenc.ValNone; kind = it.Next() {
			line := fmt.Sprint(set.At().Labels(), " ", it.AtT(), " ")
			if kind == chunkenc.ValFloat {
				_, v := it.At()
				line += fmt.Sprint(v)
			} else {
				_, h := it.AtHistogram(nil)
				line += fmt.Sprint("count ", h.Count, " hint ", h.CounterResetHint)
			}
			lines = append(lines, line)
		}
		must(t, it.Err())
	}
	must(t, set.Err())
	return lines
}

func TestBigSelectionsReadTheSameOneSeriesAtATime(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		store := randomStore(t, r)
		_, err := store.InsertWithResult(ctx, []tsink.Row{{Metric: "a", Value: counted(1)}}) // its labels are a subset of others'
		must(t, err)
		hints := &storage.SelectHints{Start: -r.Int64N(50_000), End: r.Int64N(50_000)}
		if got, want := dump(t, queryable{store, r.Int64N(200)}, hints), dump(t, Queryable(store), hints); !slices.Equal(got, want) {
			t.Fatalf("got %q\nwant %q", got, want)
		}
	})
}

func TestFloatsAndHistogramsShareASeries(t *testing.T) {
	db := open(t, tsink.Microsecond)
	put(t, db, "m", 0, 1000, tsink.Float(1), counted(1), counted(2), counted(0), tsink.Float(2), counted(3), tsink.Float(3))
	put(t, db, "m", 4500, 1000, counted(1), tsink.Float(4))
	want := []string{
		`{__name__="m"} 0 1`, `{__name__="m"} 1 count 21 hint 0`, `{__name__="m"} 2 count 30 hint 2`,
		`{__name__="m"} 3 count 12 hint 0`, `{__name__="m"} 4 count 21 hint 2`, `{__name__="m"} 5 4`, `{__name__="m"} 6 3`,
	}
	for _, q := range []storage.Queryable{Queryable(db), Queryable(chopped{db, 1}), queryable{db, 0}} {
		if got := dump(t, q, nil); !slices.Equal(got, want) {
			t.Errorf("got %q\nwant %q", got, want)
		}
		if got := dump(t, q, &storage.SelectHints{Start: 2, End: 3}); !slices.Equal(got, want[2:4]) {
			t.Errorf("a narrower range changed the hints: %q", got)
		}
	}
}

func TestLabelsFollowMatchersRangeAndLimit(t *testing.T) {
	db := open(t, tsink.Second)
	put(t, db, `m{a="1"}`, 1, 1, floats(1)...)
	put(t, db, `m{a="2"}`, 2, 1, floats(1)...)
	put(t, db, `m{a="3",b="1"}`, 3, 1, floats(1)...)
	put(t, db, `n{a="4",c="1"}`, 2, 1, floats(1)...)
	q, err := Queryable(db).Querier(1001, 3000)
	must(t, err)
	m := labels.MustNewMatcher(labels.MatchNotEqual, tsink.MetricLabel, "n")
	names, _, err := q.LabelNames(ctx, nil, m)
	must(t, err)
	values, _, err := q.LabelValues(ctx, "a", &storage.LabelHints{Limit: 1}, m)
	must(t, err)
	var listed []string
	for set := q.Select(ctx, true, &storage.SelectHints{Start: 1001, End: 3000, Func: "series", Limit: 1}, m); set.Next(); {
		listed = append(listed, set.At().Labels().String())
	}
	if got, want := fmt.Sprint(names, values, listed), `[__name__ a b] [2] [{__name__="m", a="2"}]`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestStoreRangeHoldsExactlyItsMilliseconds(t *testing.T) {
	for _, p := range []tsink.Precision{tsink.Nanosecond, tsink.Microsecond, tsink.Millisecond, tsink.Second} {
		var edges []int64
		for _, e := range []int64{math.MinInt64 + 1, math.MinInt64 / 1_000, math.MinInt64 / 1_000_000, -1e6, -1e3, 0, 1e3, 1e6,
			math.MaxInt64 / 1_000_000, math.MaxInt64 / 1_000, math.MaxInt64 - 1} {
			edges = append(edges, e-1, e, e+1)
		}
		for _, at := range edges {
			ms := big.NewInt(at)
			ms.Div(ms.Mul(ms, big.NewInt(int64(p.Duration()))), big.NewInt(1e6))
			for _, first := range edges {
				for _, last := range edges {
					want := ms.IsInt64() && first <= ms.Int64() && ms.Int64() <= last
					if storeRange(p, first, last).Contains(at) != want {
						t.Fatalf("%d%s in [%d, %d]ms: want %t", at, p, first, last, want)
					}
				}
			}
		}
	}
}

func TestHistogramsSurviveTheStore(t *testing.T) {
	for _, want := range []*histogram.Histogram{
		tsdbutil.GenerateTestHistogram(3), tsdbutil.GenerateTestGaugeHistogram(4), tsdbutil.GenerateTestCustomBucketsHistogram(5),
	} {
		if got, other := ToHistogram(tsink.Hist(FromHistogram(want)).Histogram()); other != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %#v and %v, want %#v", got, other, want)
		}
		floats := want.ToFloat(nil)
		other, got := ToHistogram(tsink.Hist(FromFloatHistogram(floats)).Histogram())
		if other != nil || !got.Equals(floats) || got.CounterResetHint != floats.CounterResetHint {
			t.Errorf("got %v and %#v, want %#v", other, got, floats)
		}
	}
}
