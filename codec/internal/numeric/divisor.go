package numeric

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// divisor divides by multiplication, which works only for exact multiples and
// so tests for them too.
type divisor struct {
	value   uint64
	twos    int
	inverse uint64 // of the odd part, modulo 2^64
	limit   uint64 // the largest quotient
}

func newDivisor(value uint64) divisor {
	twos := bits.TrailingZeros64(value)
	odd := value >> twos
	inverse := odd*3 ^ 2 // right in five bits, and each round doubles them
	for range 4 {
		inverse *= 2 - odd*inverse
	}
	return divisor{value: value, twos: twos, inverse: inverse, limit: math.MaxUint64 / value}
}

func (d *divisor) divides(x uint64) bool { return bits.RotateLeft64(x*d.inverse, -d.twos) <= d.limit }

func magnitude(x uint64) uint64 {
	sign := uint64(int64(x) >> 63)
	return (x ^ sign) - sign
}

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

// commonDivisor returns the greatest that divides every signed distance from v[0].
func commonDivisor(v []uint64) (d divisor, ok bool) {
	for _, x := range v[1:] {
		distance := magnitude(x - v[0])
		if distance == 0 || ok && d.divides(distance) {
			continue
		}
		g := gcd(distance, d.value)
		if g == 1 {
			return d, false
		}
		d, ok = newDivisor(g), true
	}
	return d, ok
}

// appendScale starts a Scaled node if that saves more than it takes, and
// returns the column that is left to append.
func (e *Encoder) appendScale(dst []byte, v []uint64) (out []byte, rest []uint64) {
	d, ok := commonDivisor(v)
	if !ok || (bits.Len64(d.value)-1)*(len(v)-1) <= 8*(2+varintSize(d.value)) {
		return dst, v
	}
	rest = e.take(len(v))
	for i, x := range v {
		rest[i] = uint64(int64(x-v[0])>>(d.twos&63)) * d.inverse
	}
	// A base that is a multiple too is stored as its quotient.
	base, flags := v[0], 0
	if d.divides(magnitude(base)) {
		base, flags = uint64(int64(base)>>d.twos)*d.inverse, 1
	}
	return appendSigned(binary.AppendUvarint(append(dst, header(Scaled, flags)), d.value), base), rest
}
