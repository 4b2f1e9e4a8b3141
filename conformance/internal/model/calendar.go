package model

import (
	"cmp"
	"math"
	"sort"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// StartOf returns the start of the bucket of an aggregation in which t lies. For a
// calendar, t must be within two centuries of 1970.
func StartOf(p tsink.Precision, a tsink.Aggregation, t int64) int64 {
	if a.Calendar == 0 {
		return BucketOf(t, a.Step, a.Origin)
	}
	second, today := int64(time.Second/p.Duration()), dateOf(p, a, t)
	t = BucketOf(t, second, 0)
	back := sort.Search(32*24*3600, func(back int) bool { return dateOf(p, a, t-int64(back)*second) != today })
	return t - int64(back-1)*second
}

// bucketsOf is StartOf for rising times. It spares the search while the date stays the same.
func bucketsOf(p tsink.Precision, a tsink.Aggregation) func(t int64) int64 {
	if a.Calendar == 0 {
		return func(t int64) int64 { return BucketOf(t, a.Step, a.Origin) }
	}
	var start int64
	var date [3]int
	return func(t int64) int64 {
		if now := dateOf(p, a, t); now != date {
			date, start = now, StartOf(p, a, t)
		}
		return start
	}
}

// dateOf returns the year, month and day of t; for months, the day is the first.
func dateOf(p tsink.Precision, a tsink.Aggregation, t int64) [3]int {
	perSecond := int64(time.Second / p.Duration())
	year, month, day := time.Unix(BucketOf(t, perSecond, 0)/perSecond, 0).In(cmp.Or(a.Location, time.UTC)).Date()
	if a.Calendar == tsink.Month {
		day = 1
	}
	return [3]int{year, int(month), day}
}

// BucketOf returns the start of the bucket in which t lies. A length of 0 is all time.
func BucketOf(t, length, origin int64) int64 {
	if length == 0 {
		return math.MinInt64
	}
	into := (t%length - origin%length + 2*length) % length
	if t < math.MinInt64+into {
		return math.MinInt64
	}
	return t - into
}
