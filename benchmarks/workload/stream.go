package workload

import (
	"cmp"
	"math/rand/v2"
	"slices"
)

// Order is the order in which a Stream sends its points.
type Order int

// The orders.
const (
	// InOrder sends one step after the other.
	InOrder Order = iota
	// Late holds a fifth of the points back, each by up to a quarter of the stream.
	Late
	// Shuffled sends the points in random order.
	Shuffled
)

// Stream is the points that one writer sends.
type Stream struct {
	set          *Set
	from, to     int
	series, step int
	arranged     []Point
}

// Stream returns the share of one writer among several. Writers have no series in
// common, so each series arrives in the stream's order.
func (s *Set) Stream(writer, writers int) *Stream {
	bound := func(w int) int { return (s.Series*w + writers - 1) / writers }
	return &Stream{set: s, from: bound(writer), to: bound(writer + 1), series: bound(writer)}
}

// Next returns up to cap(buf) points, which are valid until the next call, and none
// at the end.
func (s *Stream) Next(buf []Point) []Point {
	if n := min(cap(buf), len(s.arranged)); n > 0 {
		buf, s.arranged = s.arranged[:n], s.arranged[n:]
		return buf
	}
	buf = buf[:0]
	for s.step < s.set.Steps && len(buf) < cap(buf) {
		if s.series == s.to {
			s.series, s.step = s.from, s.step+1
			continue
		}
		if t, v := s.set.cell(s.series, s.step); t != absent {
			buf = append(buf, Point{s.series, t, v})
		}
		s.series++
	}
	return buf
}

// Arrange computes the whole stream now, in the given order, so that sending costs
// the same in every order. It is called before Next, and takes 24 bytes a point.
func (s *Stream) Arrange(order Order) {
	points := s.Next(make([]Point, (s.to-s.from)*s.set.Steps))
	random := rand.New(rand.NewPCG(1, uint64(s.from)))
	switch order {
	case Shuffled:
		random.Shuffle(len(points), func(i, j int) { points[i], points[j] = points[j], points[i] })
	case Late:
		points = delay(points, s.to-s.from, random)
	}
	s.arranged = points
}

// delay holds points back for over two steps, so that they are behind their series.
func delay(points []Point, width int, random *rand.Rand) []Point {
	type held struct{ due, index int }
	var late []held
	isLate := make([]bool, len(points))
	for i := range points {
		if isLate[i] = random.IntN(5) == 0; isLate[i] {
			late = append(late, held{i + 2*width + random.IntN(len(points)/4+1), i})
		}
	}
	slices.SortFunc(late, func(a, b held) int { return cmp.Compare(a.due, b.due) })
	out := make([]Point, 0, len(points))
	for i := 0; len(out) < len(points); i++ {
		for ; len(late) > 0 && late[0].due < i; late = late[1:] {
			out = append(out, points[late[0].index])
		}
		if i < len(points) && !isLate[i] {
			out = append(out, points[i])
		}
	}
	return out
}
