package tsink_test

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/tsink"
)

func (s *store) aggregate(q tsink.Query, a tsink.Aggregation) (string, error) {
	var b strings.Builder
	q.Sorted = true
	for series, err := range s.Aggregate(ctx, q, a) {
		if err != nil {
			return "", err
		}
		if !series.Continued {
			fmt.Fprint(&b, "; ", series.Identity)
		}
		for i, t := range series.Timestamps {
			fmt.Fprintf(&b, " %d=%s", t, series.Value(i))
		}
	}
	return strings.TrimPrefix(b.String(), "; "), nil
}

func (s *store) expectAggregate(q tsink.Query, a tsink.Aggregation, want string) {
	s.t.Helper()
	if got, err := s.aggregate(q, a); got != want || err != nil {
		s.t.Fatalf("%s: got %q, %v; want %q", a.Func, got, err, want)
	}
}

// plainly computes a function of one bucket in the obvious way. previous is the value before it.
func plainly(f tsink.Func, all []float64, previous float64) float64 {
	values := slices.DeleteFunc(slices.Clone(all), math.IsNaN)
	if f == tsink.Count {
		return float64(len(all))
	} else if len(values) == 0 {
		return math.NaN()
	}
	var sum, squares, increase float64
	for _, v := range values {
		if sum += v; v >= previous {
			increase += v - previous
		} else if !math.IsNaN(previous) {
			increase += v
		}
		previous = v
	}
	n := float64(len(values))
	for _, v := range values {
		squares += (v - sum/n) * (v - sum/n)
	}
	sorted := slices.Sorted(slices.Values(values))
	return map[tsink.Func]float64{
		tsink.Sum: sum, tsink.Min: sorted[0], tsink.Max: slices.Max(values), tsink.Avg: sum / n, tsink.First: values[0],
		tsink.Last: previous, tsink.Median: (sorted[(len(values)-1)/2] + sorted[len(values)/2]) / 2, tsink.Quantile: sorted[0],
		tsink.Spread: slices.Max(values) - sorted[0], tsink.Variance: squares / n, tsink.StdDev: math.Sqrt(squares / n), tsink.Increase: increase,
	}[f]
}

func TestAggregatesEqualAPlainComputationWithAndWithoutRollups(t *testing.T) {
	var fromStats, fromRollups int64
	rapid.Check(t, func(rt *rapid.T) {
		s := newStore(t, tsink.WithChunkPoints(64))
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(rt, "seed"), 0))
		floats, model := rapid.Bool().Draw(rt, "floats"), map[int64]float64{}
		ops := []string{"write", "write", "write", "flush", "maintain", "maintain", "delete", "rollup", "rollup", "crash"}
		for _, op := range rapid.SliceOfN(rapid.SampledFrom(ops), 4, 16).Draw(rt, "ops") {
			switch op {
			case "write":
				var rows []tsink.Row
				for ts, n := rng.Int64N(900)-300, rng.IntN(300); n > 0; ts, n = ts+1+rng.Int64N(2), n-1 {
					v := tsink.Int(rng.Int64N(200) - 20)
					if floats {
						v = tsink.Float([]float64{math.NaN(), v.Float() / 4}[min(rng.IntN(40), 1)])
					}
					model[ts], rows = v.Float(), append(rows, row("m", ts, v))
				}
				s.must(s.Insert(ctx, rows))
			case "flush":
				s.flush()
			case "maintain":
				s.flush()
				s.must(s.Maintain(ctx))
			case "crash":
				s.crash()
			case "rollup":
				funcs := []tsink.Func{tsink.Spread, tsink.StdDev, tsink.Increase}
				s.must(s.AddRollup(ctx, tsink.Rollup{Name: "r", Selector: "m", Resolution: 10 * time.Second, Funcs: funcs}))
			case "delete":
				from := rng.Int64N(900) - 300
				r := tsink.Between(from, from+rng.Int64N(100))
				s.delete(within("m", r))
				maps.DeleteFunc(model, func(ts int64, _ float64) bool { return r.Contains(ts) })
			}
		}
		for f := tsink.Sum; f <= tsink.Increase; f++ {
			a := tsink.Aggregation{Func: f, Step: []int64{10, 30, 37, 500}[rng.IntN(4)], Origin: 10 * rng.Int64N(4), Across: rng.IntN(3) == 0}
			var q tsink.Query
			if from := rng.Int64N(900) - 300; rng.IntN(2) == 0 {
				q.Range = tsink.Between(from, from+rng.Int64N(600))
			}
			buckets := map[int64][]float64{}
			for _, ts := range slices.Sorted(maps.Keys(model)) {
				if start := ts - (ts-a.Origin+1000*a.Step)%a.Step; q.Range.Contains(ts) {
					buckets[start] = append(buckets[start], model[ts])
				}
			}
			starts, previous := slices.Sorted(maps.Keys(buckets)), math.NaN()
			for series, err := range s.Aggregate(ctx, q, a) {
				s.must(err)
				for i, ts := range series.Timestamps {
					got, want := series.Value(i).Float(), plainly(f, buckets[ts], previous)
					if len(starts) == 0 || ts != starts[0] || math.IsNaN(got) != math.IsNaN(want) || math.Abs(got-want) > 1e-9 {
						rt.Fatalf("%+v at %d: got %v, want %v at %v", a, ts, got, want, starts)
					}
					if last := plainly(tsink.Last, buckets[ts], 0); !math.IsNaN(last) {
						previous = last
					}
					starts = starts[1:]
				}
			}
			if len(starts) > 0 {
				rt.Fatalf("%+v: no buckets at %v", a, starts)
			}
		}
		fromStats, fromRollups = fromStats+s.Stats().Query.ChunksFromStats, fromRollups+s.Stats().Rollup.BucketsRead
		_, err := s.Verify(ctx)
		s.must(errors.Join(err, s.Close()))
	})
	if fromStats == 0 || fromRollups == 0 {
		t.Errorf("%d chunks from statistics, %d buckets from rollups", fromStats, fromRollups)
	}
}

func TestWholeChunksAnswerFromStatisticsUnlessTouched(t *testing.T) {
	s := newStore(t, tsink.WithChunkPoints(100))
	s.fill("m", 0, 1, 1000)
	s.flush()
	s.put("m", 150, 5000)
	s.delete(within("m", tsink.Between(420, 421)))
	s.expectAggregate(all, tsink.Aggregation{Func: tsink.Max}, "m 0=5000")
	if q := s.Stats().Query; q.ChunksFromStats != 8 {
		t.Errorf("%d chunks from statistics", q.ChunksFromStats)
	}
}

func TestIntegersStayExactOrReportOverflow(t *testing.T) {
	s := newStore(t)
	s.put("fits", 1, math.MaxInt64, 2, math.MaxInt64, 3, math.MinInt64)
	s.put("over", 1, math.MaxInt64, 2, 1)
	s.must(s.Insert(ctx, []tsink.Row{row("unsigned", 1, tsink.Uint(math.MaxUint64-1)), row("unsigned", 2, tsink.Uint(1)), row("text", 1, tsink.String("a")), row("text", 2, tsink.String("b"))}))
	sum := tsink.Aggregation{Func: tsink.Sum}
	s.inEveryState(func() {
		s.expectAggregate(query("fits"), sum, "fits 1=9223372036854775806")
		s.expectAggregate(query("unsigned"), sum, "unsigned 1=18446744073709551615")
		s.expectAggregate(query("text"), tsink.Aggregation{Func: tsink.Last}, "text 1=b")
		for series, want := range map[string]error{"over": tsink.ErrOverflow, "text": tsink.ErrType} {
			if _, err := s.aggregate(query(series), sum); !errors.Is(err, want) || !strings.Contains(err.Error(), series) {
				t.Fatalf("%s: %v", series, err)
			}
		}
	})
	if _, err := s.aggregate(all, tsink.Aggregation{Func: tsink.Quantile, Quantile: 2}); !errors.Is(err, tsink.ErrInvalid) {
		t.Error(err)
	}
}

func TestGroupsPoolTheirSeries(t *testing.T) {
	s := newStore(t)
	s.put(`m{zone="a",host="1"}`, 1, 1, 11, 7)
	s.put(`m{zone="a",host="2"}`, 2, 4, 12, 2)
	s.put(`m{host="3"}`, 3, 100)
	s.must(s.Insert(ctx, []tsink.Row{row(`n{zone="a"}`, 4, tsink.Float(0.5))}))
	zones := []string{"zone"}
	s.expectAggregate(query("m"), tsink.Aggregation{Func: tsink.Avg, Step: 10, By: zones}, `{} 0=100; {zone="a"} 0=2.5 10=4.5`)
	s.expectAggregate(query("m"), tsink.Aggregation{Func: tsink.Increase, Across: true}, "{} 1=8")
	s.expectAggregate(all, tsink.Aggregation{Func: tsink.Sum, Across: true}, "{} 1=114.5")
	s.expectAggregate(all, tsink.Aggregation{Func: tsink.Quantile, Quantile: 0.25, By: []string{tsink.MetricLabel}}, "m 1=2; n 4=0.5")
	s.expectAggregate(tsink.Query{Descending: true, Limit: 1}, tsink.Aggregation{Func: tsink.Last, Step: 10, Across: true}, "{} 10=2")
	second := func(_ []int64, values []float64) float64 { return values[1] }
	s.expectAggregate(query(`m{zone="a"}`), tsink.Aggregation{Custom: second, Across: true}, "{} 1=4")
}

func TestCalendarBucketsFollowTheClocksOfAZone(t *testing.T) {
	for zone, c := range map[string]struct {
		from  string
		unit  tsink.Calendar
		hours []int64
	}{
		"Europe/Berlin":     {"2023-03-25T00:00:00+01:00", tsink.Day, []int64{24, 23, 24}},
		"America/Sao_Paulo": {"2018-11-03T00:00:00-03:00", tsink.Day, []int64{24, 23, 24}}, // midnight is skipped
		"America/Havana":    {"2022-11-05T00:00:00-04:00", tsink.Day, []int64{24, 25, 24}}, // and repeated
		"Asia/Kolkata":      {"2020-01-01T00:00:00+05:30", tsink.Month, []int64{31 * 24, 29 * 24, 31 * 24}},
	} {
		s := newStore(t)
		loc, err1 := time.LoadLocation(zone)
		from, err2 := time.Parse(time.RFC3339, c.from)
		s.must(errors.Join(err1, err2, s.AddRollup(ctx, tsink.Rollup{Name: "r", Selector: "{}", Resolution: 2 * time.Hour})))
		want, start := "m", from.Unix()
		for _, hours := range c.hours {
			s.fill("m", start, hour/2, int(2*hours))
			want, start = fmt.Sprintf("%s %d=%d", want, start, 2*hours), start+hours*hour
		}
		s.inEveryState(func() {
			s.expectAggregate(all, tsink.Aggregation{Func: tsink.Count, Calendar: c.unit, Location: loc}, want)
		})
	}
}

func TestCalendarBucketsMeetAtTheZeroTime(t *testing.T) {
	db, err := tsink.Open(dir, tsink.InMemory(), tsink.WithPrecision(tsink.Millisecond))
	s := &store{DB: db, t: t}
	s.must(err)
	defer db.Close()
	zero := time.Time{}.UnixMilli()
	s.put("m", zero-1, 1, zero, 2, 0, 4)
	s.expectAggregate(all, tsink.Aggregation{Func: tsink.Sum, Calendar: tsink.Day}, fmt.Sprintf("m %d=1 %d=2 0=4", zero-1000*day, zero))
}
