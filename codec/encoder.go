// Package codec turns typed columns into bytes and back.
package codec

import (
	"encoding/binary"
	"slices"

	"github.com/tsink/tsink-go/binio"
)

// Level trades encoding time for size. Every level decodes the same way.
type Level uint8

// The levels.
const (
	Default Level = iota
	Fast
	Best
)

// Encoder encodes columns. The zero value is ready.
type Encoder struct{ Level Level }

// Times appends the encoding of ts to dst.
func (e *Encoder) Times(dst []byte, ts []int64) []byte {
	var prev int64
	for _, t := range ts {
		dst, prev = binary.AppendVarint(dst, t-prev), t
	}
	return dst
}

// Values appends the encoding of c to dst.
func (e *Encoder) Values(dst []byte, c Column) []byte {
	if !c.Kind.Numeric() {
		for _, b := range c.Blobs {
			dst = binio.AppendBytes(dst, b)
		}
		return dst
	}
	var prev uint64
	for _, v := range c.Bits {
		dst, prev = binary.AppendVarint(dst, int64(v-prev)), v
	}
	return dst
}

// Decoder decodes columns. The zero value is ready.
type Decoder struct{}

// Times appends all n timestamps of src to dst.
func (d *Decoder) Times(dst []int64, src []byte, n int) ([]int64, error) {
	in := binio.NewDecoder(src)
	var t int64
	for range n {
		t += in.Varint()
		dst = append(dst, t)
	}
	return dst, in.Finish()
}

// TimesBetween appends the timestamps in [lo, hi] of an ascending column.
func (d *Decoder) TimesBetween(dst []int64, src []byte, n int, lo, hi int64) (out []int64, from int, err error) {
	out, err = d.Times(dst, src, n)
	all := out[len(dst):]
	from, _ = slices.BinarySearch(all, lo)
	to := from
	for to < len(all) && all[to] <= hi {
		to++
	}
	return append(out[:len(dst)], all[from:to]...), from, err
}

// Values appends values [from, to) of src to dst.
func (d *Decoder) Values(dst *Column, src []byte, n, from, to int) error {
	in := binio.NewDecoder(src)
	var v uint64
	for i := range min(n, to) {
		if dst.Kind.Numeric() {
			if v += uint64(in.Varint()); i >= from {
				dst.Bits = append(dst.Bits, v)
			}
		} else if b := in.Bytes(); i >= from {
			dst.Blobs = append(dst.Blobs, slices.Clone(b))
		}
	}
	return in.Err()
}
