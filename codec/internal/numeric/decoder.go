package numeric

import (
	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec/internal/bins"
	"github.com/tsink/tsink-go/codec/internal/decimal"
	"github.com/tsink/tsink-go/codec/internal/frame"
	"github.com/tsink/tsink-go/codec/internal/kernel"
)

// Limits on the work a damaged column can cause. The encoder stays far below.
const (
	maxDepth  = 16
	maxVisits = 1024
)

// Decoder holds the scratch space of decoding. The zero value is ready.
type Decoder struct {
	arena
	stream        *kernel.Stream
	table         *bins.Table
	inflated      []byte
	inflating     bool
	depth, visits int
}

// node is an encoded column of n values, with its first byte read.
type node struct {
	frame.Reader
	first byte
	n     int
}

func openNode(in frame.Reader, n int) node {
	first := in.Byte()
	return node{in, first, n}
}

// rest returns the child that takes the rest of c.
func (c *node) rest(n int) node { return openNode(c.Reader, n) }

// part steps over a child with a length, and returns it.
func (c *node) part(n int) node { return openNode(c.Part(), n) }

func (c *node) flags() int { return int(c.first >> idBits) }

func (c *node) signed() uint64 { return uint64(c.Varint()) }

// count reads the length of a child column.
func (c *node) count() int {
	n := c.Uvarint()
	if n == 0 || n > uint64(c.n) {
		c.Fail("column of %d values has a part of %d", c.n, n)
		return 1
	}
	return int(n)
}

// open starts on a whole payload. Building c in place matters to tiny columns.
func (c *node) open(src []byte, n int) {
	c.Reset(src)
	c.first, c.n = c.Byte(), n
}

func (c *node) openTimes(src []byte, n int) {
	c.open(src, n)
	c.first = swapTimeID(c.first)
}

// Times fills out with a whole column that Encoder.Times wrote.
func (d *Decoder) Times(out []uint64, src []byte) error {
	d.visits = 0
	var c node
	c.openTimes(src, len(out))
	return d.decode(out, &c, 0)
}

// Values fills out from index from of a column of n integers or floats.
func (d *Decoder) Values(out []uint64, src []byte, n, from int) error {
	var c node
	c.open(src, n)
	d.visits = 0
	return d.decode(out, &c, from)
}

// Part is Values for the next part of in.
func (d *Decoder) Part(out []uint64, in *frame.Reader, n, from int) error {
	c := openNode(in.Part(), n)
	d.visits = 0
	return d.decode(out, &c, from)
}

// decode fills out from index from of c, which it uses up.
func (d *Decoder) decode(out []uint64, c *node, from int) error {
	if len(out) == 0 {
		return nil
	}
	if d.visits++; d.visits > maxVisits || d.depth >= maxDepth {
		return c.Corrupt("codecs are nested too deeply")
	}
	used := d.used
	d.depth++
	err := d.dispatch(out, c, from)
	d.depth--
	d.release(used)
	return err
}

func (d *Decoder) dispatch(out []uint64, c *node, from int) error {
	switch id := c.first & idMask; id {
	case Constant, Line:
		first, step := c.line()
		kernel.Ramp(out, first+uint64(from)*step, step)
		return c.Finish()
	case Packed, ZigZagPacked, Varints, DeltaOfDelta, Binned:
		return d.decodeLeaf(out, c, from)
	case XOR:
		return decodeXOR(out, &c.Reader, from)
	case Bools:
		return decodeBools(out, c, from)
	case Scaled:
		factor, base := c.scale()
		err := d.decodeRest(out, c, from)
		kernel.MulAdd(out, factor, base)
		return err
	case Decimal, SingleDecimal:
		scale := decimal.Scale{Exponent: c.flags(), Single: id == SingleDecimal}
		if scale.Exponent == longExponent {
			scale.Exponent = c.exponent()
		}
		err := d.decodeRest(out, c, from)
		scale.ToFloats(out)
		return err
	case Runs:
		return d.decodeRuns(out, c, from)
	case Patched:
		return d.decodePatched(out, c, from)
	case Sum:
		return d.decodeSum(out, c, from)
	case Dictionary:
		return d.decodeDictionary(out, c, from)
	case Zstd:
		return d.decodeZstd(out, c, from)
	default:
		return c.Corrupt("unknown numeric codec %d", id)
	}
}

// decodeRest decodes the last child of c, which has as many values.
func (d *Decoder) decodeRest(out []uint64, c *node, from int) error {
	c.first = c.Byte()
	return d.decode(out, c, from)
}

func (c *node) exponent() int {
	exponent := int(c.Byte())
	if exponent > decimal.MaxExponent {
		c.Fail("decimal exponent %d is too large", exponent)
		return 0
	}
	return exponent
}

// line reads the body of a Line or a Constant.
func (c *node) line() (first, step uint64) {
	flags := c.flags()
	if c.first&idMask == Line {
		if flags >= len(thousands) {
			c.Fail("unknown unit %d", flags)
			return 0, 0
		}
		return uint64(c.Varint() * thousands[flags]), uint64(c.Varint() * thousands[flags])
	}
	switch flags {
	case constantZero:
	case constantVarint:
		first = c.signed()
	case constantRaw:
		first = c.Uint64()
	case constantWhole:
		first = decimal.Scale{}.Float(c.signed())
	case constantDecimal:
		scale := decimal.Scale{Exponent: c.exponent()}
		first = scale.Float(c.signed())
	default:
		c.Fail("unknown form %d of constant", flags)
	}
	return first, 0
}

// scale reads the parameters of Scaled.
func (c *node) scale() (factor, base uint64) {
	factor, base = c.Uvarint(), c.signed()
	if c.flags() != 0 {
		base *= factor
	}
	return factor, base
}

func decodeBools(out []uint64, c *node, from int) error {
	packed := c.Take((c.n + 7) / 8)
	if err := c.Finish(); err != nil {
		return err
	}
	for i := range out {
		at := uint(from + i)
		out[i] = uint64(packed[at/8] >> (at % 8) & 1)
	}
	return nil
}

func (d *Decoder) decodeSum(out []uint64, c *node, from int) error {
	part, terms := c.part(c.n), d.take(len(out))
	if err := d.decode(terms, &part, from); err != nil {
		return err
	}
	err := d.decodeRest(out, c, from)
	for i, term := range terms {
		out[i] += term
	}
	return err
}

func (d *Decoder) decodeDictionary(out []uint64, c *node, from int) error {
	part := c.part(c.count())
	at := c.Offset()
	if err := d.decodeRest(out, c, from); err != nil {
		return err
	}
	// A narrow range tends to need a narrow stretch of the sorted entries.
	lo, hi := uint64(0), uint64(part.n-1)
	if len(out) < part.n {
		lo, hi = hi, lo
		for _, index := range out {
			lo, hi = min(lo, index), max(hi, index)
		}
		hi = min(hi, uint64(part.n-1))
	}
	entries := d.take(int(hi-lo) + 1)
	if err := d.decode(entries, &part, int(lo)); err != nil {
		return err
	}
	for i, index := range out {
		if index-lo >= uint64(len(entries)) {
			return binio.Corrupt("", int64(at), "index %d is outside a dictionary of %d", index, part.n)
		}
		out[i] = entries[index-lo]
	}
	return nil
}

func (d *Decoder) decodeZstd(out []uint64, c *node, from int) (err error) {
	if d.inflating {
		return c.Corrupt("zstd inside zstd")
	}
	at := c.Offset()
	if d.inflated, err = c.Decompress(d.inflated[:0], 11*c.n+64); err != nil {
		return err
	}
	inner := openNode(frame.NewReader(d.inflated), c.n)
	d.inflating = true
	err = d.decode(out, &inner, from)
	d.inflating = false
	if err != nil {
		return binio.Corrupt("", int64(at), "in compressed column: %v", err)
	}
	return c.Finish()
}
