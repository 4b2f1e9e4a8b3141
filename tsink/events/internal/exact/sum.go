// Package exact adds integers and floats without rounding, so that a sum does not
// depend on the order of its terms or on how they were split among workers.
package exact

import (
	"encoding/binary"
	"math/big"
	"math/bits"

	"github.com/tsink/tsink-go/binio"
)

const (
	one      = 1075 // the bit that is worth 1; bit 1 is the least float
	maxLimbs = 72
	// A limb takes 32 bits of each term, so it has room for this many and a merge.
	maxLoad = 1 << 29
)

// Sum is a fixed-point number that covers only the bits its terms have touched. The
// zero value is 0. A copy shares memory with the original.
type Sum struct {
	base  int32 // limbs[i] is worth 2^(32*(base+i)-one)
	load  int32 // terms since the last carry
	limbs []int64
}

// AddInt adds v.
func (s *Sum) AddInt(v int64) {
	neg := v >> 63
	s.add(uint64(v^neg-neg), one, neg)
}

// AddFloat adds the finite float with the given bits.
func (s *Sum) AddFloat(b uint64) {
	m, exp := b&(1<<52-1), uint(b>>52&0x7ff)
	if exp != 0 {
		m |= 1 << 52
	}
	s.add(m, max(exp, 1), int64(b)>>63)
}

// add adds m shifted up to a bit, negated if neg is -1.
func (s *Sum) add(m uint64, bit uint, neg int64) {
	if m == 0 {
		return
	}
	at := int(bit / 32)
	if i := at - int(s.base); i < 0 || i+3 > len(s.limbs) {
		s.cover(at, at+3)
	}
	hi, lo := bits.Mul64(m, 1<<(bit%32))
	l := s.limbs[at-int(s.base):][:3]
	l[0] += int64(uint32(lo)) ^ neg - neg
	l[1] += int64(lo>>32) ^ neg - neg
	l[2] += int64(hi) ^ neg - neg
	if s.load++; s.load >= maxLoad {
		s.carry()
	}
}

// cover widens the sum to the limbs [from, to).
func (s *Sum) cover(from, to int) {
	if len(s.limbs) == 0 {
		s.base = int32(from)
	}
	from, to = min(from, int(s.base)), max(to, int(s.base)+len(s.limbs))
	if to-from > len(s.limbs) {
		limbs := make([]int64, to-from)
		copy(limbs[int(s.base)-from:], s.limbs)
		s.base, s.limbs = int32(from), limbs
	}
}

// carry brings every limb back into 32 bits, with a sign.
func (s *Sum) carry() {
	var c int64
	for i, l := range s.limbs {
		s.limbs[i], c = (l+c)%(1<<32), (l+c)/(1<<32)
	}
	if c != 0 {
		s.limbs = append(s.limbs, c)
	}
	s.load = 1
}

// Merge adds o.
func (s *Sum) Merge(o *Sum) {
	if len(o.limbs) == 0 {
		return
	}
	s.cover(int(o.base), int(o.base)+len(o.limbs))
	for i, l := range o.limbs {
		s.limbs[int(o.base-s.base)+i] += l
	}
	if s.load += o.load; s.load >= maxLoad {
		s.carry()
	}
}

func (s *Sum) value() *big.Float {
	var n, limb big.Int
	for i := len(s.limbs) - 1; i >= 0; i-- {
		n.Add(n.Lsh(&n, 32), limb.SetInt64(s.limbs[i]))
	}
	f := new(big.Float).SetInt(&n)
	return f.SetMantExp(f, 32*int(s.base)-one)
}

// Int returns a sum of integers, and whether it fits.
func (s *Sum) Int() (int64, bool) {
	v, accuracy := s.value().Int64()
	return v, accuracy == big.Exact
}

// Float returns the float nearest to the sum, which may be infinite.
func (s *Sum) Float() float64 {
	f, _ := s.value().Float64()
	return f
}

// Mean returns the sum divided by n, which is positive.
func (s *Sum) Mean(n int64) float64 {
	f, _ := new(big.Float).SetPrec(53).Quo(s.value(), new(big.Float).SetInt64(n)).Float64()
	return f
}

// Append appends what Parse reads.
func (s *Sum) Append(dst []byte) []byte {
	s.carry()
	dst = binary.AppendUvarint(append(dst, byte(s.base)), uint64(len(s.limbs)))
	for _, l := range s.limbs {
		dst = binary.AppendVarint(dst, l)
	}
	return dst
}

// Parse reads a sum.
func Parse(d *binio.Decoder) Sum {
	s := Sum{base: int32(d.Byte()), load: 1, limbs: make([]int64, d.Count(1))}
	if int(s.base)+len(s.limbs) > maxLimbs {
		d.Fail("a sum is out of range")
		return Sum{}
	}
	for i := range s.limbs {
		s.limbs[i] = d.Varint()
	}
	return s
}
