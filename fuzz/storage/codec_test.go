package storage

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/fuzz/internal/bound"
)

func histogram(n int) *codec.Histogram {
	h := &codec.Histogram{Sum: float64(n) / 4, PositiveSpans: []codec.Span{{Offset: int32(n / 50), Length: 2}}}
	if h.Float = n%200 > 150; h.Float {
		h.Schema, h.CustomValues = codec.CustomBucketsSchema, []float64{0.1, 1}
		h.FloatCount, h.PositiveFloatBuckets = float64(n), []float64{float64(n), 0}
	} else {
		h.Count, h.PositiveBuckets = uint64(2*n+1), []int64{int64(n), 1}
	}
	return h
}

// seedColumns returns columns that call for each of the codecs.
func seedColumns() (all []codec.Column) {
	r := rand.New(rand.NewPCG(1, 1))
	float := math.Float64bits
	for _, shape := range []struct {
		kind codec.Kind
		at   func(i int) uint64
	}{
		{codec.Float, func(int) uint64 { return float(1) }},
		{codec.Float, func(i int) uint64 { return float(float64(2000+i+r.IntN(7)) / 100) }},
		{codec.Float, func(i int) uint64 { return float(float64(r.IntN(90)) / float64(10*min(i%50, 1))) }},
		{codec.Float, func(int) uint64 { return float(float64(r.IntN(1000)) / 3) }},
		{codec.Float, func(int) uint64 { return float(float64(r.Float32())) }},
		{codec.Float, func(int) uint64 { return float(math.Sqrt(float64(r.IntN(5) + 2))) }},
		{codec.Float, func(i int) uint64 { return float(math.Sqrt(float64(i))) }},
		{codec.Int, func(i int) uint64 { return uint64(i) * 15e9 }},
		{codec.Int, func(i int) uint64 { return uint64(i)*15e9 + r.Uint64N(50)*1e6 }},
		{codec.Int, func(i int) uint64 { return uint64(i + i/70*1000) }},
		{codec.Int, func(int) uint64 { return r.Uint64() >> (34 + r.IntN(30)) }},
		{codec.Int, func(int) uint64 { return r.Uint64N(1000) * (r.Uint64N(40) / 39) }},
		{codec.Int, func(i int) uint64 { return uint64(i % 24 * (i % 24) * 7919 % 1000) }},
		{codec.Uint, func(int) uint64 { return 1<<63 + r.Uint64N(500)*4096 }},
		{codec.Bool, func(int) uint64 { return r.Uint64N(2) }},
		{codec.String, func(int) uint64 { return r.Uint64N(3) }},
		{codec.Bytes, func(i int) uint64 { return uint64(i) }},
		{codec.Hist, func(i int) uint64 { return uint64(i) }},
	} {
		for _, n := range []int{5, 200, 1100} {
			c := codec.Column{Kind: shape.kind}
			for i := range n {
				switch v := shape.at(i); {
				case c.Kind.Numeric():
					c.Bits = append(c.Bits, v)
				case c.Kind == codec.Hist:
					blob, _ := histogram(int(v)).AppendBinary(nil) // they are all valid
					c.Blobs = append(c.Blobs, blob)
				default:
					c.Blobs = append(c.Blobs, fmt.Append(nil, "state ", v))
				}
			}
			all = append(all, c)
		}
	}
	return all
}

// accepted reports whether a decoder took its input, and fails unless it refused it as it should.
func accepted(t *testing.T, err error) bool {
	t.Helper()
	if err != nil && !errors.Is(err, binio.ErrCorrupt) && !errors.Is(err, binio.ErrVersion) {
		t.Fatalf("got %v, want corruption or a newer version", err)
	}
	return err == nil
}

func kindOf(k uint8) codec.Kind { return codec.Float + codec.Kind((k+6)%7) }

func equal(a, b codec.Column) bool {
	return slices.Equal(a.Bits, b.Bits) && slices.EqualFunc(a.Blobs, b.Blobs, bytes.Equal)
}

func asTimes(bits []uint64) (times []int64) {
	for _, b := range bits {
		times = append(times, int64(b))
	}
	return times
}

func FuzzTimes(f *testing.F) {
	for _, c := range seedColumns() {
		if c.Kind == codec.Int {
			f.Add(new(codec.Encoder).Times(nil, asTimes(c.Bits)), uint16(c.Len()), int64(3), int64(1e12))
		}
	}
	f.Fuzz(func(t *testing.T, payload []byte, n uint16, first, last int64) {
		bound.Run(t, bound.Decoder, len(payload), func() {
			var d codec.Decoder
			if times, err := d.Times(nil, payload, int(n)); accepted(t, err) && len(times) != int(n) {
				t.Errorf("%d timestamps, want %d", len(times), n)
			}
			if times, from, err := d.TimesBetween(nil, payload, int(n), first, last); accepted(t, err) && (from < 0 || from+len(times) > int(n)) {
				t.Errorf("%d timestamps from %d on, of %d", len(times), from, n)
			}
		})
	})
}

func FuzzValues(f *testing.F) {
	for _, c := range seedColumns() {
		e := codec.Encoder{Level: codec.Best}
		f.Add(e.Values(nil, c), uint8(c.Kind), uint16(c.Len()), uint16(c.Len()/2))
	}
	f.Fuzz(func(t *testing.T, payload []byte, kind uint8, n, from uint16) {
		for _, from := range []int{0, int(min(from, n))} {
			c, decoded := codec.Column{Kind: kindOf(kind)}, false
			// A column of histograms is one of counts for each bucket, and those may be constant.
			bound.Run(t, bound.Decoder+1024*uint64(n), len(payload), func() {
				decoded = accepted(t, new(codec.Decoder).Values(&c, payload, int(n), from, int(n)))
			})
			if decoded && c.Len() != int(n)-from {
				t.Errorf("%d values, want %d", c.Len(), int(n)-from)
			}
		}
	})
}

// Whatever the values are, they come back bit for bit, whole and from any place.
func FuzzRoundTrip(f *testing.F) {
	for _, c := range seedColumns() {
		raw := bytes.Join(c.Blobs, []byte{0xfe})
		for _, b := range c.Bits {
			raw = le.AppendUint64(raw, b)
		}
		if c.Len() <= 200 {
			f.Add(raw, uint8(c.Kind), uint8(c.Len()), uint16(3))
		}
	}
	f.Fuzz(func(t *testing.T, raw []byte, kind, level uint8, at uint16) {
		c := codec.Column{Kind: kindOf(kind)}
		for raw = raw[:min(len(raw), codec.MaxPoints-1)]; c.Kind.Numeric() && len(raw) >= 8; raw = raw[8:] {
			if c.Bits = append(c.Bits, le.Uint64(raw)); c.Kind == codec.Bool {
				c.Bits[len(c.Bits)-1] &= 1
			}
		}
		if !c.Kind.Numeric() {
			c.Blobs = bytes.Split(raw, []byte{0xfe})
		}
		e, n := codec.Encoder{Level: codec.Level(level % 3)}, c.Len()
		var d codec.Decoder
		payload := e.Values(nil, c)
		for _, from := range []int{0, int(at) % (n + 1)} {
			got := codec.Column{Kind: c.Kind}
			if err := d.Values(&got, payload, n, from, n); err != nil || !equal(got, c.Slice(from, n)) {
				t.Fatalf("from %d on, other values come back, with error %v", from, err)
			}
		}
		want := asTimes(c.Bits)
		if got, err := d.Times(nil, e.Times(nil, want), len(want)); err != nil || !slices.Equal(got, want) {
			t.Fatalf("other timestamps come back, with error %v", err)
		}
	})
}

func FuzzHistogram(f *testing.F) {
	for _, n := range []int{0, 60, 160} {
		blob, _ := histogram(n).AppendBinary(nil)
		f.Add(blob)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		bound.Run(t, bound.Decoder, len(data), func() {
			var h, again codec.Histogram
			if h.UnmarshalBinary(data) != nil {
				return
			}
			first, err := h.AppendBinary(nil)
			err = errors.Join(err, again.UnmarshalBinary(first))
			if second, _ := again.AppendBinary(nil); err != nil || !bytes.Equal(first, second) {
				t.Errorf("%+v does not survive a round trip: %v", h, err)
			}
		})
	})
}

func FuzzStats(f *testing.F) {
	for _, c := range seedColumns() {
		if c.Kind.Numeric() {
			f.Add(codec.AppendStats(nil, c.Kind, codec.Summarize(c)), uint8(c.Kind), uint16(c.Len()))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte, kind uint8, n uint16) {
		bound.Run(t, bound.Decoder, len(data), func() {
			if s, err := codec.ParseStats(data, kindOf(kind), int(n)); accepted(t, err) && (s.NaNs < 0 || s.NaNs > int(n)) {
				t.Errorf("%d NaNs among %d points", s.NaNs, n)
			}
		})
	})
}
