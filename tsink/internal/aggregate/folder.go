package aggregate

import (
	"cmp"
	"fmt"
	"sort"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/scan"
)

// Folder folds one series, given in order of time, into buckets.
type Folder struct {
	Grid  Grid
	Needs Needs
	// Func is what the buckets are for; 0 if they are kept as they are. For Increase, each
	// includes the step into it.
	Func Func
	// Emit is called with each finished bucket, and takes the state over.
	Emit func(start int64, s *State) error

	open        State // if its Count is not 0
	first, last int64
	part        State
	previous    Number
	hasPrevious bool

	asked                 bool
	askedFirst, askedLast int64

	inexact    Inexact
	leadIsLost bool // the next step into a bucket is not known
	charged    int
}

// Inexact is the buckets of an answer that may be wrong or missing.
type Inexact struct {
	Marked      bool
	First, Last int64 // inclusive
	since       int64 // the first time that is in doubt
}

func (x *Inexact) add(o Inexact) {
	if !x.Marked {
		*x = o
	} else if o.Marked {
		x.First, x.Last, x.since = min(x.First, o.First), max(x.Last, o.Last), min(x.since, o.since)
	}
}

// Mark says that the points in [first, last], which is not before any given so far, are not all known.
func (f *Folder) Mark(first, last int64) {
	x := Inexact{Marked: true, since: first}
	x.First, _ = f.Grid(first)
	_, x.Last = f.Grid(last)
	f.inexact.add(x)
	f.leadIsLost = true
}

// Reset starts a series.
func (f *Folder) Reset() {
	f.open.Count, f.open.NaNs, f.hasPrevious, f.inexact, f.leadIsLost = 0, 0, false, Inexact{}, false
}

// SetGrid starts a series on another grid.
func (f *Folder) SetGrid(g Grid) {
	f.Grid, f.asked = g, false
	f.Reset()
}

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

func (f *Folder) addPoints(times []int64, values codec.Column) error {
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
	if f.Func == Increase && s.HasNumber() {
		if f.leadIsLost && f.first > f.inexact.Last {
			f.inexact.Last, f.leadIsLost = f.last, false
		}
		if f.hasPrevious {
			s.Lead(f.previous)
		}
		f.previous, f.hasPrevious = s.Last, true
	}
	err := f.Emit(f.first, s)
	s.Count, s.NaNs = 0, 0
	return err
}

// AddRaw adds the points in [first, last] of a cursor's series, whole chunks from their statistics.
func (f *Folder) AddRaw(c *scan.Cursor, first, last int64) error {
	m := c.Start(first, last)
	for c.Next(m) {
		if err := c.Alive(); err != nil {
			return err
		}
		if ok, err := f.fromStats(m.Chunk()); err != nil {
			return errs.Quarantined(err)
		} else if ok {
			c.FromStats++
			if err := f.Add(&f.part); err != nil {
				return err
			}
			continue
		}
		times, values, err := m.Points()
		if err != nil {
			return errs.Quarantined(err)
		}
		if len(times) > 0 && !values.Kind.Numeric() && f.Func != 0 && !takesBlobs(f.Func) {
			id, err := c.Identity()
			return cmp.Or(err, fmt.Errorf("%w: %s holds %s, of which there is no %s", errs.ErrType, id, values.Kind, f.Func))
		}
		c.PointsRead += int64(len(times))
		if err := f.addPoints(times, values); err != nil {
			return err
		}
		if f.Needs&NeedPoints != 0 {
			pending := f.open.Bytes()
			if err := c.Snapshot.Charge(pending - f.charged); err != nil {
				return err
			}
			f.charged = pending
		}
	}
	return c.Err(m)
}

// fromStats sets f.part from the index, if c is at a chunk that lies in one bucket.
func (f *Folder) fromStats(c *segfmt.Cursor) (ok bool, err error) {
	if c == nil || f.Needs&^FromStats != 0 {
		return false, nil
	}
	chunk := c.Chunk()
	if !f.Holds(chunk.Min, chunk.Max) {
		return false, nil
	}
	stats := codec.Stats{Count: chunk.Count}
	if f.Func != Count {
		if stats, ok, err = c.Stats(); !ok || stats.NaNs > 0 && f.Needs&NeedEnds != 0 {
			return false, err
		}
	}
	f.part.SetStats(chunk.Kind, &stats, chunk.Min, chunk.Max)
	return true, nil
}
