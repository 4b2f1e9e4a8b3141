// Package timebase converts between instants and a store's timestamps.
package timebase

import (
	"fmt"
	"math"
	"time"
)

// Unit is a store's precision, numbered as its store file has it.
type Unit uint8

// The units.
const (
	Nanosecond Unit = iota
	Microsecond
	Millisecond
	Second
)

// Duration returns the length of one unit.
func (u Unit) Duration() time.Duration {
	switch u {
	case Microsecond:
		return time.Microsecond
	case Millisecond:
		return time.Millisecond
	case Second:
		return time.Second
	}
	return time.Nanosecond
}

func (u Unit) String() string {
	if u > Second {
		return fmt.Sprintf("Precision(%d)", uint8(u))
	}
	return [...]string{"ns", "us", "ms", "s"}[u]
}

// Convert returns t rounded down. If that does not fit it clamps, and says on which side.
func (u Unit) Convert(t time.Time) (ts int64, over int) {
	perSecond := int64(time.Second / u.Duration())
	sec, frac := t.Unix(), int64(t.Nanosecond())/int64(u.Duration())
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

// Clamp is Convert for callers that do not mind an overflow.
func (u Unit) Clamp(t time.Time) int64 {
	ts, _ := u.Convert(t)
	return ts
}

// Cutoff returns the oldest timestamp that is at most keep old. A keep of 0 is for ever.
func (u Unit) Cutoff(now time.Time, keep time.Duration) int64 {
	if keep == 0 {
		return math.MinInt64
	}
	return u.Clamp(now.Add(-keep))
}

// Time returns the instant of a timestamp, in UTC.
func (u Unit) Time(ts int64) time.Time {
	perSecond := int64(time.Second / u.Duration())
	return time.Unix(ts/perSecond, ts%perSecond*int64(u.Duration())).UTC()
}

// Describe gives a timestamp and its instant, for a message.
func (u Unit) Describe(ts int64) string {
	return fmt.Sprintf("%d (%s)", ts, u.Time(ts).Format(time.RFC3339))
}

// Count returns d in this unit, rounded down.
func (u Unit) Count(d time.Duration) int64 { return int64(d / u.Duration()) }

// Add returns a+b, or the end of int64 that the sum would pass.
func Add(a, b int64) int64 {
	switch sum := a + b; {
	case b > 0 && sum < a:
		return math.MaxInt64
	case b < 0 && sum > a:
		return math.MinInt64
	default:
		return sum
	}
}

// Floor returns the last multiple of step up to t, or the least int64.
func Floor(t, step int64) int64 {
	into := t % step
	if into < 0 {
		into += step
	}
	return Add(t, -into)
}
