// Package decimal maps floats that were born as decimals to their digits and
// back. Floats and digits both travel as uint64: IEEE 754 bits and two's
// complement.
//
// Every step is one correctly rounded operation on values in range, so all
// processors compute the same bits.
package decimal

import "math"

// MaxExponent is the largest power of ten that a float64 holds exactly.
const MaxExponent = 22

var powers = [MaxExponent + 1]float64{
	1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11,
	1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
}

// Adding magic to a float below limit in size rounds it to an integer, and
// leaves that integer in the low bits.
const (
	magic     = 3 << 51
	magicBits = 0x4338000000000000
	limit     = 1 << 51
)

// Scale says how digits become a float: digits / 10^Exponent, then rounded to
// float32 if Single is set.
type Scale struct {
	Exponent int
	Single   bool
}

// Digits returns the integer nearest to v * 10^Exponent, or 0 and false if that
// is out of range.
func (s Scale) Digits(v uint64) (uint64, bool) {
	// The conversion forbids fusing this product with the sum below.
	scaled := float64(math.Float64frombits(v) * powers[s.Exponent])
	if math.Abs(scaled) < limit-1 {
		return math.Float64bits(scaled+magic) - magicBits, true
	}
	return 0, false
}

// Float returns the float that digits stand for.
func (s Scale) Float(digits uint64) uint64 {
	v := float64(int64(digits)) / powers[s.Exponent]
	if s.Single {
		v = float64(float32(v))
	}
	return math.Float64bits(v)
}
