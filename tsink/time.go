package tsink

import (
	"fmt"
	"math"
	"time"

	"github.com/tsink/tsink-go/tsink/internal/timebase"
)

// Precision is the unit of a store's timestamps, which count from the Unix epoch.
type Precision uint8

// The precisions. Nanosecond, the default, spans the years 1678 to 2262.
const (
	Nanosecond Precision = iota
	Microsecond
	Millisecond
	Second
)

// Duration returns the length of one unit.
func (p Precision) Duration() time.Duration { return timebase.Unit(p).Duration() }

// String returns "ns", "us", "ms" or "s".
func (p Precision) String() string { return timebase.Unit(p).String() }

// Timestamp returns t in this unit, rounded down, or ErrOverflow.
func (p Precision) Timestamp(t time.Time) (int64, error) {
	ts, over := timebase.Unit(p).Convert(t)
	if over != 0 {
		return 0, fmt.Errorf("%w: %s does not fit precision %s", ErrOverflow, t.UTC().Format(time.RFC3339), p)
	}
	return ts, nil
}

// Time returns the instant of a timestamp, in UTC.
func (p Precision) Time(ts int64) time.Time { return timebase.Unit(p).Time(ts) }

// Range returns the timestamps whose instants lie in [from, to). A zero time
// leaves that end open, and one that overflows is clamped.
func (p Precision) Range(from, to time.Time) Range {
	lo, hi := int64(math.MinInt64), int64(math.MaxInt64)
	var over int
	if !from.IsZero() {
		if lo, over = timebase.Unit(p).Convert(from.Add(p.Duration() - 1)); over > 0 {
			return Between(0, 0)
		}
	}
	if !to.IsZero() {
		if hi, over = timebase.Unit(p).Convert(to.Add(-1)); over < 0 {
			return Between(0, 0)
		}
	}
	return Inclusive(lo, hi)
}

// Range is a span of timestamps. The zero Range is all of time.
type Range struct {
	// Distances from the two ends of int64, so that zero means open.
	fromMin, toMax uint64
}

// Between returns the range [start, end).
func Between(start, end int64) Range {
	if end <= start {
		return Inclusive(math.MaxInt64, math.MinInt64)
	}
	return Inclusive(start, end-1)
}

// Since returns the range from start on.
func Since(start int64) Range { return Inclusive(start, math.MaxInt64) }

// Before returns the range up to, and without, end.
func Before(end int64) Range { return Between(math.MinInt64, end) }

// Inclusive returns the range [first, last].
func Inclusive(first, last int64) Range {
	return Range{uint64(first) ^ 1<<63, math.MaxInt64 - uint64(last)}
}

// Bounds returns the first and the last timestamp of r. If r is empty, first is
// the greater.
func (r Range) Bounds() (first, last int64) {
	return int64(r.fromMin ^ 1<<63), int64(math.MaxInt64 - r.toMax)
}

// Contains reports whether t lies in r.
func (r Range) Contains(t int64) bool {
	first, last := r.Bounds()
	return first <= t && t <= last
}
