package tsink

import (
	"encoding/base64"
	"fmt"
	"math"
	"strconv"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/internal/commit"
)

// Kind is the type of a value.
type Kind = codec.Kind

// The value types. A series holds one of them, except that floats and
// histograms may share a series.
const (
	KindFloat     = codec.Float
	KindInt       = codec.Int
	KindUint      = codec.Uint
	KindBool      = codec.Bool
	KindString    = codec.String
	KindBytes     = codec.Bytes
	KindHistogram = codec.Hist
)

type (
	// Histogram is a Prometheus native histogram.
	Histogram = codec.Histogram
	// Span is a run of consecutive buckets of a Histogram.
	Span = codec.Span
	// ResetHint says how a Histogram relates to the one before it.
	ResetHint = codec.ResetHint
)

// The reset hints, numbered as in Prometheus.
const (
	ResetUnknown = codec.ResetUnknown
	ResetYes     = codec.ResetYes
	ResetNo      = codec.ResetNo
	ResetGauge   = codec.ResetGauge
)

// CustomBucketsSchema is the Schema of a Histogram whose bounds are its CustomValues.
const CustomBucketsSchema = codec.CustomBucketsSchema

// Value is one immutable value of any Kind. Two Values are == when they agree
// bit for bit, so a NaN equals itself and 0 differs from -0. The zero Value has
// no kind, and a write refuses it.
type Value struct{ raw commit.Value }

func number(k Kind, bits uint64) Value { return Value{commit.Value{Kind: k, Bits: bits}} }

func blob(k Kind, data string) Value { return Value{commit.Value{Kind: k, Blob: data}} }

// Float returns a float64 value.
func Float(f float64) Value { return number(KindFloat, math.Float64bits(f)) }

// Int returns an int64 value.
func Int(i int64) Value { return number(KindInt, uint64(i)) }

// Uint returns a uint64 value.
func Uint(u uint64) Value { return number(KindUint, u) }

// Bool returns a boolean value.
func Bool(b bool) Value {
	if b {
		return number(KindBool, 1)
	}
	return number(KindBool, 0)
}

// String returns a string value. It need not be UTF-8.
func String(s string) Value { return blob(KindString, s) }

// Bytes returns a value that holds a copy of b.
func Bytes(b []byte) Value { return blob(KindBytes, string(b)) }

// Hist returns a value that holds a copy of h.
func Hist(h *Histogram) Value {
	if h == nil {
		return blob(0, "nil histogram")
	}
	var scratch [256]byte
	b, err := h.AppendBinary(scratch[:0])
	if err != nil {
		return blob(0, err.Error())
	}
	return blob(KindHistogram, string(b))
}

// Kind returns the type of v.
func (v Value) Kind() Kind { return v.raw.Kind }

// Float returns a float as it is, an integer or boolean converted, and NaN for
// the other kinds.
func (v Value) Float() float64 {
	switch v.raw.Kind {
	case KindFloat:
		return math.Float64frombits(v.raw.Bits)
	case KindInt:
		return float64(int64(v.raw.Bits))
	case KindUint, KindBool:
		return float64(v.raw.Bits)
	}
	return math.NaN()
}

// Int returns the value of a KindInt, and 0 for any other kind.
func (v Value) Int() int64 { return int64(v.bitsOf(KindInt)) }

// Uint returns the value of a KindUint, and 0 for any other kind.
func (v Value) Uint() uint64 { return v.bitsOf(KindUint) }

// Bool returns the value of a KindBool, and false for any other kind.
func (v Value) Bool() bool { return v.bitsOf(KindBool) != 0 }

func (v Value) bitsOf(k Kind) uint64 {
	if v.raw.Kind != k {
		return 0
	}
	return v.raw.Bits
}

// Text returns the value of a KindString, and "" for any other kind.
func (v Value) Text() string {
	if v.raw.Kind != KindString {
		return ""
	}
	return v.raw.Blob
}

// Bytes returns a copy of a KindBytes, and nil for any other kind.
func (v Value) Bytes() []byte {
	if v.raw.Kind != KindBytes {
		return nil
	}
	return []byte(v.raw.Blob)
}

// Histogram returns a copy of a KindHistogram, and nil for any other kind.
func (v Value) Histogram() *Histogram {
	h := new(Histogram)
	if v.raw.Kind != KindHistogram || h.UnmarshalBinary([]byte(v.raw.Blob)) != nil {
		return nil
	}
	return h
}

// String formats v for people.
func (v Value) String() string {
	switch v.raw.Kind {
	case KindFloat:
		return strconv.FormatFloat(v.Float(), 'g', -1, 64)
	case KindInt:
		return strconv.FormatInt(v.Int(), 10)
	case KindUint:
		return strconv.FormatUint(v.raw.Bits, 10)
	case KindBool:
		return strconv.FormatBool(v.Bool())
	case KindString:
		return v.raw.Blob
	case KindBytes:
		return base64.StdEncoding.EncodeToString([]byte(v.raw.Blob))
	case KindHistogram:
		return fmt.Sprintf("%+v", v.Histogram())
	}
	return "<no value>"
}
