package plot

import (
	"cmp"
	"math"
	"slices"
)

// maxStrokes bounds the memory of a series of any length. It is several times
// the dots across a wide terminal, so that merging strokes does not show.
const maxStrokes = 8192

type point struct {
	t int64
	v float64
}

// stroke stands for a run of points by the four that shape its outline.
type stroke struct {
	first, low, high, last point
	n                      int
}

func (s stroke) join(next stroke) stroke {
	if next.low.v < s.low.v {
		s.low = next.low
	}
	if next.high.v > s.high.v {
		s.high = next.high
	}
	s.last, s.n = next.last, s.n+next.n
	return s
}

// trace is the outline of one series.
type trace struct {
	name    string
	strokes []stroke
	per     int   // points a stroke
	skipped int64 // points with no place on an axis
}

func (tr *trace) add(t int64, v float64) {
	if math.IsNaN(v) || math.IsInf(v, 0) {
		tr.skipped++
		return
	}
	p := point{t, v}
	one := stroke{p, p, p, p, 1}
	if n := len(tr.strokes); n > 0 && tr.strokes[n-1].n < tr.per {
		tr.strokes[n-1] = tr.strokes[n-1].join(one)
		return
	}
	if len(tr.strokes) == maxStrokes {
		for i := range maxStrokes / 2 {
			tr.strokes[i] = tr.strokes[2*i].join(tr.strokes[2*i+1])
		}
		tr.strokes, tr.per = tr.strokes[:maxStrokes/2], tr.strokes[0].n
	}
	tr.strokes = append(tr.strokes, one)
}

// outline returns the points to join, in order of time, and how many they stand for.
func (tr *trace) outline() (points []point, n int) {
	for _, s := range tr.strokes {
		points, n = append(points, s.first, s.low, s.high, s.last), n+s.n
	}
	slices.SortStableFunc(points, func(a, b point) int { return cmp.Compare(a.t, b.t) })
	return points, n
}
