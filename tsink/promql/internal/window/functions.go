package window

import "math"

// Latest is a bare selector: the last sample, which is Absent if it is a stale marker.
var Latest = Func{of: last, seesStale: true}

// Named returns the PromQL function of that name, if it is here.
func Named(name string) (Func, bool) {
	f, ok := functions[name]
	return f, ok
}

var functions = map[string]Func{
	"rate":     {of: func(e *Evaluator, lo, hi int, end int64) float64 { return e.extrapolate(lo, hi, end, true, e.seconds) }, seesResets: true},
	"increase": {of: func(e *Evaluator, lo, hi int, end int64) float64 { return e.extrapolate(lo, hi, end, true, 1) }, seesResets: true},
	"delta":    {of: func(e *Evaluator, lo, hi int, end int64) float64 { return e.extrapolate(lo, hi, end, false, 1) }},
	"irate":    {of: irate},
	"idelta":   {of: idelta},

	"sum_over_time":     {of: sum, adds: true},
	"avg_over_time":     {of: average, adds: true},
	"stdvar_over_time":  {of: variance},
	"stddev_over_time":  {of: func(e *Evaluator, lo, hi int, end int64) float64 { return math.Sqrt(variance(e, lo, hi, end)) }},
	"mad_over_time":     {of: medianDeviation},
	"min_over_time":     {of: func(e *Evaluator, lo, hi int, _ int64) float64 { return e.values[e.extreme(lo, hi, -1, false)] }},
	"max_over_time":     {of: func(e *Evaluator, lo, hi int, _ int64) float64 { return e.values[e.extreme(lo, hi, 1, false)] }},
	"first_over_time":   {of: func(e *Evaluator, lo, _ int, _ int64) float64 { return e.values[lo] }},
	"last_over_time":    {of: last},
	"count_over_time":   {of: func(_ *Evaluator, lo, hi int, _ int64) float64 { return float64(hi - lo) }},
	"present_over_time": {of: func(*Evaluator, int, int, int64) float64 { return 1 }},

	"ts_of_min_over_time":   {of: func(e *Evaluator, lo, hi int, _ int64) float64 { return seconds(e.times[e.extreme(lo, hi, -1, true)]) }},
	"ts_of_max_over_time":   {of: func(e *Evaluator, lo, hi int, _ int64) float64 { return seconds(e.times[e.extreme(lo, hi, 1, true)]) }},
	"ts_of_first_over_time": {of: func(e *Evaluator, lo, _ int, _ int64) float64 { return seconds(e.times[lo]) }},
	"ts_of_last_over_time":  {of: func(e *Evaluator, _, hi int, _ int64) float64 { return seconds(e.times[hi-1]) }},
}

func seconds(ms int64) float64 { return float64(ms) / 1000 }

func last(e *Evaluator, _, hi int, _ int64) float64 { return e.values[hi-1] }

// extrapolate returns the change over the window, divided by per. The samples' own
// change is stretched to each edge that is about one interval away, else by half an
// interval, and for a counter no further back than where it would have been zero.
func (e *Evaluator) extrapolate(lo, hi int, end int64, counter bool, per float64) float64 {
	if hi-lo < 2 {
		return Absent()
	}
	first := e.values[lo]
	change := e.values[hi-1] - first
	for ; e.nextReset < len(e.resets) && e.resets[e.nextReset] <= lo; e.nextReset++ {
	}
	for _, i := range e.resets[e.nextReset:] {
		if i >= hi {
			break
		}
		change += e.values[i-1]
	}

	covered := seconds(e.times[hi-1] - e.times[lo])
	lead, trail := seconds(e.times[lo]-(end-e.width)), seconds(end-e.times[hi-1])
	interval := covered / float64(hi-lo-1)
	near := interval * 1.1
	if lead >= near {
		lead = interval / 2
	}
	if trail >= near {
		trail = interval / 2
	}
	if counter && change > 0 && first >= 0 {
		if sinceZero := covered * (first / change); sinceZero < lead {
			lead = sinceZero
		}
	}
	return change * ((covered + lead + trail) / covered / per)
}

func irate(e *Evaluator, lo, hi int, _ int64) float64 {
	if hi-lo < 2 {
		return Absent()
	}
	change := e.values[hi-1]
	if before := e.values[hi-2]; !(change < before) {
		change -= before
	}
	return change / seconds(e.times[hi-1]-e.times[hi-2])
}

func idelta(e *Evaluator, lo, hi int, _ int64) float64 {
	if hi-lo < 2 {
		return Absent()
	}
	return e.values[hi-1] - e.values[hi-2]
}

// extreme returns the index of the greatest of the values times sign: the first of
// equals, or the last. NaN wins only among NaNs. While the last window's answer is
// still inside, only the new samples are looked at.
func (e *Evaluator) extreme(lo, hi int, sign float64, lastOfEquals bool) int {
	best, from := e.best, e.scanned
	if best < lo {
		best, from = lo, lo+1
	}
	top := e.values[best] * sign
	for i, v := range e.values[from:hi] {
		if v *= sign; v > top || math.IsNaN(top) || lastOfEquals && v == top {
			best, top = from+i, v
		}
	}
	e.best, e.scanned = best, hi
	return best
}
