// Package kernel holds the inner loops of the numeric codecs. Each has a
// portable form here and, on amd64 with AVX2 and BMI2, a faster twin that gives
// the same bits. The purego build tag selects the portable forms everywhere.
//
// All integer arithmetic wraps.
package kernel

import (
	"encoding/binary"
	"math"
)

// Adding magic to a float below DigitLimit in size rounds it to an integer and
// leaves that integer in the low bits. Unlike a conversion, this is defined for
// every input, and AVX2 can do it.
const (
	magic     = 3 << 51
	magicBits = 0x4338000000000000

	// DigitLimit bounds the size of the integers that Digits returns.
	DigitLimit = 1<<51 - 1
)

// Digits returns the integer nearest to the float v times power, or 0 and false
// if it is out of range.
func Digits(v uint64, power float64) (uint64, bool) {
	// The conversion forbids fusing this product with the sum below.
	scaled := float64(math.Float64frombits(v) * power)
	if math.Abs(scaled) < DigitLimit {
		return math.Float64bits(scaled+magic) - magicBits, true
	}
	return 0, false
}

// Float returns digits divided by power, rounded to float32 if single is set.
func Float(digits uint64, power float64, single bool) uint64 {
	v := (math.Float64frombits(digits+magicBits) - magic) / power
	if single {
		v = float64(float32(v))
	}
	return math.Float64bits(v)
}

func toFloats(v []uint64, power float64, single bool) {
	for i, digits := range v {
		v[i] = Float(digits, power, single)
	}
}

func toDigits(digits, errs, v []uint64, power float64, single bool) (inexact uint64) {
	for i, x := range v {
		digits[i], _ = Digits(x, power)
		errs[i] = x - Float(digits[i], power, single)
		inexact |= errs[i]
	}
	return inexact
}

func scanFloats(v []uint64, lo, hi, sum float64) (_, _, _ float64, nans int) {
	for _, b := range v {
		x := math.Float64frombits(b)
		sum += x
		if x < lo {
			lo = x
		}
		if x > hi {
			hi = x
		}
		if math.IsNaN(x) {
			nans++
		}
	}
	return lo, hi, sum, nans
}

func ramp(out []uint64, first, step uint64) {
	for i := range out {
		out[i] = first
		first += step
	}
}

func prefixSum(v []uint64, sum uint64) {
	for i, x := range v {
		sum += x
		v[i] = sum
	}
}

func mulAdd(v []uint64, factor, base uint64) {
	for i, x := range v {
		v[i] = base + x*factor
	}
}

func breaks(v []uint64, step uint64) (count int) {
	for i := 1; i < len(v); i++ {
		if v[i]-v[i-1] != step {
			count++
		}
	}
	return count
}

func expand(out, ends, values []uint64, at uint64) {
	for i, end := range ends {
		run := out[:end-at]
		ramp(run, values[i], 0)
		out, at = out[len(run):], end
	}
}

// StreamSize is the size of a Stream: a power of two, so that masking an offset
// keeps it in bounds.
const StreamSize = 16 << 10

// Stream is a copy of a bit stream, with room to load whole words at any
// offset. What lies past the copy is arbitrary: callers check afterwards that
// they did not consume it.
type Stream [StreamSize + 16]byte

// peek returns at least 57 bits from a bit position.
func (s *Stream) peek(pos uint) uint64 {
	return binary.LittleEndian.Uint64(s[pos>>3%StreamSize:]) >> (pos & 7)
}

// peekWide returns 64 bits from a bit position.
func (s *Stream) peekWide(pos uint) uint64 {
	return s.peek(pos) | uint64(s[pos>>3%StreamSize+8])<<1<<(63-pos&7)
}

// NarrowBits is the widest field that one load can fetch.
const NarrowBits = 56

func unpack(out []uint64, s *Stream, pos, width uint, base uint64, zigzag bool) {
	mask := uint64(1)<<width - 1
	for i := range out {
		v := s.peekWide(pos) & mask
		if zigzag {
			v = v>>1 ^ -(v & 1)
		}
		out[i] = base + v
		pos += width
	}
}

// MaxCodeBits is the length of the longest prefix code.
const MaxCodeBits = 11

// Code is a prefix code whose symbols are bins: ranges of integers. A code word
// is followed by the offset of the value in its bin.
type Code struct {
	// Lookup maps the next bits of a stream, under Mask, to bin<<8 plus the
	// length of code word and offset together.
	Lookup [1 << MaxCodeBits]uint16
	Lowest [256]uint64 // of each bin
	Length [256]uint8  // of each bin's code word
	Mask   uint64
	Wide   bool // some word and its offset exceed NarrowBits
}

func decodeBins(out []uint64, s *Stream, pos uint, c *Code) uint {
	for i := range out {
		next := s.peek(pos)
		entry := c.Lookup[next&c.Mask%uint64(len(c.Lookup))]
		total, length := uint(entry&0xff), uint(c.Length[entry>>8])
		if next >>= length & 63; total > NarrowBits {
			next = s.peekWide(pos + length)
		}
		out[i] = c.Lowest[entry>>8] + next&(1<<((total-length)&63)-1)
		pos += total
	}
	return pos
}
