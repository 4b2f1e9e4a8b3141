package decimal

import (
	"math"

	"github.com/tsink/tsink-go/codec/internal/kernel"
)

// Costs, in tenths of a bit a value.
const (
	digitCost = 33
	missCost  = 640
)

const (
	// A value this close to a decimal, relative to its size, is that decimal
	// with a few rounding errors on top.
	tolerance = 0x1p-45
	// Digits above this are within tolerance by chance too often.
	trustedDigits = 1 << 41

	singleZeros = 1<<29 - 1 // the bits that a widened float32 leaves clear
	singleSlack = 8         // units in the last place that a sloppy parser may add to it
)

// Search returns the scale that promises the shortest encoding of the floats v,
// judging by about samples of them. It reports false if most fit no scale.
func Search(v []uint64, samples int) (Scale, bool) {
	stride := len(v)/samples | 1 // odd, to miss even periods
	best, cost, ok := search(v, stride, false)
	if cost <= digitCost*2*len(v)/stride {
		return best, ok // too few digits to gain from float32
	}
	narrow, seen := 0, 0
	for i := stride / 2; i < len(v); i, seen = i+stride, seen+1 {
		if (v[i]+singleSlack)&singleZeros <= 2*singleSlack {
			narrow++
		}
	}
	if narrow*4 >= seen*3 {
		if single, c, fits := search(v, stride, true); fits && c < cost {
			return single, true
		}
	}
	return best, ok
}

func search(v []uint64, stride int, single bool) (best Scale, cost int, ok bool) {
	// A value fits from its least exponent until its digits overflow.
	var gained [MaxExponent + 2]int32
	seen, finite, top := 0, 0, 0
	for i := stride / 2; i < len(v); i, seen = i+stride, seen+1 {
		size := math.Abs(math.Float64frombits(v[i]))
		if size <= math.MaxFloat64 {
			finite++
		}
		if e := leastExponent(size, single); e >= 0 {
			gained[e]++
			gained[max(e+1, overflowExponent(size))]--
			top = max(top, e)
		}
	}
	cost = math.MaxInt
	for e, fit := 0, 0; e <= top; e++ {
		fit += int(gained[e])
		if c := fit*e*digitCost + (seen-fit)*(missCost+top*digitCost/2); c < cost {
			best, cost, ok = Scale{Exponent: e, Single: single}, c, fit*2 >= finite
		}
	}
	return best, cost, ok
}

// leastExponent returns the number of decimal places of v, which is not
// negative, or -1.
func leastExponent(v float64, single bool) int {
	const rounder = 1 << 52
	for e, power := range &powers {
		scaled := float64(v * power)
		if !(scaled < kernel.DigitLimit) {
			break
		}
		digits := scaled + rounder - rounder
		miss := math.Abs(scaled - digits)
		if single {
			if miss <= scaled*0x1p-23 && float32(digits/power) == float32(v) {
				return e
			}
		} else if miss <= scaled*tolerance && (scaled < trustedDigits || digits/power == v) {
			return e
		}
	}
	return -1
}

// overflowExponent returns about the least exponent at which v has no digits.
func overflowExponent(v float64) int {
	spareBits := 51 + 1023 - int(math.Float64bits(v)>>52)
	return min(spareBits*3/10+1, MaxExponent+1)
}
