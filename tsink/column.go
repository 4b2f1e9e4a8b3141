package tsink

import (
	"bytes"
	"fmt"
	"slices"
	"unsafe"

	"github.com/tsink/tsink-go/codec"
)

// Column is a run of points of one Kind: Timestamps, and as many values in the
// slice of that kind. On a write, Kind may be left zero.
type Column struct {
	Kind       Kind
	Timestamps []int64
	Floats     []float64
	Ints       []int64
	Uints      []uint64
	Bools      []bool
	Strings    []string
	Bytes      [][]byte
	Histograms []*Histogram
}

// Len returns the number of points.
func (c *Column) Len() int { return len(c.Timestamps) }

// Value returns the value of point i.
func (c *Column) Value(i int) Value {
	switch c.kind() {
	case KindFloat:
		return Float(c.Floats[i])
	case KindInt:
		return Int(c.Ints[i])
	case KindUint:
		return Uint(c.Uints[i])
	case KindBool:
		return Bool(c.Bools[i])
	case KindString:
		return String(c.Strings[i])
	case KindBytes:
		return Bytes(c.Bytes[i])
	case KindHistogram:
		return Hist(c.Histograms[i])
	}
	return Value{}
}

// Add appends a point. The first sets the column's Kind; a write refuses a
// column whose values are of several.
func (c *Column) Add(t int64, v Value) {
	if c.Len() == 0 {
		c.Kind = v.Kind()
	}
	c.Timestamps = append(c.Timestamps, t)
	switch v.Kind() {
	case KindFloat:
		c.Floats = append(c.Floats, v.Float())
	case KindInt:
		c.Ints = append(c.Ints, v.Int())
	case KindUint:
		c.Uints = append(c.Uints, v.Uint())
	case KindBool:
		c.Bools = append(c.Bools, v.Bool())
	case KindString:
		c.Strings = append(c.Strings, v.Text())
	case KindBytes:
		c.Bytes = append(c.Bytes, v.Bytes())
	case KindHistogram:
		c.Histograms = append(c.Histograms, v.Histogram())
	}
}

// Reset empties the column and keeps its memory.
func (c *Column) Reset() {
	*c = Column{0, c.Timestamps[:0], c.Floats[:0], c.Ints[:0], c.Uints[:0], c.Bools[:0], c.Strings[:0], c.Bytes[:0], c.Histograms[:0]}
}

// Clone returns a column with slices of its own.
func (c *Column) Clone() Column {
	return Column{c.Kind, own(c.Timestamps), own(c.Floats), own(c.Ints), own(c.Uints), own(c.Bools), own(c.Strings), own(c.Bytes), own(c.Histograms)}
}

func own[T any](s []T) []T {
	if len(s) == 0 {
		return nil
	}
	return slices.Clone(s)
}

func (c *Column) appendPoints(dst []Point) []Point {
	dst = slices.Grow(dst, c.Len())
	for i, t := range c.Timestamps {
		dst = append(dst, Point{t, c.Value(i)})
	}
	return dst
}

func (c *Column) truncate(n int) {
	*c = Column{c.Kind, upTo(c.Timestamps, n), upTo(c.Floats, n), upTo(c.Ints, n), upTo(c.Uints, n), upTo(c.Bools, n), upTo(c.Strings, n), upTo(c.Bytes, n), upTo(c.Histograms, n)}
}

func upTo[T any](s []T, n int) []T { return s[:min(n, len(s))] }

// blobBytes returns about the memory of the values that are not numbers.
func (c *Column) blobBytes() (n int) {
	for _, s := range c.Strings {
		n += len(s)
	}
	for _, b := range c.Bytes {
		n += len(b)
	}
	for _, h := range c.Histograms {
		n += 256 + 8*(len(h.PositiveBuckets)+len(h.NegativeBuckets)+len(h.PositiveFloatBuckets)+len(h.NegativeFloatBuckets))
	}
	return n
}

// lengths returns the number of values of each kind, indexed by Kind.
func (c *Column) lengths() [8]int {
	return [8]int{
		KindFloat: len(c.Floats), KindInt: len(c.Ints), KindUint: len(c.Uints), KindBool: len(c.Bools),
		KindString: len(c.Strings), KindBytes: len(c.Bytes), KindHistogram: len(c.Histograms),
	}
}

func (c *Column) kind() Kind {
	if c.Kind != 0 {
		return c.Kind
	}
	for k, n := range c.lengths() {
		if n > 0 {
			return Kind(k)
		}
	}
	return 0
}

// check says why the column as a whole cannot be stored.
func (c *Column) check() error {
	kind, total, have := c.kind(), 0, 0
	for k, n := range c.lengths() {
		total += n
		if Kind(k) == kind {
			have = n
		}
	}
	switch {
	case have != total:
		return fmt.Errorf("%w: a %s column holds values of another type", ErrInvalid, kind)
	case have != c.Len():
		return fmt.Errorf("%w: a column has %d timestamps and %d values", ErrInvalid, c.Len(), have)
	}
	return nil
}

// words returns the values of a 64-bit kind as raw bits, without a copy.
func (c *Column) words() []uint64 {
	switch c.kind() {
	case KindFloat:
		return recast[uint64](c.Floats)
	case KindInt:
		return recast[uint64](c.Ints)
	case KindUint:
		return c.Uints
	}
	return nil
}

// show makes c a view of decoded points. Numbers are shared with values, and
// blobs are copied so that a caller can neither see nor change the buffer.
func (c *Column) show(times []int64, values codec.Column) error {
	*c = Column{Kind: values.Kind, Timestamps: times, Bools: c.Bools[:0], Strings: c.Strings[:0], Bytes: c.Bytes[:0], Histograms: c.Histograms[:0]}
	switch values.Kind {
	case KindFloat:
		c.Floats = recast[float64](values.Bits)
	case KindInt:
		c.Ints = recast[int64](values.Bits)
	case KindUint:
		c.Uints = values.Bits
	case KindBool:
		for _, b := range values.Bits {
			c.Bools = append(c.Bools, b != 0)
		}
	case KindString:
		last := ""
		for _, b := range values.Blobs {
			if string(b) != last {
				last = string(b)
			}
			c.Strings = append(c.Strings, last)
		}
	case KindBytes:
		for _, b := range values.Blobs {
			c.Bytes = append(c.Bytes, bytes.Clone(b))
		}
	case KindHistogram:
		all := make([]Histogram, len(values.Blobs))
		for i, b := range values.Blobs {
			if err := all[i].UnmarshalBinary(b); err != nil {
				return fmt.Errorf("histogram at %d: %w", times[i], err)
			}
			c.Histograms = append(c.Histograms, &all[i])
		}
	}
	return nil
}

type word interface{ float64 | int64 | uint64 }

// recast reads 64-bit values as another 64-bit type. Copying instead would cost
// as much as decoding them did.
func recast[To, From word](s []From) []To {
	return unsafe.Slice((*To)(unsafe.Pointer(unsafe.SliceData(s))), len(s))
}
