package numeric

import (
	"math/bits"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec/internal/decimal"
	"github.com/tsink/tsink-go/codec/internal/frame"
	"github.com/tsink/tsink-go/codec/internal/kernel"
)

// nearMiss is the largest error, in units of the last place, that is stored as
// a correction. A float further from its digits is an exception.
const nearMiss = 1 << 12

// decimals is a column of floats as digits.
type decimals struct {
	scale        decimal.Scale
	digits, errs []uint64
	near, missed int // how many errs are corrections, and how many exceptions
	errBits      int // of the corrections together
}

func isMiss(err uint64) bool { return err+nearMiss > 2*nearMiss }

func (e *Encoder) floats(dst []byte, v []uint64, depth nesting) []byte {
	if v[0] == v[len(v)-1] && kernel.Breaks(v, 0) == 0 {
		return appendConstant(dst, v[0], true)
	}
	start := len(dst)
	dst, decided := e.trySparse(dst, v, 0, true, depth)
	if decided {
		return dst
	}
	middle := len(dst)
	// The digits have the same runs, so after one attempt they need none.
	return keepShorter(e.denseFloats(dst, v, depth, middle > start), start, middle)
}

func (e *Encoder) denseFloats(dst []byte, v []uint64, depth nesting, triedRuns bool) []byte {
	defer e.release(e.used)
	start := len(dst)
	d, isDecimal := e.toDecimals(v, depth)
	if isDecimal && d.near+d.missed == 0 && !d.doubtful() {
		// Floats and digits match one to one, so the digits make the dictionary.
		return e.appendDecimals(dst, v, &d, depth, triedRuns)
	}
	var dict dictionary
	useDict := false
	if len(v) > short && depth < maxNesting {
		if isDecimal {
			f := e.forecast(d.digits)
			rival := f.size(len(v)) + (d.errBits+4*d.near)/8 + 8*d.missed
			dict, useDict = e.planDictionary(v, true, d.digits, rival)
		} else {
			f := e.forecast(v)
			dict, useDict = e.planDictionary(v, true, nil, f.size(len(v)))
		}
	}
	if useDict {
		dst = e.appendDictionary(dst, &dict)
		if dict.certain && e.effort.margin == 0 {
			return dst
		}
	}
	if isDecimal {
		middle := len(dst)
		dst = keepShorter(e.appendDecimals(dst, v, &d, depth, triedRuns), start, middle)
	}
	if !isDecimal || d.doubtful() {
		middle := len(dst)
		dst = keepShorter(e.appendBinary(dst, v), start, middle)
	}
	return dst
}

// doubtful reports whether the bits of the floats may be shorter than digits.
func (d *decimals) doubtful() bool {
	size := magnitude(d.digits[0]) | magnitude(d.digits[len(d.digits)/2])
	return d.missed > len(d.digits)/4 || d.scale.Exponent > 0 && size > 1<<44 || d.scale.Single && size > 1<<22
}

// toDecimals reports whether most of v are decimals. The result lives in the arena.
func (e *Encoder) toDecimals(v []uint64, depth nesting) (d decimals, ok bool) {
	samples := e.effort.samples / 4
	if len(v) <= short {
		samples = 3
	}
	d.digits, d.errs = e.take(len(v)), e.take(len(v))
	if d.scale, ok = decimal.Search(v, samples); ok {
		d.convert(v)
	} else if len(v) > short {
		return d, false
	}
	// The sample missed something that is common enough to be worth a digit.
	if !ok || d.missed*20 > len(v) {
		scale, fits := decimal.Search(v, max(short, 8*samples))
		if !fits {
			return d, false
		}
		if !ok || scale != d.scale {
			d.scale = scale
			d.convert(v)
		}
	}
	// Exceptions are floats again, and that recursion has to end.
	return d, d.missed < len(v) && (d.missed == 0 || depth <= maxNesting)
}

func (d *decimals) convert(v []uint64) {
	d.near, d.missed, d.errBits = 0, 0, 0
	if d.scale.ToDigits(d.digits, d.errs, v) {
		return
	}
	for i, err := range d.errs {
		if isMiss(err) {
			d.missed++
			// Repeating a neighbour hides the gap from the predictors.
			d.digits[i] = d.digits[max(i-1, 0)]
			continue
		}
		if err != 0 {
			d.near++
		}
		d.errBits += bits.Len64(binio.ZigZag(int64(err)))
	}
	first := 0
	for first < len(v)-1 && isMiss(d.errs[first]) {
		first++
	}
	kernel.Ramp(d.digits[:first], d.digits[first], 0)
}

// appendDecimals appends exceptions over corrections over digits, leaving out
// the layers that are empty. It uses up d.errs.
func (e *Encoder) appendDecimals(dst []byte, v []uint64, d *decimals, depth nesting, triedRuns bool) []byte {
	if d.missed > 0 {
		positions, values := e.take(d.missed)[:0], e.take(d.missed)[:0]
		for i, err := range d.errs {
			if isMiss(err) {
				positions, values = append(positions, uint64(i)), append(values, v[i])
				d.errs[i] = 0
			}
		}
		dst = e.appendPatches(dst, patchReplace, positions, values, depth)
	}
	if d.near > 0 {
		dst = e.part(append(dst, Sum), d.errs, false, min(depth, maxNesting-1))
	}
	id := Decimal
	if d.scale.Single {
		id = SingleDecimal
	}
	if dst = append(dst, header(id, min(d.scale.Exponent, longExponent))); d.scale.Exponent >= longExponent {
		dst = append(dst, byte(d.scale.Exponent))
	}
	if triedRuns && commonStep(d.digits) == 0 {
		return e.denseIntegers(dst, d.digits, depth)
	}
	return e.integers(dst, d.digits, depth)
}

// appendBinary appends floats that are no decimals: their bits as integers,
// which neighbours of one sign and size make close, or XOR if that is shorter.
func (e *Encoder) appendBinary(dst []byte, v []uint64) []byte {
	start := len(dst)
	dst = e.integers(dst, v, maxNesting)
	if middle := len(dst); xorEstimate(v) < middle-start {
		return frame.Shorter(appendXOR(dst, v), start, middle)
	}
	return dst
}
