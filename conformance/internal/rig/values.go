package rig

import (
	"time"
	_ "time/tzdata" // for machines without

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink"
)

// Histogram returns the nth of a family that has integer and float counts,
// exponential and custom buckets, and every reset hint.
func Histogram(n int) *tsink.Histogram {
	h := &tsink.Histogram{
		ResetHint: codec.ResetHint(n % 4), Schema: int32(n%3 - 1), Sum: float64(n) / 4,
		PositiveSpans: []codec.Span{{Offset: int32(n % 2), Length: 2}},
	}
	if n%5 == 4 {
		h.Schema, h.CustomValues = codec.CustomBucketsSchema, []float64{0.1, 1, 10}
	}
	if h.Float = n%7 > 4; h.Float {
		h.FloatCount, h.PositiveFloatBuckets = float64(n)+0.5, []float64{float64(n), 0.5}
	} else {
		h.Count, h.PositiveBuckets = uint64(2*n+1), []int64{int64(n), 1}
	}
	return h
}

// Zone returns a time zone that is known to exist.
func Zone(name string) *time.Location {
	zone, err := time.LoadLocation(name)
	if err != nil {
		panic(err)
	}
	return zone
}
