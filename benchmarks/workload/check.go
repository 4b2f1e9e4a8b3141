package workload

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// Verdict says how an answer differs from the data.
type Verdict struct {
	// Want and Got count points.
	Want, Got int64
	// DroppedNaN counts the NaNs that did not come back.
	DroppedNaN int64
	// Altered counts the values that came back with other bits. WorstError is the
	// largest relative error among them.
	Altered    int64
	WorstError float64
	// Wrong means that points other than NaNs are missing, repeated or made up.
	Wrong bool
}

// Exact reports whether every point came back once, bit for bit.
func (v Verdict) Exact() bool { return !v.Wrong && v.DroppedNaN == 0 && v.Altered == 0 }

// Add takes in the verdict on another answer.
func (v *Verdict) Add(o Verdict) {
	*v = Verdict{v.Want + o.Want, v.Got + o.Got, v.DroppedNaN + o.DroppedNaN, v.Altered + o.Altered, max(v.WorstError, o.WorstError), v.Wrong || o.Wrong}
}

// String describes the differences.
func (v Verdict) String() string {
	if v.Exact() {
		return "is exact"
	}
	var faults []string
	if v.Wrong {
		faults = append(faults, fmt.Sprintf("RETURNS WRONG POINTS (%d for %d)", v.Got, v.Want))
	}
	if v.DroppedNaN > 0 {
		faults = append(faults, fmt.Sprintf("drops %d NaNs", v.DroppedNaN))
	}
	if v.Altered > 0 {
		faults = append(faults, fmt.Sprintf("alters %.2g%% of the values (relative error up to %.1g)", 100*float64(v.Altered)/float64(v.Want), v.WorstError))
	}
	return strings.Join(faults, ", ")
}

// Checker compares the answer to a query with the set, point by point. A count and a
// checksum of series and times show what is missing or repeated.
type Checker struct {
	set   *Set
	query Query
	index map[uint64]int

	verdict Verdict
	// balance is the checksum of what is due, less that of what came. NaNs stay out.
	balance uint64
	loaded  int
	times   []int64
	values  []float64
	counted map[int]bool
}

// NewChecker returns a checker of the answer to q.
func (s *Set) NewChecker(q Query) *Checker {
	c := &Checker{set: s, query: q, index: map[uint64]int{}, counted: map[int]bool{}, loaded: -1}
	var id Identity
	s.Matching(q, func(series int) {
		id = s.Identity(series, id.Labels)
		c.index[id.Key()] = series
	})
	return c
}

func (c *Checker) load(series int) {
	if c.loaded == series {
		return
	}
	c.loaded = series
	c.times, c.values = c.set.Column(series, c.times[:0], c.values[:0])
	from, _ := slices.BinarySearch(c.times, c.query.First)
	to, _ := slices.BinarySearch(c.times, c.query.Last+1)
	c.times, c.values = c.times[from:to], c.values[from:to]
	if c.counted[series] {
		return
	}
	c.counted[series] = true
	c.verdict.Want += int64(len(c.times))
	for i, t := range c.times {
		c.tally(t, c.values[i], 1)
	}
}

func (c *Checker) tally(t int64, v float64, sign int64) {
	if math.IsNaN(v) {
		c.verdict.DroppedNaN += sign
	} else {
		c.balance += uint64(sign) * mix(uint64(c.loaded)<<44^uint64(t))
	}
}

// Add takes points of the series with that Identity.Key. A series may come in any
// number of pieces.
func (c *Checker) Add(key uint64, times []int64, values []float64) {
	c.verdict.Got += int64(len(times))
	series, ok := c.index[key]
	if !ok || len(times) != len(values) {
		c.verdict.Wrong = true
		return
	}
	c.load(series)
	at := 0
	for i, t := range times {
		if at >= len(c.times) || c.times[at] != t {
			if at, ok = slices.BinarySearch(c.times, t); !ok {
				c.verdict.Wrong = true
				continue
			}
		}
		want, got := c.values[at], values[i]
		at++
		c.tally(t, want, -1)
		if math.Float64bits(want) != math.Float64bits(got) {
			c.verdict.Altered++
			if e := math.Abs((got - want) / want); e > c.verdict.WorstError {
				c.verdict.WorstError = e
			}
		}
	}
}

// Verdict ends the check.
func (c *Checker) Verdict() Verdict {
	c.set.Matching(c.query, func(series int) {
		if !c.counted[series] {
			c.load(series)
		}
	})
	v := c.verdict
	v.Wrong = v.Wrong || c.balance != 0 || v.DroppedNaN < 0 || v.Got+v.DroppedNaN != v.Want
	return v
}
