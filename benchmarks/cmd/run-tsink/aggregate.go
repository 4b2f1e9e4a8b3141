package main

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/tsink"
)

func init() { runner.Register("aggregate", aggregate) }

var wholeRange = [...]tsink.Func{tsink.Sum, tsink.Min, tsink.Max, tsink.Count}

// aggregate reports the points a second of the slowest function, each series reduced
// to one value.
func aggregate(r *runner.Run) (err error) {
	db, err := openDB(r.Dir, r.Config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()

	want := map[uint64][len(wholeRange)]float64{}
	var points, slowest float64
	var times []int64
	var values []float64
	for series := range r.Set.Series {
		times, values = r.Set.Column(series, times[:0], values[:0])
		points += float64(len(values))
		want[r.Set.Identity(series, nil).Key()] = reduce(values)
	}
	for i, f := range wholeRange {
		a, right := tsink.Aggregation{Func: f}, 0
		for series, err := range db.Aggregate(ctx, tsink.Query{}, a) {
			if err != nil {
				return err
			}
			if w := want[key(series.Identity)][i]; series.Len() != 1 || !near(number(series.Value(0)), w) {
				return fmt.Errorf("%v of %v is %v, not %v", f, series.Identity, series.Column, w)
			}
			right++
		}
		if right != len(want) {
			return fmt.Errorf("%v: %d series, not %d", f, right, len(want))
		}
		seconds, err := r.Time(fmt.Sprint(f), func() error { return drain(db.Aggregate(ctx, tsink.Query{}, a), len(want)) })
		if err != nil {
			return err
		}
		slowest = max(slowest, seconds)
	}
	r.Metrics["aggregate"] = points / slowest
	return nil
}

// reduce gives the results of wholeRange, and spoils values.
func reduce(values []float64) [len(wholeRange)]float64 {
	count := float64(len(values))
	if values = slices.DeleteFunc(values, math.IsNaN); len(values) == 0 {
		return [...]float64{math.NaN(), math.NaN(), math.NaN(), count}
	}
	var sum float64
	for _, v := range values {
		sum += v
	}
	return [...]float64{sum, slices.Min(values), slices.Max(values), count}
}

func number(v tsink.Value) float64 {
	switch v.Kind() {
	case tsink.KindInt:
		return float64(v.Int())
	case tsink.KindUint:
		return float64(v.Uint())
	}
	return v.Float()
}

// near allows for sums taken in another order.
func near(got, want float64) bool {
	return got == want || math.IsNaN(got) && math.IsNaN(want) || math.Abs(got-want) <= 1e-9*math.Abs(want) && !math.IsInf(want, 0)
}
