package kernel

import "math"

// lanes is the number of values in a vector. The vector loops take whole
// vectors and leave the rest to the portable ones.
const lanes = 4

// vectorPart returns how many of n values the vector loops should take.
func vectorPart(n int) int {
	if !accelerated {
		return 0
	}
	return n &^ (lanes - 1)
}

// ToFloats replaces each element by its Float.
func ToFloats(v []uint64, power float64, single bool) {
	n := vectorPart(len(v))
	if n > 0 {
		toFloatsAVX2(v[:n], power, single)
	}
	toFloats(v[n:], power, single)
}

// ToDigits stores the Digits of each float of v, and in errs what must be added
// to the bits of their Float to get v back. It reports whether all errs are 0.
func ToDigits(digits, errs, v []uint64, power float64, single bool) (exact bool) {
	var inexact uint64
	n := vectorPart(len(v))
	if n > 0 {
		inexact = toDigitsAVX2(digits[:n], errs[:n], v[:n], power, single)
	}
	return inexact|toDigits(digits[n:], errs[n:], v[n:], power, single) == 0
}

// ScanFloats returns the least and the greatest of the floats that are not NaN
// (a zero with either sign), the sum of all in order, and the number of NaNs.
func ScanFloats(v []uint64) (lo, hi, sum float64, nans int) {
	lo, hi = math.Inf(1), math.Inf(-1)
	n := vectorPart(len(v))
	if n > 0 {
		lo, hi, sum, nans = scanFloatsAVX2(v[:n], lo, hi)
	}
	lo, hi, sum, more := scanFloats(v[n:], lo, hi, sum)
	return lo, hi, sum, nans + more
}

// Ramp sets out[i] to first + i*step.
func Ramp(out []uint64, first, step uint64) {
	n := vectorPart(len(out))
	if n > 0 {
		rampAVX2(out[:n], first, step)
	}
	ramp(out[n:], first+uint64(n)*step, step)
}

// PrefixSum replaces each element by sum plus all elements up to itself.
func PrefixSum(v []uint64, sum uint64) {
	n := vectorPart(len(v))
	if n > 0 {
		prefixSumAVX2(v[:n], sum)
		sum = v[n-1]
	}
	prefixSum(v[n:], sum)
}

// MulAdd replaces each element x by base + x*factor.
func MulAdd(v []uint64, factor, base uint64) {
	n := vectorPart(len(v))
	if n > 0 {
		mulAddAVX2(v[:n], factor, base)
	}
	mulAdd(v[n:], factor, base)
}

// Breaks counts the elements that differ from the one before by other than step.
func Breaks(v []uint64, step uint64) (count int) {
	n := vectorPart(max(len(v)-1, 0))
	if n > 0 {
		count = breaksAVX2(v[:n+1], step)
	}
	return count + breaks(v[n:], step)
}

// Expand fills out, whose first element has index at, with values[i] up to
// index ends[i]. The ends must ascend strictly from above at to at+len(out).
func Expand(out, ends, values []uint64, at uint64) {
	// The vector loop writes past the end of a run, so it stops short of out's.
	const overshoot = 2 * lanes
	n := len(ends)
	for n > 0 && ends[n-1]-at+overshoot > uint64(len(out)) {
		n--
	}
	if !accelerated {
		expand(out, ends, values, at)
		return
	}
	if n > 0 {
		expandAVX2(out, ends[:n], values[:n], at)
		out, at = out[ends[n-1]-at:], ends[n-1]
	}
	for i := n; i < len(ends); i++ {
		Ramp(out[:ends[i]-at], values[i], 0)
		out, at = out[ends[i]-at:], ends[i]
	}
}

// Unpack reads fields of width bits from byte offset at of s, undoes their
// zigzag coding if asked, and adds base.
func Unpack(out []uint64, s *Stream, at, width uint, base uint64, zigzag bool) {
	n := vectorPart(len(out))
	if n > 0 && width <= NarrowBits && at+uint(n)*width/8 < StreamSize {
		unpackAVX2(out[:n], &s[at], width, base, zigzag)
	} else {
		n = 0
	}
	unpack(out[n:], s, at*8+uint(n)*width, width, base, zigzag)
}

// SecondStream is the offset in a Stream of the second input of DecodeBinsPair.
const SecondStream = StreamSize / 2

// fitsBMI2 reports whether the BMI2 loops can decode n values of c. They check
// no bounds, so n words of any length must stay within half a Stream.
func fitsBMI2(n int, c *Code) bool { return accelerated && !c.Wide && n > 0 && n < SecondStream/8 }

// DecodeBins fills out from the start of s, and returns the bits it consumed.
// c must be complete: every entry of Lookup under Mask describes a bin.
func DecodeBins(out []uint64, s *Stream, c *Code) uint {
	if fitsBMI2(len(out), c) {
		return decodeBinsBMI2(out, s, c)
	}
	return decodeBins(out, s, 0, c)
}

// DecodeBinsPair is DecodeBins into a and, from SecondStream, into b, which is
// as long. One stream alone leaves the processor waiting for each word's length.
func DecodeBinsPair(a, b []uint64, s *Stream, c *Code) (bitsA, bitsB uint) {
	if b = b[:len(a)]; fitsBMI2(len(a), c) {
		bitsA, bitsB = decodeBinsPairBMI2(a, b, s, c)
	} else {
		bitsA, bitsB = decodeBins(a, s, 0, c), decodeBins(b, s, SecondStream*8, c)
	}
	return bitsA, bitsB - SecondStream*8
}
