package aggregate

import (
	"math"
	"sort"

	"github.com/tsink/tsink-go/codec"
)

// Grid returns the bucket, with inclusive ends, in which a time lies.
type Grid func(t int64) (first, last int64)

// Whole is the grid of one bucket.
func Whole(int64) (first, last int64) { return math.MinInt64, math.MaxInt64 }

// Fixed returns the grid of buckets of one length, of which one starts at origin. The
// ends of int64 cut the outermost short.
func Fixed(step, origin int64) Grid {
	phase := floorMod(origin, step)
	return func(t int64) (first, last int64) {
		into := floorMod(t, step) - phase
		if into < 0 {
			into += step
		}
		if first = t - into; first > t {
			first = math.MinInt64
		}
		if last = t + (step - 1 - into); last < t {
			last = math.MaxInt64
		}
		return first, last
	}
}

func floorMod(a, b int64) int64 {
	if a %= b; a < 0 {
		return a + b
	}
	return a
}

// Folder folds one series, given in order of time, into buckets.
type Folder struct {
	Grid  Grid
	Needs Needs
	// Leads makes each bucket's increase include the step into it.
	Leads bool
	// Emit is called with each finished bucket, and takes the state over.
	Emit func(start int64, s *State) error

	open        State // if its Count is not 0
	first, last int64
	part        State
	previous    Number
	hasPrevious bool

	asked                 bool
	askedFirst, askedLast int64
}

// Reset starts a series.
func (f *Folder) Reset() { f.open.Count, f.open.NaNs, f.hasPrevious = 0, 0, false }

// Holds reports whether [first, last], which comes after all given so far, lies in one bucket.
func (f *Folder) Holds(first, last int64) bool {
	if f.open.Count > 0 && first <= f.last {
		return last <= f.last
	}
	_, end := f.bucket(first)
	return last <= end
}

// bucket is Grid, which is slow for a calendar, with a memory of one answer.
func (f *Folder) bucket(t int64) (first, last int64) {
	if !f.asked || t < f.askedFirst || t > f.askedLast {
		f.askedFirst, f.askedLast = f.Grid(t)
		f.asked = true
	}
	return f.askedFirst, f.askedLast
}

// Pending returns the memory of the open bucket.
func (f *Folder) Pending() int { return f.open.Bytes() }

func (f *Folder) turnTo(t int64) error {
	if f.open.Count > 0 && t <= f.last {
		return nil
	}
	err := f.Flush()
	f.first, f.last = f.bucket(t)
	return err
}

// Add takes over the state of points that lie in one bucket.
func (f *Folder) Add(s *State) error {
	if err := f.turnTo(s.Start); err != nil {
		return err
	}
	f.open.Follow(s, f.Needs)
	return nil
}

// AddLast is Add for points that reach up to a time. If that ends their bucket and they are
// all of it, as with a rollup of the same step, they are emitted without being copied.
func (f *Folder) AddLast(s *State, upTo int64) error {
	if err := f.turnTo(s.Start); err != nil {
		return err
	}
	if f.open.Count > 0 || upTo != f.last {
		f.open.Follow(s, f.Needs)
		return nil
	}
	return f.emit(s)
}

// AddPoints adds points of one kind.
func (f *Folder) AddPoints(times []int64, values codec.Column) error {
	for from := 0; from < len(times); {
		if err := f.turnTo(times[from]); err != nil {
			return err
		}
		to := len(times)
		if times[to-1] > f.last {
			to = from + sort.Search(to-from, func(i int) bool { return times[from+i] > f.last })
		}
		if f.open.Count == 0 {
			f.open.SetPoints(times[from:to], values.Slice(from, to), f.Needs)
		} else {
			f.part.SetPoints(times[from:to], values.Slice(from, to), f.Needs)
			f.open.Follow(&f.part, f.Needs)
		}
		from = to
	}
	return nil
}

// Flush emits the open bucket.
func (f *Folder) Flush() error {
	if f.open.Count == 0 {
		return nil
	}
	return f.emit(&f.open)
}

func (f *Folder) emit(s *State) error {
	if f.Leads && s.HasNumber() {
		if f.hasPrevious {
			s.Lead(f.previous)
		}
		f.previous, f.hasPrevious = s.Last, true
	}
	err := f.Emit(f.first, s)
	s.Count, s.NaNs = 0, 0
	return err
}
