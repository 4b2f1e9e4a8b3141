// Package aggregate reduces points to one value a bucket of time. A State can be built
// from points, from the statistics of a chunk, or from other States, so raw data and
// rollups give their answers through the same code. A Folder makes the buckets of one
// series, and Run those of a snapshot, on all cores.
package aggregate

import (
	"math"

	"github.com/tsink/tsink-go/codec"
)

// Needs is the set of things that a State keeps beyond its counts.
type Needs uint8

// The things to keep.
const (
	NeedSum Needs = 1 << iota
	NeedMin
	NeedMax
	NeedEnds // the first and last point
	NeedIncrease
	NeedMoment
	NeedPoints
)

// FromStats is what the statistics of a chunk can give.
const FromStats = NeedSum | NeedMin | NeedMax | NeedEnds

// State sums up some points. NaNs count as points, and are otherwise left out.
type State struct {
	Kind        codec.Kind
	Count, NaNs int64
	Start       int64 // of the first point
	// Blobs says that some points are not numbers.
	Blobs bool
	// Inexact says that a rollup's bucket was changed after its raw points had gone.
	Inexact bool

	FirstTime, LastTime   int64
	First, Last, Min, Max Number
	sum, increase         total
	// M2 is the sum of squared distances from the mean.
	M2 float64

	rest *rest
}

// total is exact for integers.
type total struct {
	exact Number
	float sum
}

// rest is what few aggregations need.
type rest struct {
	times     []int64
	values    []float64
	firstKind codec.Kind // of a blob at either end
	lastKind  codec.Kind
	first     []byte
	last      []byte
}

// numbers returns how many points have a value to work with.
func (s *State) numbers() int64 { return s.Count - s.NaNs }

func (s *State) isFloat() bool { return s.Kind == codec.Float }

func (s *State) float(n Number) float64 {
	if s.isFloat() {
		return n.asFloat()
	}
	return n.convert()
}

func (s *State) get(t *total) Number {
	if s.isFloat() {
		return fromFloat(t.float.value())
	}
	return t.exact
}

func (s *State) set(t *total, n Number) {
	if s.isFloat() {
		*t = total{float: sum{total: n.asFloat()}}
	} else {
		*t = total{exact: n}
	}
}

func (t *total) add(o *total) {
	t.exact, t.float.lost = t.exact.add(o.exact), t.float.lost+o.float.lost
	t.float.add(o.float.total)
}

// Sum returns the sum of the values.
func (s *State) Sum() Number { return s.get(&s.sum) }

// SetSum sets it, once Kind is set.
func (s *State) SetSum(n Number) { s.set(&s.sum, n) }

// Increase returns how far the values rose as a counter.
func (s *State) Increase() Number { return s.get(&s.increase) }

// SetIncrease sets it, once Kind is set.
func (s *State) SetIncrease(n Number) { s.set(&s.increase, n) }

// Bytes returns the memory that the state holds.
func (s *State) Bytes() int {
	if s.rest == nil {
		return 200
	}
	return 320 + 16*len(s.rest.values) + len(s.rest.first) + len(s.rest.last)
}

// SetStats makes s the state of a chunk. If it has NaNs, its ends are not known.
func (s *State) SetStats(kind codec.Kind, st *codec.Stats, first, last int64) {
	*s = State{
		Kind: kind, Blobs: !kind.Numeric(), Count: int64(st.Count), NaNs: int64(st.NaNs), Start: first, FirstTime: first, LastTime: last,
		First: NumberOf(kind, st.First), Last: NumberOf(kind, st.Last), Min: NumberOf(kind, st.Min), Max: NumberOf(kind, st.Max),
		sum: total{Number{st.SumHi, st.SumLo}, sum{total: st.Sum}},
	}
}

// SetPoints makes s the state of some points, at least one. It keeps no slice.
func (s *State) SetPoints(times []int64, values codec.Column, needs Needs) {
	n := len(times)
	if !values.Kind.Numeric() {
		*s = State{Kind: values.Kind, Blobs: true, Count: int64(n), Start: times[0], FirstTime: times[0], LastTime: times[n-1]}
		if needs&NeedEnds != 0 {
			s.rest = &rest{firstKind: values.Kind, lastKind: values.Kind, first: values.Blobs[0], last: values.Blobs[n-1]}
		}
		return
	}
	st := codec.Summarize(values)
	s.SetStats(values.Kind, &st, times[0], times[n-1])
	if st.NaNs == n || needs&^FromStats == 0 && st.NaNs == 0 {
		return
	}
	if needs&NeedPoints != 0 {
		s.rest = &rest{times: make([]int64, 0, n), values: make([]float64, 0, n)}
	}
	mean, seen := s.float(s.Sum())/float64(s.numbers()), false
	for i, bits := range values.Bits {
		v := NumberOf(s.Kind, bits)
		f := s.float(v)
		if math.IsNaN(f) {
			continue
		}
		if !seen {
			s.First, s.FirstTime, seen = v, times[i], true
		} else if needs&NeedIncrease != 0 {
			s.rise(s.Last, v)
		}
		s.Last, s.LastTime = v, times[i]
		if needs&NeedMoment != 0 {
			s.M2 += float64((f - mean) * (f - mean))
		}
		if s.rest != nil {
			s.rest.times, s.rest.values = append(s.rest.times, times[i]), append(s.rest.values, f)
		}
	}
}

// rise adds one step of a counter. A fall is a reset, after which it counted from zero.
func (s *State) rise(from, to Number) {
	switch {
	case s.isFloat() && to.asFloat() < from.asFloat():
		s.increase.float.add(to.asFloat())
	case s.isFloat():
		s.increase.float.add(to.asFloat() - from.asFloat())
	case to.less(from):
		s.increase.exact = s.increase.exact.add(to)
	default:
		s.increase.exact = s.increase.exact.add(to.sub(from))
	}
}

func (s *State) less(a, b Number) bool {
	if s.isFloat() {
		return a.asFloat() < b.asFloat()
	}
	return a.less(b)
}

// Follow adds later points of the same series. It takes o over.
func (s *State) Follow(o *State, needs Needs) {
	if needs&NeedIncrease != 0 && s.numbers() > 0 && o.numbers() > 0 {
		s.rise(s.Last, o.First)
	}
	s.Pool(o, needs)
}

// Lead counts the step to s from the last value of the bucket before, so that the
// increases of all buckets add up to that of the whole.
func (s *State) Lead(previous Number) { s.rise(previous, s.First) }

// HasNumber reports whether s has a first and last value.
func (s *State) HasNumber() bool { return s.numbers() > 0 }

// Pool adds points of any series and time. It takes o over. Integers that meet floats
// become floats.
func (s *State) Pool(o *State, needs Needs) {
	if s.Count == 0 {
		*s = *o
		return
	}
	if s.Kind != o.Kind {
		unify(s, o)
	}
	count, nans, start, blobs := s.Count+o.Count, s.NaNs+o.NaNs, min(s.Start, o.Start), s.Blobs || o.Blobs
	if s.numbers() == 0 {
		*s = *o
	} else if o.numbers() > 0 {
		s.poolNumbers(o, needs)
	}
	s.Count, s.NaNs, s.Start, s.Blobs = count, nans, start, blobs
}

func (s *State) poolNumbers(o *State, needs Needs) {
	if needs&NeedMoment != 0 {
		a, b := float64(s.numbers()), float64(o.numbers())
		apart := o.float(o.Sum())/b - s.float(s.Sum())/a
		s.M2 += o.M2 + float64(apart*apart*a*b/(a+b))
	}
	s.sum.add(&o.sum)
	if needs&NeedIncrease != 0 {
		s.increase.add(&o.increase)
	}
	if s.less(o.Min, s.Min) {
		s.Min = o.Min
	}
	if s.less(s.Max, o.Max) {
		s.Max = o.Max
	}
	if o.rest != nil && s.rest == nil {
		s.rest = new(rest)
	}
	theirs := o.rest
	if theirs == nil {
		theirs = &noRest
	}
	// Between series, a tie in time goes by value, so that no order of work shows.
	if o.FirstTime < s.FirstTime || o.FirstTime == s.FirstTime && s.before(o.First, s.First, theirs.first, s.blob(true)) {
		s.First, s.FirstTime = o.First, o.FirstTime
		if s.rest != nil {
			s.rest.first, s.rest.firstKind = theirs.first, theirs.firstKind
		}
	}
	if o.LastTime > s.LastTime || o.LastTime == s.LastTime && s.before(s.Last, o.Last, s.blob(false), theirs.last) {
		s.Last, s.LastTime = o.Last, o.LastTime
		if s.rest != nil {
			s.rest.last, s.rest.lastKind = theirs.last, theirs.lastKind
		}
	}
	if needs&NeedPoints != 0 {
		s.rest.times, s.rest.values = append(s.rest.times, theirs.times...), append(s.rest.values, theirs.values...)
	}
}

var noRest rest

func (s *State) blob(first bool) []byte {
	switch {
	case s.rest == nil:
		return nil
	case first:
		return s.rest.first
	}
	return s.rest.last
}

func (s *State) before(a, b Number, blobA, blobB []byte) bool {
	return s.less(a, b) || a == b && string(blobA) < string(blobB)
}

// unify brings two states to one kind. A blob keeps its own beside its bytes.
func unify(a, b *State) {
	switch {
	case !a.Kind.Numeric():
		a.Kind = b.Kind
	case !b.Kind.Numeric():
		b.Kind = a.Kind
	case a.isFloat() || b.isFloat():
		a.toFloat()
		b.toFloat()
	default:
		a.Kind, b.Kind = codec.Int, codec.Int
	}
}

func (s *State) toFloat() {
	if s.isFloat() {
		return
	}
	for _, n := range []*Number{&s.First, &s.Last, &s.Min, &s.Max} {
		*n = fromFloat(n.convert())
	}
	s.Kind = codec.Float
	s.sum, s.increase = total{float: sum{total: s.sum.exact.convert()}}, total{float: sum{total: s.increase.exact.convert()}}
}
