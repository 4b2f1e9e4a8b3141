package numeric

import (
	"encoding/binary"
	"slices"

	"github.com/tsink/tsink-go/codec/internal/bins"
	"github.com/tsink/tsink-go/codec/internal/decimal"
	"github.com/tsink/tsink-go/codec/internal/frame"
	"github.com/tsink/tsink-go/codec/internal/kernel"
)

// Effort says how much time an Encoder spends on its choices.
type Effort struct {
	samples    int  // values behind a forecast
	tolerance  int  // orders forecast within this many bins.Units of the best are priced in full
	margin     int  // transforms forecast within this many percent of the best are both encoded
	distinct   int  // a dictionary may hold this many percent of the values
	smoothing  bool // try the smooth predictor
	zstd       bool // look for repeated passages
	zstdEffort frame.Effort
}

// The efforts.
var (
	Fast    = &Effort{samples: 64, distinct: 35, zstdEffort: frame.Quick}
	Default = &Effort{samples: 128, tolerance: bins.Unit / 2, margin: 15, distinct: 40, smoothing: true, zstd: true, zstdEffort: frame.Normal}
	Best    = &Effort{samples: 256, tolerance: 2 * bins.Unit, margin: 50, distinct: 70, smoothing: true, zstd: true, zstdEffort: frame.Thorough}
)

// Zstd returns the matching effort for zstd.
func (e *Effort) Zstd() frame.Effort { return e.zstdEffort }

// Encoder chooses codecs and holds their scratch space. The zero value needs
// only SetEffort.
type Encoder struct {
	arena
	effort   *Effort
	seekable bool // the column will be searched, so it gets more anchors
	codes    [2]*bins.Plan
	table    []uint16
	bytes    []byte
}

// nesting counts the transforms above a node. Past maxNesting only leaves
// remain, which bounds the work of encoder and decoder.
type nesting int

const maxNesting = 2

// SetEffort sets the effort for the calls that follow.
func (e *Encoder) SetEffort(effort *Effort) { e.effort = effort }

// Times appends a column of timestamps.
func (e *Encoder) Times(dst []byte, v []uint64) []byte {
	if len(v) == 0 {
		return dst
	}
	start := len(dst)
	if len(v) == 1 {
		dst = appendLine(dst, v[0], 0)
	} else {
		e.seekable = true
		dst = e.integers(dst, v, 0)
		e.seekable = false
	}
	dst[start] = swapTimeID(dst[start])
	return dst
}

// Integers appends a column of signed or unsigned integers.
func (e *Encoder) Integers(dst []byte, v []uint64) []byte {
	if len(v) == 0 {
		return dst
	}
	return e.integers(dst, v, 0)
}

// Floats appends a column of the bits of floats.
func (e *Encoder) Floats(dst []byte, v []uint64) []byte {
	if len(v) == 0 {
		return dst
	}
	return e.floats(dst, v, 0)
}

// column appends v, which is not empty, as floats or as integers.
func (e *Encoder) column(dst []byte, v []uint64, float bool, depth nesting) []byte {
	if float {
		return e.floats(dst, v, depth)
	}
	return e.integers(dst, v, depth)
}

// part is column with a length in front.
func (e *Encoder) part(dst []byte, v []uint64, float bool, depth nesting) []byte {
	dst, start := frame.Open(dst)
	return frame.Close(e.column(dst, v, float, depth), start)
}

func (e *Encoder) integers(dst []byte, v []uint64, depth nesting) []byte {
	if len(v) == 1 {
		return appendConstant(dst, v[0], false)
	}
	step := v[1] - v[0]
	if v[len(v)-1] == v[0]+step*uint64(len(v)-1) && kernel.Breaks(v, step) == 0 {
		if step == 0 {
			return appendConstant(dst, v[0], false)
		}
		return appendLine(dst, v[0], step)
	}
	start := len(dst)
	dst, decided := e.trySparse(dst, v, commonStep(v), false, depth)
	if decided {
		return dst
	}
	middle := len(dst)
	return keepShorter(e.denseIntegers(dst, v, depth), start, middle)
}

// keepShorter is frame.Shorter where the first rival may not have entered.
func keepShorter(dst []byte, start, middle int) []byte {
	if start == middle {
		return dst
	}
	return frame.Shorter(dst, start, middle)
}

// denseIntegers appends a column in which most values are news.
func (e *Encoder) denseIntegers(dst []byte, v []uint64, depth nesting) []byte {
	defer e.release(e.used)
	start, original := len(dst), v
	dst, v = e.appendScale(dst, v)
	if len(v) <= short {
		return e.shortLeaf(dst, v)
	}
	f := e.forecast(v)
	if depth >= maxNesting || e.seekable {
		return e.leaf(dst, v, &f)
	}
	dict, ok := e.planDictionary(original, false, v, f.size(len(v)))
	if !ok {
		return e.leaf(dst, v, &f)
	}
	if dict.certain {
		return e.appendDictionary(dst[:start], &dict)
	}
	dst = e.leaf(dst, v, &f)
	middle := len(dst)
	return frame.Shorter(e.appendDictionary(dst, &dict), start, middle)
}

func appendConstant(dst []byte, v uint64, float bool) []byte {
	if v == 0 {
		return append(dst, header(Constant, constantZero))
	}
	if float {
		if scale, digits, ok := decimal.Exact(v, 0); ok && scale.Exponent == 0 {
			return appendSigned(append(dst, header(Constant, constantWhole)), digits)
		} else if ok && varintSize(digits) < 7 {
			return appendSigned(append(dst, header(Constant, constantDecimal), byte(scale.Exponent)), digits)
		}
	}
	if varintSize(v) < 8 {
		return appendSigned(append(dst, header(Constant, constantVarint)), v)
	}
	return binary.LittleEndian.AppendUint64(append(dst, header(Constant, constantRaw)), v)
}

func appendLine(dst []byte, first, step uint64) []byte {
	a, b, unit := int64(first), int64(step), 0
	for unit < len(thousands)-1 && a%1000 == 0 && b%1000 == 0 {
		a, b, unit = a/1000, b/1000, unit+1
	}
	return binary.AppendVarint(binary.AppendVarint(append(dst, header(Line, unit)), a), b)
}

// slots returns a cleared hash table.
func (e *Encoder) slots(n int) []uint16 {
	e.table = slices.Grow(e.table[:0], n)[:n]
	clear(e.table)
	return e.table
}

// golden spreads the bits of a key over the top of its product.
const golden = 0x9e3779b97f4a7c15
