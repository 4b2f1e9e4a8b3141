package codec

import (
	"strconv"

	"github.com/tsink/tsink-go/codec/internal/numeric"
)

// MaxPoints is the longest column that can be encoded: 65,535 values.
const MaxPoints = numeric.MaxPoints

// Kind is the type of a column's values.
type Kind uint8

// The kinds. Their numbers are stored on disk.
const (
	Float Kind = iota + 1
	Int
	Uint
	Bool
	String
	Bytes
	Hist
)

var kindNames = [...]string{"float64", "int64", "uint64", "bool", "string", "bytes", "histogram"}

// String returns the name of the kind, such as "float64".
func (k Kind) String() string {
	if k < Float || k > Hist {
		return "kind(" + strconv.Itoa(int(k)) + ")"
	}
	return kindNames[k-Float]
}

// Numeric reports whether values of this kind live in Column.Bits.
func (k Kind) Numeric() bool { return k >= Float && k <= Bool }

// Column is a run of values of one kind.
type Column struct {
	Kind Kind
	// Bits holds the numeric kinds: IEEE 754 bits, two's complement, or 0 and 1.
	Bits []uint64
	// Blobs holds String, Bytes and Hist. A Hist is what Histogram.AppendBinary wrote.
	Blobs [][]byte
}

// Len returns the number of values.
func (c Column) Len() int {
	if c.Kind.Numeric() {
		return len(c.Bits)
	}
	return len(c.Blobs)
}

// Reset empties the column and sets its kind. It keeps the capacity.
func (c *Column) Reset(kind Kind) {
	c.Kind, c.Bits, c.Blobs = kind, c.Bits[:0], c.Blobs[:0]
}

// Slice returns values [i, j), sharing memory with c.
func (c Column) Slice(i, j int) Column {
	if c.Kind.Numeric() {
		return Column{Kind: c.Kind, Bits: c.Bits[i:j]}
	}
	return Column{Kind: c.Kind, Blobs: c.Blobs[i:j]}
}

// Append adds values [i, j) of src, which has c's kind. The bytes of blobs are
// shared, not copied.
func (c *Column) Append(src Column, i, j int) {
	if src.Kind.Numeric() {
		c.Bits = append(c.Bits, src.Bits[i:j]...)
	} else {
		c.Blobs = append(c.Blobs, src.Blobs[i:j]...)
	}
}
