package codec

import (
	"math"
	"math/bits"

	"github.com/tsink/tsink-go/codec/internal/kernel"
)

// Stats summarizes a column, so that an aggregate need not decode it. Kinds
// that are not numeric have only a Count.
type Stats struct {
	Count int
	// First, Last, Min and Max are bits of the column's kind. The Min and Max
	// of floats ignore NaN, unless every value is one: then both are First.
	First, Last, Min, Max uint64
	// NaNs counts the floats that are NaN.
	NaNs int
	// Sum adds the floats that are not NaN, in order.
	Sum float64
	// SumHi and SumLo are the exact 128-bit sum of an Int (two's complement),
	// Uint or Bool column.
	SumHi, SumLo uint64
}

const signBit = 1 << 63

// Summarize computes the statistics of c.
func Summarize(c Column) Stats {
	s := Stats{Count: c.Len()}
	if s.Count == 0 || !c.Kind.Numeric() {
		return s
	}
	s.First, s.Last = c.Bits[0], c.Bits[s.Count-1]
	switch c.Kind {
	case Float:
		s.addFloats(c.Bits)
	case Int:
		s.addIntegers(c.Bits, signBit)
	default:
		s.addIntegers(c.Bits, 0)
	}
	return s
}

func (s *Stats) addFloats(values []uint64) {
	first, n := math.Float64frombits(s.First), float64(len(values))
	if s.First == s.Last && first == math.Trunc(first) && math.Abs(first)*n < 1<<53 && kernel.Breaks(values, 0) == 0 {
		// No addition would have rounded. A sum starts from 0, so it is never -0.
		s.Min, s.Max = s.First, s.First
		s.Sum += float64(first * n)
		return
	}
	lo, hi, sum, nans := kernel.ScanFloats(values)
	s.Min, s.Max, s.NaNs = firstEqual(values, lo), firstEqual(values, hi), nans
	if nans == len(values) {
		s.Min, s.Max, sum = s.First, s.First, 0
	} else if nans > 0 {
		sum = 0
		for _, b := range values {
			if v := math.Float64frombits(b); !math.IsNaN(v) {
				sum += v
			}
		}
	}
	if s.Sum = sum; math.IsNaN(sum) {
		s.Sum = math.NaN() // processors disagree on the sign of Inf-Inf
	}
}

// firstEqual returns the bits of v. Of 0 and -0, which are equal, it takes the
// one that comes first in values.
func firstEqual(values []uint64, v float64) uint64 {
	if v == 0 {
		for _, b := range values {
			if b&^signBit == 0 {
				return b
			}
		}
	}
	return math.Float64bits(v)
}

// addIntegers works on values+bias, which orders signed values as unsigned.
func (s *Stats) addIntegers(values []uint64, bias uint64) {
	var lo, hi, sumHi, sumLo, carry uint64
	lo = math.MaxUint64
	for _, v := range values {
		v ^= bias
		lo, hi = min(lo, v), max(hi, v)
		sumLo, carry = bits.Add64(sumLo, v, 0)
		sumHi += carry
	}
	biasHi, biasLo := bits.Mul64(bias, uint64(len(values)))
	s.SumLo, carry = bits.Sub64(sumLo, biasLo, 0)
	s.SumHi = sumHi - biasHi - carry
	s.Min, s.Max = lo^bias, hi^bias
}
