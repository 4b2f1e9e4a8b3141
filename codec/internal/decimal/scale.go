// Package decimal maps floats that were born as decimals to their digits and
// back. Floats and digits both travel as uint64: IEEE 754 bits and two's
// complement.
//
// Every step is one correctly rounded operation on values in range, so all
// processors compute the same bits.
package decimal

import "github.com/tsink/tsink-go/codec/internal/kernel"

// MaxExponent is the largest power of ten that a float64 holds exactly.
const MaxExponent = 22

var powers = [MaxExponent + 1]float64{
	1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11,
	1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
}

// Scale says how digits become a float: digits / 10^Exponent, then rounded to
// float32 if Single is set.
type Scale struct {
	Exponent int
	Single   bool
}

// Digits returns the integer nearest to v * 10^Exponent, or 0 and false if that
// is out of range.
func (s Scale) Digits(v uint64) (uint64, bool) { return kernel.Digits(v, powers[s.Exponent]) }

// Float returns the float that digits stand for.
func (s Scale) Float(digits uint64) uint64 { return kernel.Float(digits, powers[s.Exponent], s.Single) }

// ToFloats replaces digits by the floats they stand for.
func (s Scale) ToFloats(v []uint64) { kernel.ToFloats(v, powers[s.Exponent], s.Single) }

// ToDigits stores the digits of each float of v, and in errs what must be added
// to the bits of their Float to get v back. It reports whether all errs are 0.
func (s Scale) ToDigits(digits, errs, v []uint64) (exact bool) {
	return kernel.ToDigits(digits, errs, v, powers[s.Exponent], s.Single)
}

// Exact returns the smallest scale, of at least that exponent, at which v has
// digits that give it back.
func Exact(v uint64, exponent int) (s Scale, digits uint64, ok bool) {
	for s.Exponent = exponent; s.Exponent <= MaxExponent; s.Exponent++ {
		if digits, ok = s.Digits(v); !ok || s.Float(digits) == v {
			return s, digits, ok
		}
	}
	return Scale{}, 0, false
}
