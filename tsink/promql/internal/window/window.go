// Package window evaluates PromQL's range functions on columns of samples.
//
// Each function does the float operations of Prometheus' engine in the same order, so
// the results are equal to the last bit. Times are in milliseconds, ascending and distinct.
package window

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/value"
)

// Absent returns the value of a step that has none. It is the stale marker, which no
// function reads and no arithmetic produces.
func Absent() float64 { return math.Float64frombits(value.StaleNaN) }

// IsAbsent reports whether v is Absent.
func IsAbsent(v float64) bool { return math.Float64bits(v) == value.StaleNaN }

// Grid is Count windows, Step apart. The first is (End-Width, End].
type Grid struct {
	End, Step, Width int64
	Count            int
}

// EndOf returns the last millisecond of window i.
func (g Grid) EndOf(i int) int64 { return g.End + int64(i)*g.Step }

// Reaching returns the first window that ends at or after t, or Count.
func (g Grid) Reaching(t int64) int {
	if t <= g.End {
		return 0
	}
	return int(min((t-g.End-1)/g.Step+1, int64(g.Count)))
}

// Func is a function of the samples in a window.
type Func struct {
	// of is given the samples [lo, hi), at least one, of the window that ends at end.
	of         func(e *Evaluator, lo, hi int, end int64) float64
	seesStale  bool
	seesResets bool
	adds       bool
}

// Evaluator holds the memory to evaluate one series at a time. The zero value is ready.
type Evaluator struct {
	times   []int64
	values  []float64
	width   int64
	seconds float64 // the width again

	// What the functions carry from one window to the next.
	resets        []int // the samples that are lower than the one before
	nextReset     int   // the first of resets that can still be in a window
	best, scanned int   // the extreme of the last window, and where that window ended

	totals []float64 // of the samples before each, if that is exact; else empty

	freshTimes  []int64
	freshValues []float64
	sorted      []float64
}

// Fill sets out to f of the windows of g from first on. It does not change the samples.
func (e *Evaluator) Fill(ctx context.Context, out []float64, f Func, g Grid, first int, times []int64, values []float64) error {
	e.load(f, times, values)
	e.width, e.seconds = g.Width, (time.Duration(g.Width) * time.Millisecond).Seconds()
	if e.totals = e.totals[:0]; f.adds && len(out) > 1 && g.Width > 2*g.Step {
		e.totals = appendExactTotals(e.totals, e.values)
	}
	times = e.times
	var lo, hi, loStride, hiStride, work int
	end := g.EndOf(first)
	for i := range out {
		next := after(times, lo, loStride, end-g.Width)
		lo, loStride = next, next-lo
		next = after(times, hi, hiStride, end)
		hi, hiStride = next, next-hi
		if lo < hi {
			out[i] = f.of(e, lo, hi, end)
		} else {
			out[i] = Absent()
		}
		end += g.Step
		if work += hi - lo + 1; work > 1<<18 {
			if work = 0; ctx.Err() != nil {
				return ctx.Err()
			}
		}
	}
	return nil
}

// after returns the index of the first time past t, which is at least from. Samples
// are mostly regular, so it is nearly always about one stride on.
func after(times []int64, from, stride int, t int64) int {
	i := min(from+stride, len(times))
	for i < len(times) && times[i] <= t {
		i++
	}
	for i > 0 && times[i-1] > t {
		i--
	}
	return i
}

func (e *Evaluator) load(f Func, times []int64, values []float64) {
	e.times, e.values = times, values
	e.resets, e.nextReset, e.best, e.scanned = e.resets[:0], 0, -1, 0
	if f.seesStale || f.seesResets && rises(values) {
		return
	}
	if slices.ContainsFunc(values, IsAbsent) {
		e.freshTimes, e.freshValues = e.freshTimes[:0], e.freshValues[:0]
		for i, v := range values {
			if !IsAbsent(v) {
				e.freshTimes, e.freshValues = append(e.freshTimes, times[i]), append(e.freshValues, v)
			}
		}
		e.times, e.values = e.freshTimes, e.freshValues
	}
	if f.seesResets {
		for i := 1; i < len(e.values); i++ {
			if e.values[i] < e.values[i-1] {
				e.resets = append(e.resets, i)
			}
		}
	}
}

// rises reports whether there is no reset, no NaN and so no stale marker, in one pass.
func rises(values []float64) bool {
	previous := math.Inf(-1)
	for _, v := range values {
		if !(v >= previous) {
			return false
		}
		previous = v
	}
	return true
}
