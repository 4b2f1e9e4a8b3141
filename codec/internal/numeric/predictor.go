package numeric

import "github.com/tsink/tsink-go/codec/internal/kernel"

// predictor is how a leaf guesses a value from those before it. The leaf
// stores residuals: what the guesses miss by.
type predictor struct {
	order int
	shift uint // of smooth
}

// The orders. Up to slope, the residuals are differences of that order.
const (
	level = iota
	delta
	slope
	// smooth guesses a moving average that follows 1/2^shift of each residual.
	// It suits noise around a level that drifts.
	smooth

	maxShift = 7
)

// seeds returns how many leading values of a block of n have no residual.
func (p predictor) seeds(n int) int {
	if p.order == smooth {
		return min(n, 1)
	}
	return min(n, p.order)
}

// residuals appends those of one block to dst, which has room.
func (p predictor) residuals(dst, v []uint64) []uint64 {
	out := dst[len(dst):][:len(v)-p.seeds(len(v))]
	next := v[len(v)-len(out):]
	switch p.order {
	case level:
		copy(out, v)
	case delta:
		v = v[:len(next)]
		for i, x := range next {
			out[i] = x - v[i]
		}
	case slope:
		for i, x := range next {
			out[i] = x - 2*v[i+1] + v[i]
		}
	case smooth:
		guess, half := v[0], uint64(1)<<p.shift>>1
		for i, x := range next {
			out[i] = x - guess
			guess += uint64(int64(x-guess+half) >> (p.shift & maxShift))
		}
	}
	return dst[:len(dst)+len(out)]
}

// restore turns a block back into values. It starts with its seeds (a value,
// then for slope a difference) and goes on with residuals.
func (p predictor) restore(v []uint64) {
	switch p.order {
	case slope:
		kernel.PrefixSum(v[1:], 0)
		fallthrough
	case delta:
		kernel.PrefixSum(v[1:], v[0])
	case smooth:
		guess, half := v[0], uint64(1)<<p.shift>>1
		v = v[1:]
		for i, r := range v {
			v[i] = guess + r
			guess += uint64(int64(r+half) >> (p.shift & maxShift))
		}
	}
}
