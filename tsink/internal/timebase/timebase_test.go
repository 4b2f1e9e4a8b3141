package timebase

import (
	"math"
	"testing"
	"time"
)

func TestArithmeticFloorsAndStopsAtTheEnds(t *testing.T) {
	for _, c := range [][2]int64{
		{Floor(-1, 60), -60}, {Floor(59, 60), 0}, {Floor(math.MinInt64+1, 60), math.MinInt64},
		{Add(math.MaxInt64, 1), math.MaxInt64}, {Add(math.MinInt64+1, -2), math.MinInt64},
		{Millisecond.Clamp(time.Unix(0, -1)), -1}, {Nanosecond.Clamp(time.Unix(1<<40, 0)), math.MaxInt64},
		{Second.Cutoff(time.Unix(100, 0), 0), math.MinInt64}, {Second.Cutoff(time.Unix(100, 0), time.Minute), 40},
	} {
		if c[0] != c[1] {
			t.Errorf("got %d, want %d", c[0], c[1])
		}
	}
}
