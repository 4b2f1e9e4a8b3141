package codec

import (
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec/internal/frame"
	"github.com/tsink/tsink-go/codec/internal/numeric"
)

// Decoder decodes columns. The zero value is ready. Its errors are
// [binio.CorruptionError]s with offsets into src; after one, dst has its former
// length.
type Decoder struct {
	numbers    numeric.Decoder
	blobs      blobScratch
	histograms *histogramDecoder
}

// checkRange blames the data, because counts and ranges come from an index.
func checkRange(n, from, to int) error {
	if from < 0 || from > to || to > n || n > MaxPoints {
		return binio.Corrupt("", 0, "no values [%d, %d) in a column of %d (at most %d)", from, to, n, MaxPoints)
	}
	return nil
}

// extend lengthens s by n elements of arbitrary content.
func extend[T any](s []T, n int) []T { return slices.Grow(s, n)[:len(s)+n] }

// Times appends all n timestamps of src to dst.
func (d *Decoder) Times(dst []int64, src []byte, n int) ([]int64, error) {
	if err := checkRange(n, 0, n); err != nil || n == 0 {
		return dst, err
	}
	out := extend(dst, n)
	if err := d.numbers.Times(asWords(out[len(dst):]), src); err != nil {
		return dst, err
	}
	return out, nil
}

// TimesBetween appends to dst those of the n ascending timestamps of src that
// are in [lo, hi]. from is the index of the first, or of where it would be.
func (d *Decoder) TimesBetween(dst []int64, src []byte, n int, lo, hi int64) (out []int64, from int, err error) {
	if err := checkRange(n, 0, n); err != nil || n == 0 {
		return dst, 0, err
	}
	found, from, err := d.numbers.TimesBetween(src, n, lo, hi)
	out = extend(dst, len(found))
	copy(asWords(out[len(dst):]), found)
	return out, from, err
}

// Values appends values [from, to) of the n in src to dst, whose Kind must be
// the one they were encoded with.
//
// Blobs are new memory that the caller may keep. Equal values of a String column
// may share their bytes.
func (d *Decoder) Values(dst *Column, src []byte, n, from, to int) error {
	if err := checkRange(n, from, to); err != nil || from == to {
		return err
	}
	if dst.Kind.Numeric() {
		out := extend(dst.Bits, to-from)
		err := d.numbers.Values(out[len(dst.Bits):], src, n, from)
		if err == nil {
			dst.Bits = out
		}
		return err
	}
	in, out := frame.NewReader(src), extend(dst.Blobs, to-from)
	var err error
	if dst.Kind == Hist && len(src) > 0 && src[0] == numeric.Histograms {
		err = d.decodeHistograms(out[len(dst.Blobs):], in, n, from)
	} else {
		err = d.decodeBlobs(out[len(dst.Blobs):], in, n, from, dst.Kind == String)
	}
	if err == nil {
		dst.Blobs = out
	}
	return err
}
