// Package numeric encodes columns of 64-bit words: timestamps, integers, and
// the bits of floats.
//
// An encoded column is a small tree. Inner nodes take a column apart into
// simpler ones (runs into ends and values, floats into digits and corrections)
// and leaves store what is left. Every node decodes any range of its values
// without decoding all. All arithmetic wraps, so no input is too extreme.
//
// docs/format/codecs.md draws the bytes.
package numeric

import "encoding/binary"

// MaxPoints is the longest column.
const MaxPoints = 65535

// ID names a codec. It is the low five bits of a node's first byte; the other
// three are flags that belong to the codec.
type ID = byte

// The codecs. Those of blob columns are listed to keep the numbers in one place.
const (
	XOR ID = iota + 1
	ZigZagPacked
	Packed
	Constant
	Bools
	Blobs
	Line
	DeltaOfDelta
	Varints
	Binned
	Scaled
	Runs
	Patched
	Sum
	Dictionary
	Decimal
	SingleDecimal
	Zstd
	Histograms

	idBits = 5
	idMask = 1<<idBits - 1
)

func header(id ID, flags int) byte { return id | byte(flags)<<idBits }

// swapTimeID converts between the first byte of a node and that of a timestamp
// column, where Line, DeltaOfDelta and Varints are codecs 1, 2 and 3.
func swapTimeID(first byte) byte {
	const distance = Line - XOR
	switch id := first & idMask; {
	case id >= XOR && id <= Packed:
		return first + distance
	case id >= Line && id <= Varints:
		return first - distance
	}
	return first
}

// Flags of Constant.
const (
	constantZero = iota
	constantVarint
	constantRaw
	constantWhole
	constantDecimal
)

// Flags of Patched.
const (
	patchAdd = iota
	patchReplace
)

// longExponent in the flags of Decimal means that a byte holds the exponent.
const longExponent = 7

// thousands are the units that the flags of Line choose from.
var thousands = [...]int64{1, 1e3, 1e6, 1e9}

func appendSigned(dst []byte, v uint64) []byte { return binary.AppendVarint(dst, int64(v)) }

func appendCount(dst []byte, n int) []byte { return binary.AppendUvarint(dst, uint64(n)) }

// arena lends scratch columns in stack order: note used, take, and put it back.
type arena struct {
	words []uint64
	used  int
}

// take returns n words of arbitrary content.
func (a *arena) take(n int) []uint64 {
	start := a.used
	if a.used += n; a.used > len(a.words) {
		a.words = make([]uint64, 2*a.used) // earlier loans keep the old array alive
	}
	return a.words[start:a.used:a.used]
}

func (a *arena) release(used int) { a.used = used }
