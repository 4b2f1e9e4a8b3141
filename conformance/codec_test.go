package conformance

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/conformance/internal/rig"
)

// column is values, or timestamps if it has no kind.
type column struct {
	name  string
	level codec.Level
	codec.Column
}

func (c column) times() (times []int64) {
	for _, bits := range c.Bits {
		times = append(times, int64(bits))
	}
	return times
}

func (c column) encode() []byte {
	e := codec.Encoder{Level: c.level}
	if c.Kind == 0 {
		return e.Times(nil, c.times())
	}
	return e.Values(nil, c.Column)
}

func (c column) decodes(payload []byte) (err error) {
	var d codec.Decoder
	var same bool
	if c.Kind == 0 {
		var got []int64
		got, err = d.Times(nil, payload, len(c.Bits))
		same = slices.Equal(got, c.times())
	} else {
		got := codec.Column{Kind: c.Kind}
		err = d.Values(&got, payload, c.Len(), 0, c.Len())
		same = slices.Equal(got.Bits, c.Bits) && slices.EqualFunc(got.Blobs, c.Blobs, bytes.Equal)
	}
	if err == nil && !same {
		return errors.New("other values come back")
	}
	return err
}

// shapes make data that each calls for another codec. r is a random number.
var shapes = []struct {
	name string
	kind codec.Kind
	at   func(i, r int) uint64
}{
	{"regular", 0, func(i, _ int) uint64 { return uint64(i) * 15e9 }},
	{"jittered", 0, func(i, r int) uint64 { return uint64(i)*15e9 + uint64(r%50)*1e6 }},
	{"gappy", 0, func(i, _ int) uint64 { return uint64(i + i/70*1000) }},
	{"constant", codec.Float, func(int, int) uint64 { return math.Float64bits(1) }},
	{"decimal", codec.Float, func(i, r int) uint64 { return math.Float64bits(float64(2000+i+r%7) / 100) }},
	{"decimal-with-nans", codec.Float, func(i, r int) uint64 {
		if i%50 == 0 {
			return 0x7ff0000000000002
		}
		return math.Float64bits(float64(r%90) / 10)
	}},
	{"thirds", codec.Float, func(_, r int) uint64 { return math.Float64bits(float64(r%1000) / 3) }},
	{"float32", codec.Float, func(_, r int) uint64 { return math.Float64bits(float64(float32(r) / 7)) }},
	{"few-floats", codec.Float, func(_, r int) uint64 { return math.Float64bits(math.Sqrt(float64(r%5 + 2))) }},
	{"any-floats", codec.Float, func(_, r int) uint64 { return math.Float64bits(math.Sqrt(float64(r))) }},
	{"counter", codec.Int, func(i, r int) uint64 { return uint64(i*1000 + r%100) }},
	{"skewed", codec.Int, func(_, r int) uint64 { return uint64(r >> (r % 29)) }},
	{"mostly-zero", codec.Int, func(_, r int) uint64 { return uint64(r * (r % 40 / 39)) }},
	{"periodic", codec.Int, func(i, _ int) uint64 { return uint64(i % 24 * (i % 24) * 7919 % 1000) }},
	{"pages", codec.Uint, func(_, r int) uint64 { return 1<<63 + uint64(r%500)*4096 }},
	{"flags", codec.Bool, func(_, r int) uint64 { return uint64(r % 2) }},
	{"states", codec.String, func(_, r int) uint64 { return uint64(r % 3) }},
	{"messages", codec.Bytes, func(i, _ int) uint64 { return uint64(i) }},
	{"histograms", codec.Hist, func(i, _ int) uint64 { return uint64(i * 420) }},
	{"changing-histograms", codec.Hist, func(i, _ int) uint64 { return uint64(i / 20) }},
	{"near-decimal", codec.Float, func(i, r int) uint64 { return math.Float64bits(float64(9000+7*i+r%5)/1000) + uint64(r%3) }},
	{"tiny-decimal", codec.Float, func(_, r int) uint64 { return math.Float64bits(float64(r%900) / 1e12) }},
	{"single-decimal", codec.Float, func(_, r int) uint64 { return math.Float64bits(float64(float32(float64(r%9000) / 100))) }},
	{"constant-decimal", codec.Float, func(int, int) uint64 { return math.Float64bits(-12.75) }},
	{"constant-nan", codec.Float, func(int, int) uint64 { return 0x7ff8000000000001 }},
	{"falling", codec.Int, func(i, _ int) uint64 { return uint64(-3000 * i) }},
	{"parabola", codec.Int, func(i, r int) uint64 { return uint64(50*i*i + r%3) }},
	{"drifting-noise", codec.Int, func(i, r int) uint64 { return uint64(3*i + r%64 + r/64%64) }},
	{"steps", codec.Int, func(i, _ int) uint64 { return uint64(i / 37 * (i / 37) * 7919 % 1000) }},
	{"one-outlier", codec.Int, func(i, r int) uint64 { return uint64(r%8) | uint64(1/(1+(i-3)*(i-3)))<<50 }},
	{"one-state", codec.String, func(int, int) uint64 { return 1 }},
}

func shaped(shape, n int, level codec.Level, seed uint64) column {
	s, dice := shapes[shape], rig.Seeded(seed)
	c := column{name: s.name, level: level, Column: codec.Column{Kind: s.kind}}
	for i := range n {
		switch v := s.at(i, dice.IntN(1<<30)); s.kind {
		case codec.String, codec.Bytes:
			c.Blobs = append(c.Blobs, fmt.Append(nil, "state ", v))
		case codec.Hist:
			blob, _ := rig.Histogram(int(v)).AppendBinary(nil) // they are all valid
			c.Blobs = append(c.Blobs, blob)
		default:
			c.Bits = append(c.Bits, v)
		}
	}
	return c
}

func goldenColumns() (all []column) {
	for shape := range shapes {
		all = append(all, shaped(shape, 300, codec.Best, 1))
	}
	return all
}

func TestEveryColumnComesBackBitForBit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := shaped(rapid.IntRange(0, len(shapes)-1).Draw(t, "shape"), rapid.IntRange(1, 1500).Draw(t, "points"),
			codec.Level(rapid.IntRange(0, 2).Draw(t, "level")), rapid.Uint64().Draw(t, "seed"))
		for i := 0; len(c.Bits) > 0 && c.Kind != codec.Bool && i < rapid.IntRange(0, 3).Draw(t, "outliers"); i++ {
			c.Bits[rapid.IntRange(0, len(c.Bits)-1).Draw(t, "at")] = rapid.Uint64().Draw(t, "outlier")
		}
		if err := c.decodes(c.encode()); err != nil {
			t.Fatal(err)
		}
	})
}
