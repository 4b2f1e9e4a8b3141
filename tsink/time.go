package tsink

import (
	"fmt"
	"math"
	"time"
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
func (p Precision) Duration() time.Duration {
	switch p {
	case Microsecond:
		return time.Microsecond
	case Millisecond:
		return time.Millisecond
	case Second:
		return time.Second
	}
	return time.Nanosecond
}

// String returns "ns", "us", "ms" or "s".
func (p Precision) String() string {
	if p > Second {
		return fmt.Sprintf("Precision(%d)", uint8(p))
	}
	return [...]string{"ns", "us", "ms", "s"}[p]
}

// Timestamp returns t in this unit, rounded down, or ErrOverflow.
func (p Precision) Timestamp(t time.Time) (int64, error) {
	ts, over := p.convert(t)
	if over != 0 {
		return 0, fmt.Errorf("%w: %s does not fit precision %s", ErrOverflow, t.UTC().Format(time.RFC3339), p)
	}
	return ts, nil
}

// convert clamps, and says on which side it had to.
func (p Precision) convert(t time.Time) (ts int64, over int) {
	perSecond := int64(time.Second / p.Duration())
	sec, frac := t.Unix(), int64(t.Nanosecond())/int64(p.Duration())
	if sec < 0 && frac > 0 {
		sec, frac = sec+1, frac-perSecond
	}
	switch {
	case sec > 0 && sec > (math.MaxInt64-frac)/perSecond:
		return math.MaxInt64, 1
	case sec < 0 && sec < (math.MinInt64-frac)/perSecond:
		return math.MinInt64, -1
	}
	return sec*perSecond + frac, 0
}

// Time returns the instant of a timestamp, in UTC.
func (p Precision) Time(ts int64) time.Time {
	perSecond := int64(time.Second / p.Duration())
	return time.Unix(ts/perSecond, ts%perSecond*int64(p.Duration())).UTC()
}

// Range returns the timestamps whose instants lie in [from, to). A zero time
// leaves that end open, and one that overflows is clamped.
func (p Precision) Range(from, to time.Time) Range {
	lo, hi := int64(math.MinInt64), int64(math.MaxInt64)
	var over int
	if !from.IsZero() {
		if lo, over = p.convert(from.Add(p.Duration() - 1)); over > 0 {
			return Between(0, 0)
		}
	}
	if !to.IsZero() {
		if hi, over = p.convert(to.Add(-1)); over < 0 {
			return Between(0, 0)
		}
	}
	return Inclusive(lo, hi)
}

// units returns d in this unit, rounded down.
func (p Precision) units(d time.Duration) int64 { return int64(d / p.Duration()) }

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

// addClamped returns a+b, or the end of int64 that the sum would pass.
func addClamped(a, b int64) int64 {
	switch sum := a + b; {
	case b > 0 && sum < a:
		return math.MaxInt64
	case b < 0 && sum > a:
		return math.MinInt64
	default:
		return sum
	}
}
