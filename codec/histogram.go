package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/tsink/tsink-go/binio"
)

// ResetHint says whether a histogram follows a counter reset. The numbers are
// those of Prometheus' CounterResetHint.
type ResetHint uint8

// The reset hints.
const (
	ResetUnknown ResetHint = iota
	ResetYes
	ResetNo
	ResetGauge
)

// CustomBucketsSchema is the Schema of a histogram whose bucket bounds are its
// CustomValues.
const CustomBucketsSchema = -53

// Span is a run of Length buckets that starts Offset after the previous span's
// end, or at index Offset if it is the first.
type Span struct {
	Offset int32
	Length uint32
}

// Histogram is a Prometheus native histogram. It has the fields of both
// histogram.Histogram and histogram.FloatHistogram; Float says which counts are
// in use, and the others must be empty.
type Histogram struct {
	ResetHint     ResetHint
	Schema        int32
	ZeroThreshold float64
	Sum           float64
	PositiveSpans []Span
	NegativeSpans []Span
	CustomValues  []float64

	// Integer counts. Each bucket is the difference from the one before it.
	Count           uint64
	ZeroCount       uint64
	PositiveBuckets []int64
	NegativeBuckets []int64

	// Float counts. Each bucket is absolute.
	Float                bool
	FloatCount           float64
	FloatZeroCount       float64
	PositiveFloatBuckets []float64
	NegativeFloatBuckets []float64
}

const floatHistogram = 1 // in the layout's flags

// AppendBinary appends h, bit for bit. It fails if the spans do not cover
// exactly the buckets, or if h has counts of the type that Float rules out.
func (h *Histogram) AppendBinary(dst []byte) ([]byte, error) {
	if err := h.check(); err != nil {
		return dst, err
	}
	dst = h.appendLayout(dst)
	dst = appendFloats(append(dst, byte(h.ResetHint)), h.Sum)
	if h.Float {
		dst = appendFloats(dst, h.FloatCount, h.FloatZeroCount)
		dst = appendFloats(dst, h.PositiveFloatBuckets...)
		return appendFloats(dst, h.NegativeFloatBuckets...), nil
	}
	dst = binary.AppendUvarint(dst, h.Count)
	dst = binary.AppendUvarint(dst, h.ZeroCount)
	for _, side := range [][]int64{h.PositiveBuckets, h.NegativeBuckets} {
		for _, delta := range side {
			dst = binary.AppendVarint(dst, delta)
		}
	}
	return dst, nil
}

// UnmarshalBinary replaces h by the histogram in data. It shares no memory with
// data or with h's former slices.
func (h *Histogram) UnmarshalBinary(data []byte) error {
	var fresh Histogram
	if err := fresh.parse(data); err != nil {
		return err
	}
	*h = fresh
	return nil
}

func (h *Histogram) check() error {
	positive, negative := len(h.PositiveBuckets), len(h.NegativeBuckets)
	floatPositive, floatNegative := len(h.PositiveFloatBuckets), len(h.NegativeFloatBuckets)
	if h.Float {
		if h.Count|h.ZeroCount != 0 || positive+negative != 0 {
			return errors.New("float histogram has integer counts")
		}
		positive, negative = floatPositive, floatNegative
	} else if math.Float64bits(h.FloatCount)|math.Float64bits(h.FloatZeroCount) != 0 || floatPositive+floatNegative != 0 {
		return errors.New("integer histogram has float counts")
	}
	if n := spanned(h.PositiveSpans); n != uint64(positive) {
		return fmt.Errorf("histogram has %d positive buckets but its spans cover %d", positive, n)
	}
	if n := spanned(h.NegativeSpans); n != uint64(negative) {
		return fmt.Errorf("histogram has %d negative buckets but its spans cover %d", negative, n)
	}
	return nil
}

func spanned(spans []Span) (buckets uint64) {
	for _, s := range spans {
		buckets += uint64(s.Length)
	}
	return buckets
}

// appendLayout appends the fields that seldom change within a series.
func (h *Histogram) appendLayout(dst []byte) []byte {
	var flags byte
	if h.Float {
		flags = floatHistogram
	}
	dst = binary.AppendVarint(append(dst, flags), int64(h.Schema))
	dst = appendFloats(dst, h.ZeroThreshold)
	dst = appendFloats(binary.AppendUvarint(dst, uint64(len(h.CustomValues))), h.CustomValues...)
	for _, spans := range [][]Span{h.PositiveSpans, h.NegativeSpans} {
		dst = binary.AppendUvarint(dst, uint64(len(spans)))
		for _, s := range spans {
			dst = binary.AppendVarint(dst, int64(s.Offset))
			dst = binary.AppendUvarint(dst, uint64(s.Length))
		}
	}
	return dst
}

// parseLayout clears h, keeping its slices' memory, and reads a layout into it.
func (h *Histogram) parseLayout(in *binio.Decoder) {
	flags := in.Byte()
	if flags&^floatHistogram != 0 {
		in.Fail("histogram has unknown flags %#x", flags)
	}
	*h = Histogram{
		Float:                flags == floatHistogram,
		Schema:               readInt32(in),
		ZeroThreshold:        math.Float64frombits(in.Uint64()),
		CustomValues:         readFloats(h.CustomValues[:0], in, in.Count(8)),
		PositiveSpans:        readSpans(h.PositiveSpans[:0], in),
		NegativeSpans:        readSpans(h.NegativeSpans[:0], in),
		PositiveBuckets:      h.PositiveBuckets[:0],
		NegativeBuckets:      h.NegativeBuckets[:0],
		PositiveFloatBuckets: h.PositiveFloatBuckets[:0],
		NegativeFloatBuckets: h.NegativeFloatBuckets[:0],
	}
}

func (h *Histogram) parse(data []byte) error {
	in := binio.NewDecoder(data)
	h.parseLayout(&in)
	h.ResetHint = ResetHint(in.Byte())
	h.Sum = math.Float64frombits(in.Uint64())
	positive, negative := spanned(h.PositiveSpans), spanned(h.NegativeSpans)
	if positive+negative > uint64(in.Len()) {
		in.Fail("histogram spans cover %d buckets but %d bytes remain", positive+negative, in.Len())
		return in.Err()
	}
	if h.Float {
		h.FloatCount, h.FloatZeroCount = math.Float64frombits(in.Uint64()), math.Float64frombits(in.Uint64())
		h.PositiveFloatBuckets = readFloats(h.PositiveFloatBuckets, &in, int(positive))
		h.NegativeFloatBuckets = readFloats(h.NegativeFloatBuckets, &in, int(negative))
		return in.Finish()
	}
	h.Count, h.ZeroCount = in.Uvarint(), in.Uvarint()
	for range positive {
		h.PositiveBuckets = append(h.PositiveBuckets, in.Varint())
	}
	for range negative {
		h.NegativeBuckets = append(h.NegativeBuckets, in.Varint())
	}
	return in.Finish()
}

func appendFloats(dst []byte, values ...float64) []byte {
	for _, v := range values {
		dst = binary.LittleEndian.AppendUint64(dst, math.Float64bits(v))
	}
	return dst
}

func readFloats(dst []float64, in *binio.Decoder, n int) []float64 {
	for ; n > 0 && in.Err() == nil; n-- {
		dst = append(dst, math.Float64frombits(in.Uint64()))
	}
	return dst
}

func readSpans(dst []Span, in *binio.Decoder) []Span {
	for range in.Count(2) {
		offset, length := readInt32(in), in.Uvarint()
		if length > math.MaxUint32 {
			in.Fail("histogram span has length %d", length)
		}
		dst = append(dst, Span{Offset: offset, Length: uint32(length)})
	}
	return dst
}

func readInt32(in *binio.Decoder) int32 {
	v := in.Varint()
	if v != int64(int32(v)) {
		in.Fail("histogram field %d overflows 32 bits", v)
	}
	return int32(v)
}
