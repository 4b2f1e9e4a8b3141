package aggregate

import (
	"math"
	"math/bits"

	"github.com/tsink/tsink-go/codec"
)

// Number is a float, with its bits in Lo, or a 128-bit two's complement integer, which
// no sum of 64-bit values overflows. Its State says which.
type Number struct{ Hi, Lo uint64 }

// NumberOf widens a value of a numeric kind.
func NumberOf(kind codec.Kind, v uint64) Number {
	if kind == codec.Int {
		return Number{uint64(int64(v) >> 63), v}
	}
	return Number{0, v}
}

func fromFloat(f float64) Number { return Number{0, math.Float64bits(f)} }

func (n Number) asFloat() float64 { return math.Float64frombits(n.Lo) }

func (n Number) add(o Number) Number {
	lo, carry := bits.Add64(n.Lo, o.Lo, 0)
	return Number{n.Hi + o.Hi + carry, lo}
}

func (n Number) sub(o Number) Number {
	lo, borrow := bits.Sub64(n.Lo, o.Lo, 0)
	return Number{n.Hi - o.Hi - borrow, lo}
}

func (n Number) less(o Number) bool { return int64(n.Hi) < int64(o.Hi) || n.Hi == o.Hi && n.Lo < o.Lo }

// convert returns an integer as a float.
func (n Number) convert() float64 {
	if int64(n.Hi) < 0 {
		return -Number{}.sub(n).convert()
	}
	return math.Ldexp(float64(n.Hi), 64) + float64(n.Lo)
}

func (n Number) fits(kind codec.Kind) bool { return n == NumberOf(kind, n.Lo) }

// sum is a float sum that carries its rounding error along (Neumaier), so that the
// order of the parts hardly matters.
type sum struct{ total, lost float64 }

func (s *sum) add(v float64) {
	t := s.total + v
	if math.Abs(s.total) >= math.Abs(v) {
		s.lost += (s.total - t) + v
	} else {
		s.lost += (v - t) + s.total
	}
	s.total = t
}

func (s sum) value() float64 {
	if math.IsNaN(s.lost) || math.IsInf(s.total, 0) {
		return s.total
	}
	return s.total + s.lost
}
