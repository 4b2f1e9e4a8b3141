package window

import (
	"math"
	"slices"
	"sort"
)

// Quantile returns quantile_over_time for a q from 0 to 1.
func Quantile(q float64) Func {
	return Func{of: func(e *Evaluator, lo, hi int, _ int64) float64 {
		e.sorted = append(e.sorted[:0], e.values[lo:hi]...)
		return quantile(q, e.sorted)
	}}
}

func medianDeviation(e *Evaluator, lo, hi int, _ int64) float64 {
	if slices.ContainsFunc(e.values[lo:hi], math.IsNaN) {
		return math.NaN()
	}
	e.sorted = append(e.sorted[:0], e.values[lo:hi]...)
	median := quantile(0.5, e.sorted)
	for i, v := range e.sorted {
		e.sorted[i] = math.Abs(v - median)
	}
	return quantile(0.5, e.sorted)
}

// quantile sorts values, and interpolates between the two nearest ranks.
func quantile(q float64, values []float64) float64 {
	if slices.ContainsFunc(values, ambiguous) {
		sort.Sort(nanFirst(values))
	} else {
		slices.Sort(values)
	}
	rank := q * (float64(len(values)) - 1)
	below := int(rank)
	weight := rank - math.Floor(rank)
	if weight == 0 {
		return values[below]
	}
	return values[below]*(1-weight) + values[min(below+1, len(values)-1)]*weight
}

// ambiguous reports whether the place of v depends on how the sort goes about it.
func ambiguous(v float64) bool { return math.IsNaN(v) || v == 0 && math.Signbit(v) }

// nanFirst makes the comparisons that Prometheus does, so that the same swaps follow.
type nanFirst []float64

func (s nanFirst) Len() int           { return len(s) }
func (s nanFirst) Less(i, j int) bool { return math.IsNaN(s[i]) || s[i] < s[j] }
func (s nanFirst) Swap(i, j int)      { s[i], s[j] = s[j], s[i] }
