// Package record encodes what the engine writes to its log: batches of points, with
// the series they introduce, and deletes. The bytes are drawn in docs/format/store.md.
package record

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/segfmt"
)

// The types of record.
const (
	TypeBatch  = 2
	TypeDelete = 3
)

// A point starts with a tag: kind | value bytes<<3 | follows<<7.
const (
	kindMask  = 7
	sizeShift = 3
	// follows marks the commonest case: the next series, at the same time.
	follows = 0x80

	maxPointBytes = 1 + 2*binary.MaxVarintLen64 + binary.MaxVarintLen64
)

// Encoder builds a batch record: Start, Series for each, then Points. The zero
// value is ready.
type Encoder struct {
	buf      []byte
	previous registry.Entry
}

// Start begins a record that introduces n series.
func (e *Encoder) Start(n int) {
	e.buf = binary.AppendUvarint(e.buf[:0], uint64(n))
	e.previous = registry.Entry{Identity: registry.Identity{Labels: e.previous.Labels[:0]}}
}

// Series adds a series. A string that the one before has in the same place is not repeated.
func (e *Encoder) Series(s registry.Entry) {
	p := &e.previous
	e.buf = append(binary.AppendVarint(e.buf, int64(s.ID-p.ID)), s.Type)
	e.text(s.Metric, p.Metric)
	e.buf = binary.AppendUvarint(e.buf, uint64(len(s.Labels)))
	for i, l := range s.Labels {
		var before registry.Label
		if i < len(p.Labels) {
			before = p.Labels[i]
		}
		e.text(l.Name, before.Name)
		e.text(l.Value, before.Value)
	}
	p.ID, p.Metric, p.Labels = s.ID, s.Metric, append(p.Labels[:0], s.Labels...)
}

func (e *Encoder) text(s, before string) {
	if s == before {
		e.buf = append(e.buf, 0)
	} else {
		e.buf = append(binary.AppendUvarint(e.buf, uint64(len(s))+1), s...)
	}
}

// Points adds the points and returns the record, which is valid until the next Start.
func (e *Encoder) Points(b *chunkbuf.Batch) []byte {
	buf := binary.AppendUvarint(e.buf, uint64(len(b.Points)))
	n := len(buf)
	var series uint64
	var t, step int64
	for i := range b.Points {
		p := &b.Points[i]
		if len(buf)-n < maxPointBytes {
			buf = slices.Grow(buf[:n], maxPointBytes)
			buf = buf[:cap(buf)]
		}
		tagAt, tag := n, byte(p.Kind)
		n++
		if p.Series == series+1 && p.Time == t {
			tag |= follows
		} else {
			// Down one series the step tends to repeat; across series, the time.
			if p.Series != series {
				step = 0
			}
			n += binary.PutVarint(buf[n:], int64(p.Series-series))
			n += binary.PutVarint(buf[n:], p.Time-t-step)
			if p.Series == series {
				step = p.Time - t
			}
		}
		series, t = p.Series, p.Time

		if !p.Kind.Numeric() {
			buf[tagAt] = tag
			buf = binio.AppendString(buf[:n], b.Blobs[p.Bits])
			n = len(buf)
			continue
		}
		v := p.Bits
		switch p.Kind {
		case codec.Float: // round numbers end in zeros
			v = bits.ReverseBytes64(v)
		case codec.Int:
			v = binio.ZigZag(int64(v))
		}
		size := (bits.Len64(v) + 7) / 8
		buf[tagAt] = tag | byte(size)<<sizeShift
		binary.LittleEndian.PutUint64(buf[n:], v)
		n += size
	}
	e.buf = buf[:n]
	return e.buf
}

// DecodeBatch parses a batch record. It calls series for each series that the
// record introduces, with labels that it reuses, and then fills b.
func DecodeBatch(data []byte, series func(registry.Entry) error, b *chunkbuf.Batch) error {
	d := binio.NewDecoder(data)
	text := func(before string) string {
		n := d.Uvarint()
		if n == 0 {
			return before
		}
		return string(d.Take(int(min(n-1, uint64(d.Len())+1))))
	}
	var e registry.Entry
	for n := d.Count(4); n > 0; n-- {
		e.ID, e.Type, e.Metric = e.ID+uint64(d.Varint()), d.Byte(), text(e.Metric)
		count := d.Count(2)
		if count > len(e.Labels) {
			e.Labels = append(e.Labels, make(registry.Labels, count-len(e.Labels))...)
		}
		e.Labels = e.Labels[:count]
		for i, l := range e.Labels {
			e.Labels[i] = registry.Label{Name: text(l.Name), Value: text(l.Value)}
		}
		if d.Err() != nil {
			return d.Err()
		}
		if err := series(e); err != nil {
			return err
		}
	}
	b.Reset()
	decodePoints(&d, b)
	return d.Finish()
}

func decodePoints(d *binio.Decoder, b *chunkbuf.Batch) {
	n := d.Count(1)
	b.Points = slices.Grow(b.Points, n)[:n]
	data, at := d.Rest(), 0
	// A malformed field moves at past the end, which is checked once a point.
	varint := func() int64 {
		v, size := binary.Varint(data[min(at, len(data)):])
		at += size
		if size <= 0 {
			at = len(data) + 1
		}
		return v
	}
	var series uint64
	var t, step int64
	for i := range b.Points {
		if at >= len(data) {
			d.Fail("point %d of %d is cut short", i, n)
			return
		}
		tag := data[at]
		at++
		if tag&follows != 0 {
			series++
		} else if move := varint(); move == 0 {
			step += varint()
			t += step
		} else {
			series, t, step = series+uint64(move), t+varint(), 0
		}
		kind, size := codec.Kind(tag&kindMask), int(tag&^follows>>sizeShift)
		if kind == 0 || size > 8 || at+size > len(data) {
			d.Fail("point %d of %d is malformed", i, n)
			return
		}
		var word [8]byte
		if at+8 <= len(data) {
			word = [8]byte(data[at:])
		} else {
			copy(word[:], data[at:])
		}
		v := binary.LittleEndian.Uint64(word[:]) & (1<<(8*uint(size)) - 1)
		switch at += size; kind {
		case codec.Float:
			v = bits.ReverseBytes64(v)
		case codec.Int:
			v = uint64(binio.UnZigZag(v))
		case codec.Bool:
			v = min(v, 1)
		case codec.String, codec.Bytes, codec.Hist:
			blob := binio.NewDecoder(data[at:])
			v, b.Blobs = uint64(len(b.Blobs)), append(b.Blobs, blob.Text())
			at += blob.Offset()
			if blob.Err() != nil {
				at = len(data) + 1
			}
		}
		b.Points[i] = chunkbuf.Point{Series: series, Time: t, Bits: v, Kind: kind}
	}
	if at != len(data) {
		d.Fail("the points do not end with the record")
	}
}

// Delete is a delete: what was asked for, and the series that it matched then.
type Delete struct {
	Matchers []registry.Matcher
	Min, Max int64
	Series   *roaring64.Bitmap
}

// Encode returns the record of a delete.
func (r Delete) Encode() []byte {
	b := binary.AppendVarint(binary.AppendVarint(nil, r.Min), r.Max)
	b = binary.AppendUvarint(b, uint64(len(r.Matchers)))
	for _, m := range r.Matchers {
		b = binio.AppendString(append(binio.AppendString(b, m.Name), byte(m.Op)), m.Value)
	}
	return segfmt.AppendIDs(b, r.Series)
}

// DecodeDelete parses the record of a delete.
func DecodeDelete(data []byte) (Delete, error) {
	d := binio.NewDecoder(data)
	r := Delete{Min: d.Varint(), Max: d.Varint()}
	for n := d.Count(3); n > 0; n-- {
		r.Matchers = append(r.Matchers, registry.Matcher{Name: d.Text(), Op: registry.MatchOp(d.Byte()), Value: d.Text()})
	}
	r.Series = segfmt.DecodeIDs(&d)
	return r, d.Finish()
}

// Size returns the memory that the encoder holds.
func (e *Encoder) Size() int { return cap(e.buf) }
