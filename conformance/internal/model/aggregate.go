package model

import (
	"fmt"
	"maps"
	"math"
	"math/big"
	"slices"

	"github.com/tsink/tsink-go/tsink"
)

// Aggregate answers an aggregation over fixed buckets, point by point. slack is how
// far rounding may take a float of the answer; integers are exact. Where several
// buckets fail, errs has the reason of each, as the engine may meet any first.
func (s Store) Aggregate(q tsink.Query, a tsink.Aggregation) (answer Store, slack float64, errs []error) {
	return s.AggregateIn(tsink.Second, q, a)
}

// AggregateIn is Aggregate for calendar buckets too, which need the unit of time.
func (s Store) AggregateIn(unit tsink.Precision, q tsink.Query, a tsink.Aggregation) (answer Store, slack float64, errs []error) {
	groups := map[string]*group{}
	for _, series := range s.Select(tsink.Query{Metric: q.Metric, Matchers: q.Matchers, Range: q.Range}) {
		id := GroupOf(series.Identity, a)
		if groups[id.String()] == nil {
			groups[id.String()] = &group{id, map[int64]*bucket{}}
		}
		groups[id.String()].add(series.Points, unit, a)
		for _, p := range series.Points {
			if size := math.Abs(p.Value.Float()); size < math.Inf(1) {
				slack = max(slack, size*1e-7)
			}
		}
	}
	for _, g := range groups {
		out := Series{Identity: g.Identity}
		for _, start := range slices.Sorted(maps.Keys(g.buckets)) {
			b := g.buckets[start]
			v, err := b.reduce(a)
			if err != nil {
				errs = append(errs, err)
			}
			if a.Step == 0 && a.Calendar == 0 {
				start = b.points[0].Timestamp
			}
			out.Points = append(out.Points, tsink.Point{Timestamp: start, Value: v})
		}
		answer = append(answer, out)
	}
	slices.SortFunc(answer, func(a, b Series) int { return a.Compare(b.Identity) })
	if a.Func == tsink.Variance {
		slack *= slack * 1e4
	}
	return answer.Select(tsink.Query{Limit: q.Limit, Descending: q.Descending}), slack, errs
}

// GroupOf returns the series of an answer that a series goes into.
func GroupOf(id tsink.Identity, a tsink.Aggregation) tsink.Identity {
	if !a.Across && len(a.By) == 0 {
		return id
	}
	if !slices.Contains(a.By, tsink.MetricLabel) {
		id.Metric = ""
	}
	id.Labels = slices.DeleteFunc(slices.Clone(id.Labels), func(l tsink.Label) bool { return !slices.Contains(a.By, l.Name) })
	return id
}

type group struct {
	tsink.Identity
	buckets map[int64]*bucket
}

// bucket is points in order of time, each with the value before it in its series.
type bucket struct{ points []step }

type step struct {
	tsink.Point
	previous tsink.Value
}

func (g *group) add(points []tsink.Point, unit tsink.Precision, a tsink.Aggregation) {
	var previous tsink.Value
	startOf := bucketsOf(unit, a)
	for _, p := range points {
		start := startOf(p.Timestamp)
		if g.buckets[start] == nil {
			g.buckets[start] = new(bucket)
		}
		b := g.buckets[start]
		at := len(b.points)
		for at > 0 && b.points[at-1].Timestamp > p.Timestamp {
			at--
		}
		if b.points = slices.Insert(b.points, at, step{p, previous}); !isNaN(p.Value) {
			previous = p.Value
		}
	}
}

func isNaN(v tsink.Value) bool { return v.Kind() == tsink.KindFloat && math.IsNaN(v.Float()) }

func (b *bucket) reduce(a tsink.Aggregation) (tsink.Value, error) {
	points := slices.DeleteFunc(slices.Clone(b.points), func(s step) bool { return isNaN(s.Value) })
	switch {
	case a.Func == tsink.Count:
		return tsink.Int(int64(len(b.points))), nil
	case len(points) == 0:
		return tsink.Float(math.NaN()), nil
	case a.Func == tsink.First:
		return points[0].Value, nil
	case a.Func == tsink.Last:
		return points[len(points)-1].Value, nil
	}
	kind := b.points[0].Value.Kind()
	for _, p := range b.points {
		switch k := p.Value.Kind(); {
		case !k.Numeric():
			return tsink.Value{}, tsink.ErrType
		case k == tsink.KindFloat || kind == tsink.KindFloat:
			kind = tsink.KindFloat
		case k != kind:
			kind = tsink.KindInt
		}
	}
	exact := []tsink.Func{tsink.Sum, tsink.Min, tsink.Max, tsink.Spread, tsink.Increase}
	if kind != tsink.KindFloat && slices.Contains(exact, a.Func) {
		return reduceIntegers(points, a.Func, kind)
	}
	return tsink.Float(reduceFloats(points, a)), nil
}

func integer(v tsink.Value) *big.Int {
	if v.Bool() {
		return big.NewInt(1)
	}
	return new(big.Int).Add(big.NewInt(v.Int()), new(big.Int).SetUint64(v.Uint()))
}

func reduceIntegers(points []step, f tsink.Func, kind tsink.Kind) (tsink.Value, error) {
	var all []*big.Int
	sum, increase := new(big.Int), new(big.Int)
	for _, p := range points {
		v, before := integer(p.Value), integer(p.previous)
		all = append(all, v)
		if sum.Add(sum, v); p.previous.Kind() != 0 {
			if increase.Add(increase, v); v.Cmp(before) >= 0 {
				increase.Sub(increase, before)
			}
		}
	}
	least, most := slices.MinFunc(all, (*big.Int).Cmp), slices.MaxFunc(all, (*big.Int).Cmp)
	n := map[tsink.Func]*big.Int{
		tsink.Sum: sum, tsink.Min: least, tsink.Max: most, tsink.Spread: new(big.Int).Sub(most, least), tsink.Increase: increase,
	}[f]
	switch {
	case kind == tsink.KindBool && (f == tsink.Min || f == tsink.Max):
		return tsink.Bool(n.Sign() > 0), nil
	case kind == tsink.KindUint && n.IsUint64():
		return tsink.Uint(n.Uint64()), nil
	case kind != tsink.KindUint && n.IsInt64():
		return tsink.Int(n.Int64()), nil
	}
	return tsink.Value{}, tsink.ErrOverflow
}

func reduceFloats(points []step, a tsink.Aggregation) float64 {
	var all []float64
	var sum, increase, squares float64
	for _, p := range points {
		v, before := p.Value.Float(), p.previous.Float()
		if all, sum = append(all, v), sum+v; v < before {
			increase += v
		} else if p.previous.Kind() != 0 {
			increase += v - before
		}
	}
	slices.Sort(all)
	n := float64(len(all))
	for _, v := range all {
		squares += float64((v - sum/n) * (v - sum/n))
	}
	quantile := func(q float64) float64 {
		rank, part := math.Modf(float64(q * (n - 1)))
		if low := all[int(rank)]; part > 0 && low != all[int(rank)+1] {
			return float64(low*(1-part)) + float64(all[int(rank)+1]*part)
		}
		return all[int(rank)]
	}
	return map[tsink.Func]float64{
		tsink.Sum: sum, tsink.Avg: sum / n, tsink.Min: all[0], tsink.Max: all[len(all)-1], tsink.Spread: all[len(all)-1] - all[0],
		tsink.Median: quantile(0.5), tsink.Quantile: quantile(a.Quantile), tsink.Increase: increase,
		tsink.Variance: squares / n, tsink.StdDev: math.Sqrt(squares / n),
	}[a.Func]
}

// CompareRounded is Compare for computed floats: they may be off by slack, and all NaNs agree.
func CompareRounded(want, got Store, slack float64) error {
	got = got.Map(func(id tsink.Identity, points []tsink.Point) []tsink.Point {
		wanted := byTime(want.Points(id))
		for i, p := range points {
			w := wanted[p.Timestamp]
			floats := w.Kind() == tsink.KindFloat && p.Value.Kind() == tsink.KindFloat
			if floats && (isNaN(w) && isNaN(p.Value) || math.Abs(w.Float()-p.Value.Float()) <= slack) {
				points[i].Value = w
			}
		}
		return points
	})
	if err := Compare(want, got); err != nil {
		return fmt.Errorf("beyond a rounding of %g, %w", slack, err)
	}
	return nil
}
