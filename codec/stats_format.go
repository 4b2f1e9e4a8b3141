package codec

import (
	"encoding/binary"
	"math"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec/internal/decimal"
)

// Flags of encoded statistics. Most chunks are constant or monotonic, so most
// of their four values repeat another.
const (
	lastIsFirst = 1 << iota
	minIsFirst
	minIsLast
	maxIsFirst
	maxIsLast
	hasNaNs
	sumIsProduct
	hasExponent

	rawExponent = 0xff // the floats are no short decimals
)

// statsCopies lists, for First, Last, Min and Max, the flags that make it a
// copy of First and of Last.
var statsCopies = [4][2]byte{1: {lastIsFirst}, 2: {minIsFirst, minIsLast}, 3: {maxIsFirst, maxIsLast}}

// AppendStats appends s, without its Count, in a few bytes.
func AppendStats(dst []byte, kind Kind, s Stats) []byte {
	if !kind.Numeric() {
		return dst
	}
	values := [4]uint64{s.First, s.Last, s.Min, s.Max}
	var flags byte
	for i := 1; i < len(values); i++ {
		switch values[i] {
		case s.First:
			flags |= statsCopies[i][0]
		case s.Last:
			flags |= statsCopies[i][1]
		}
	}
	exponent := 0
	if kind == Float {
		exponent = scaleStats(&values, math.Float64bits(s.Sum))
		if math.Float64bits(s.Sum) == math.Float64bits(s.product()) {
			flags |= sumIsProduct
		}
	}
	if s.NaNs != 0 {
		flags |= hasNaNs
	}
	if exponent != 0 {
		dst = append(dst, flags|hasExponent, byte(exponent))
	} else {
		dst = append(dst, flags)
	}
	if s.NaNs != 0 {
		dst = binary.AppendUvarint(dst, uint64(s.NaNs))
	}
	var base uint64
	for i, v := range values {
		switch {
		case flags&(statsCopies[i][0]|statsCopies[i][1]) != 0:
		case exponent == rawExponent:
			dst = binary.LittleEndian.AppendUint64(dst, v)
		default:
			dst = binary.AppendVarint(dst, int64(v-base))
		}
		base = values[0]
	}
	guess := guessSum(&values, s.Count)
	switch {
	case kind != Float:
		dst = binary.AppendVarint(dst, int64(s.SumLo-guess))
		return binary.AppendVarint(dst, int64(s.SumHi))
	case flags&sumIsProduct != 0:
		return dst
	case exponent == rawExponent:
		return binary.LittleEndian.AppendUint64(dst, math.Float64bits(s.Sum))
	}
	scale := decimal.Scale{Exponent: exponent}
	digits, _ := scale.Digits(math.Float64bits(s.Sum))
	dst = binary.AppendVarint(dst, int64(digits-guess))
	return binary.AppendVarint(dst, int64(math.Float64bits(s.Sum)-scale.Float(digits)))
}

// ParseStats reads what AppendStats wrote for a column of count values.
func ParseStats(src []byte, kind Kind, count int) (Stats, error) {
	s := Stats{Count: count}
	in := binio.NewDecoder(src)
	if !kind.Numeric() {
		return s, in.Finish()
	}
	flags, exponent := in.Byte(), 0
	if flags&hasExponent != 0 {
		exponent = int(in.Byte())
		if kind != Float || exponent > decimal.MaxExponent && exponent != rawExponent {
			return Stats{}, binio.Corrupt("", 1, "statistics of %v have exponent %d", kind, exponent)
		}
	}
	if flags&hasNaNs != 0 {
		nans := in.Uvarint()
		if nans > uint64(count) {
			in.Fail("statistics count %d NaNs in %d values", nans, count)
		}
		s.NaNs = int(nans)
	}
	var values [4]uint64
	for i := range values {
		switch {
		case flags&statsCopies[i][0] != 0:
			values[i] = values[0]
		case flags&statsCopies[i][1] != 0:
			values[i] = values[1]
		case exponent == rawExponent:
			values[i] = in.Uint64()
		default:
			values[i] = values[0] + uint64(in.Varint())
		}
	}
	guess := guessSum(&values, count)
	scale := decimal.Scale{Exponent: exponent}
	if kind == Float && exponent != rawExponent {
		for i, v := range values {
			values[i] = scale.Float(v)
		}
	}
	s.First, s.Last, s.Min, s.Max = values[0], values[1], values[2], values[3]
	switch {
	case kind != Float:
		s.SumLo = guess + uint64(in.Varint())
		s.SumHi = uint64(in.Varint())
	case flags&sumIsProduct != 0:
		s.Sum = s.product()
	case exponent == rawExponent:
		s.Sum = math.Float64frombits(in.Uint64())
	default:
		near := scale.Float(guess + uint64(in.Varint()))
		s.Sum = math.Float64frombits(near + uint64(in.Varint()))
	}
	if err := in.Finish(); err != nil {
		return Stats{}, err
	}
	return s, nil
}

// product is the sum of a float column that repeats one round value.
func (s *Stats) product() float64 {
	if p := math.Float64frombits(s.First) * float64(s.Count); !math.IsNaN(p) {
		return p
	}
	return 0
}

// guessSum is the sum if the values lay evenly between Min and Max.
func guessSum(values *[4]uint64, count int) uint64 {
	return values[2]*uint64(count) + (values[3]-values[2])*uint64(count)/2
}

// scaleStats replaces floats by their digits at one exponent, if there is one.
// It takes a few more digits if the sum, which saw the values in between, has them.
func scaleStats(values *[4]uint64, sum uint64) int {
	const moreDigits, nearSum = 3, 1 << 13
	var scale decimal.Scale
	for i, v := range values {
		if i > 0 && v == values[i-1] {
			continue
		}
		own, _, ok := decimal.Exact(v, scale.Exponent)
		if !ok {
			return rawExponent
		}
		scale = own
	}
	for finer := scale; finer.Exponent <= min(scale.Exponent+moreDigits, decimal.MaxExponent); finer.Exponent++ {
		if digits, _ := finer.Digits(sum); sum-finer.Float(digits)+nearSum < 2*nearSum {
			scale = finer
			break
		}
	}
	var digits [4]uint64
	for i, v := range values {
		if digits[i], _ = scale.Digits(v); scale.Float(digits[i]) != v {
			return rawExponent
		}
	}
	*values = digits
	return scale.Exponent
}
