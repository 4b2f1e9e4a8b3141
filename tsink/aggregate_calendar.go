package tsink

import (
	"math"
	"time"

	"github.com/tsink/tsink-go/tsink/internal/aggregate"
)

func calendarGrid(p Precision, unit Calendar, loc *time.Location) aggregate.Grid {
	if loc == nil {
		loc = time.UTC
	}
	// Package time is right for 292 billion years, which seconds can pass.
	const horizon = 1 << 55
	return func(t int64) (first, last int64) {
		if p == Second && t >= horizon {
			return horizon, math.MaxInt64
		} else if p == Second && t <= -horizon {
			return math.MinInt64, -horizon
		}
		at := p.Time(t).In(loc)
		year, month, day := at.Date()
		months, days := time.Month(0), 1
		if unit == Month {
			day, months, days = 1, 1, 0
		}
		start, end := dayStart(year, month, day, loc), dayStart(year, month+months, day+days, loc)
		if !at.Before(end) { // the clocks went back across midnight
			start, end = end, dayStart(year, month+2*months, day+2*days, loc)
		}
		if p == Second {
			return max(start.Unix(), 1-horizon), min(end.Unix()-1, horizon-1)
		}
		// Not Precision.Range, to which the first instant of the year 1 is an open end.
		first, _ = p.convert(start)
		last, _ = p.convert(end.Add(-1))
		return first, last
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
