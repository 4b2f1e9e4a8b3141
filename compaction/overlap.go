package compaction

import (
	"slices"

	"github.com/tsink/tsink-go/codec"
)

// resolve works on the overlap of the earliest piece s with others, the first of
// which starts at next. It reports whether that gave a piece.
func (m *Merger) resolve(s *stream, next int64) bool {
	end, uniform := s.max, s.kind.Numeric()
	for _, o := range m.active {
		if o.min <= s.max {
			if !o.decoded {
				m.err = o.decode()
				return false
			}
			end, uniform = min(end, o.max), uniform && o.kind == s.kind
		}
	}
	switch {
	case uniform:
		m.mergeNumbers(end, s.kind)
	case s.min < next:
		m.times, m.values = s.take(below(s.times, next))
	default: // several start here: drop the point of the lowest rank
		m.active[slices.IndexFunc(m.active, func(o *stream) bool { return o.min == next })].take(1)
		return false
	}
	return true
}

type numbers struct {
	times []int64
	bits  []uint64
}

// mergeNumbers makes one piece of all points up to end. Interleaved streams would
// otherwise give pieces of a point each.
func (m *Merger) mergeNumbers(end int64, kind codec.Kind) {
	var sum numbers
	turn := 0
	for _, s := range m.active {
		if s.min > end {
			continue
		}
		times, values := s.take(upTo(s.times, end))
		if sum.times == nil {
			sum = numbers{times, values.Bits}
			continue
		}
		m.merged[turn].overlay(sum, numbers{times, values.Bits})
		sum, turn = m.merged[turn], 1-turn
	}
	m.times, m.values = sum.times, codec.Column{Kind: kind, Bits: sum.bits}
}

// overlay sets out to the points of both, newer winning.
func (out *numbers) overlay(older, newer numbers) {
	size := len(older.times) + len(newer.times)
	times, bits := slices.Grow(out.times[:0], size)[:size], slices.Grow(out.bits[:0], size)[:size]
	i, j, n := 0, 0, 0
	for ; i < len(older.times) && j < len(newer.times); n++ {
		a, b := older.times[i], newer.times[j]
		v, w := older.bits[i], newer.bits[j]
		var di, dj int
		if a <= b {
			di = 1
		}
		if b <= a {
			v, dj = w, 1
		}
		times[n], bits[n], i, j = min(a, b), v, i+di, j+dj
	}
	out.times = append(append(times[:n], older.times[i:]...), newer.times[j:]...)
	out.bits = append(append(bits[:n], older.bits[i:]...), newer.bits[j:]...)
}
