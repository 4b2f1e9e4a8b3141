package codec

import (
	"unsafe"

	"github.com/tsink/tsink-go/codec/internal/numeric"
)

// Level trades encoding time for size. A Decoder need not know it.
type Level uint8

// The levels.
const (
	// Default compares the codecs whose estimates are close.
	Default Level = iota
	// Fast trusts its first estimate.
	Fast
	// Best samples more and compares more.
	Best
)

func (l Level) effort() *numeric.Effort {
	switch l {
	case Fast:
		return numeric.Fast
	case Best:
		return numeric.Best
	default:
		return numeric.Default
	}
}

// Encoder encodes columns. The zero value is ready.
//
// An empty column takes no bytes. The caller has to split a column of over
// MaxPoints values: it gets no bytes either, and a Decoder refuses its length.
type Encoder struct {
	Level Level

	numbers    numeric.Encoder
	blobs      blobScratch
	histograms *histogramEncoder
}

// Times appends the encoding of ts, which may be in any order, to dst.
func (e *Encoder) Times(dst []byte, ts []int64) []byte {
	if len(ts) > MaxPoints {
		return dst
	}
	e.numbers.SetEffort(e.Level.effort())
	return e.numbers.Times(dst, asWords(ts))
}

// Values appends the encoding of c to dst.
func (e *Encoder) Values(dst []byte, c Column) []byte {
	e.numbers.SetEffort(e.Level.effort())
	switch {
	case c.Len() == 0 || c.Len() > MaxPoints:
		return dst
	case c.Kind == Float:
		return e.numbers.Floats(dst, c.Bits)
	case c.Kind.Numeric():
		return e.numbers.Integers(dst, c.Bits)
	case c.Kind == Hist:
		return e.appendHistograms(dst, c.Blobs)
	default:
		return e.appendBlobs(dst, c.Blobs, c.Kind == String)
	}
}

// asWords views timestamps as the words that the numeric codecs work on, which
// saves a copy in each direction.
func asWords(ts []int64) []uint64 {
	return unsafe.Slice((*uint64)(unsafe.Pointer(unsafe.SliceData(ts))), len(ts)) //nolint:gosec // same size and alignment
}
