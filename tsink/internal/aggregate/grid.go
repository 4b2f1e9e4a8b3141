package aggregate

import (
	"math"
	"time"

	"github.com/tsink/tsink-go/tsink/internal/timebase"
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

// Calendar returns the grid of the days or the months of a zone, which is UTC if nil.
func Calendar(p timebase.Unit, monthly bool, loc *time.Location) Grid {
	if loc == nil {
		loc = time.UTC
	}
	// Package time is right for 292 billion years, which seconds can pass.
	const horizon = 1 << 55
	return func(t int64) (first, last int64) {
		if p == timebase.Second && t >= horizon {
			return horizon, math.MaxInt64
		} else if p == timebase.Second && t <= -horizon {
			return math.MinInt64, -horizon
		}
		at := p.Time(t).In(loc)
		year, month, day := at.Date()
		months, days := time.Month(0), 1
		if monthly {
			day, months, days = 1, 1, 0
		}
		start, end := dayStart(year, month, day, loc), dayStart(year, month+months, day+days, loc)
		if !at.Before(end) { // the clocks went back across midnight
			start, end = end, dayStart(year, month+2*months, day+2*days, loc)
		}
		if p == timebase.Second {
			return max(start.Unix(), 1-horizon), min(end.Unix()-1, horizon-1)
		}
		return p.Clamp(start), p.Clamp(end.Add(-1))
	}
}

// dayStart returns the first instant of a day. Where a change of clocks skips or repeats
// midnight, time.Date may give either side of it.
func dayStart(year int, month time.Month, day int, loc *time.Location) time.Time {
	date := time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
	reached := func(t time.Time) bool {
		_, offset := t.Zone()
		return t.Unix()+int64(offset) >= date.Unix()
	}
	t := time.Date(year, month, day, 0, 0, 0, 0, loc)
	since, until := t.ZoneBounds()
	if !reached(t) {
		return until
	}
	if before := since.Add(-time.Second); !since.IsZero() && reached(before) {
		_, offset := before.Zone()
		return date.Add(-time.Duration(offset) * time.Second)
	}
	return t
}
