package numeric

import (
	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec/internal/bins"
	"github.com/tsink/tsink-go/codec/internal/kernel"
)

// openLeaf reads the parameters of a leaf, up to its first block.
func (c *node) openLeaf() (l leaf, table []byte) {
	l.id, l.order, l.blockLog = c.first&idMask, c.flags()&orderMask, minBlockLog
	if c.flags()&hasCentre != 0 {
		l.centre = c.signed()
	}
	if c.n > 1<<minBlockLog || l.order == smooth {
		b := uint(c.Byte())
		if l.blockLog, l.shift = b&15, b>>4; l.blockLog < minBlockLog || l.blockLog > maxBlockLog || l.shift > maxShift {
			c.Fail("unknown block parameters %#x", b)
			l.blockLog = maxBlockLog
		}
	}
	if l.id == Binned {
		table = c.Bytes()
	}
	return l, table
}

// block is one block of a leaf.
type block struct {
	start, n     int
	anchor, step uint64 // the seeds
	body         []byte
	offset       int // of body
}

// next moves b, at first the zero value, to the next block of c.
func (b *block) next(c *node, l *leaf) {
	b.start += b.n
	b.n = min(c.n-b.start, 1<<l.blockLog)
	seeds := l.seeds(b.n)
	if seeds > 0 {
		b.anchor += c.signed()
	}
	if seeds > 1 {
		b.step = c.signed()
	}
	if b.start+b.n < c.n {
		b.body = c.Bytes()
	} else {
		b.body = c.Rest()
	}
	b.offset = c.Offset() - len(b.body)
}

func (b *block) corrupt() error {
	return binio.Corrupt("", int64(b.offset), "block of residuals does not hold %d values", b.n)
}

// plant puts the seeds at the start of out, and returns the room for residuals.
func (b *block) plant(out []uint64, l *leaf) []uint64 {
	seeds := l.seeds(len(out))
	if seeds > 0 {
		out[0] = b.anchor
	}
	if seeds > 1 {
		out[1] = b.step
	}
	return out[seeds:]
}

func (d *Decoder) decodeLeaf(out []uint64, c *node, from int) error {
	l, table := c.openLeaf()
	if d.stream == nil {
		d.stream, d.table = new(kernel.Stream), new(bins.Table)
	}
	if l.id == Binned && !d.table.Read(table, l.centre) {
		return c.Corrupt("table of bins is no complete prefix code")
	}
	var b block
	for len(out) > 0 {
		if b.next(c, &l); c.Err() != nil {
			return c.Err()
		}
		skip := from - b.start
		if skip >= b.n {
			continue
		}
		if l.id == Binned && skip == 0 && len(out) >= 2*b.n {
			if err := d.decodePair(out[:2*b.n], c, &l, &b); err != nil {
				return err
			}
			out, from = out[2*b.n:], from+2*b.n
			continue
		}
		n := min(b.n-skip, len(out))
		values := out[:n]
		if skip > 0 {
			values = d.take(skip + n)
		}
		if !d.decodeBlock(values, &l, &b) {
			return b.corrupt()
		}
		if skip > 0 {
			copy(out, values[skip:])
		}
		out, from = out[n:], from+n
	}
	return nil
}

// decodePair fills out with two full blocks of bins: b and the next, to which
// it moves b.
func (d *Decoder) decodePair(out []uint64, c *node, l *leaf, b *block) error {
	first := *b
	if b.next(c, l); c.Err() != nil {
		return c.Err()
	}
	copy(d.stream[:kernel.SecondStream], first.body)
	copy(d.stream[kernel.SecondStream:], b.body)
	left, right := out[:first.n], out[first.n:]
	leftBits, rightBits := kernel.DecodeBinsPair(first.plant(left, l), b.plant(right, l), d.stream, &d.table.Code)
	if int(leftBits+7)/8 != len(first.body) {
		return first.corrupt()
	}
	if int(rightBits+7)/8 != len(b.body) {
		return b.corrupt()
	}
	l.restore(left)
	l.restore(right)
	return nil
}

// decodeBlock fills out with the first values of b.
func (d *Decoder) decodeBlock(out []uint64, l *leaf, b *block) (ok bool) {
	var size int
	switch residuals := b.plant(out, l); l.id {
	case Binned:
		copy(d.stream[:], b.body)
		size = int(kernel.DecodeBins(residuals, d.stream, &d.table.Code)+7) / 8
	case Packed, ZigZagPacked:
		size = d.unpack(residuals, l, b.body)
	default:
		in := binio.NewDecoder(b.body)
		for i := range residuals {
			residuals[i] = l.centre + uint64(in.Varint())
		}
		if size = in.Offset(); in.Err() != nil {
			return false
		}
	}
	l.restore(out)
	return size == len(b.body) || size < len(b.body) && len(out) < b.n
}

// unpack returns the bytes it took, which are more than body has if it is damaged.
func (d *Decoder) unpack(out []uint64, l *leaf, body []byte) (size int) {
	copy(d.stream[:], body)
	for len(out) > 0 {
		if size >= len(body) || body[size] > 64 {
			return len(body) + 1
		}
		n, width := min(len(out), group), int(body[size])
		kernel.Unpack(out[:n], d.stream, uint(size+1), uint(width), l.centre, l.id == ZigZagPacked)
		out, size = out[n:], size+1+(n*width+7)/8
	}
	return size
}
