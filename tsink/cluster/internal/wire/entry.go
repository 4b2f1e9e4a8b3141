// Package wire holds the bytes that nodes exchange: the entries of a shard's log, the
// results of applying them, and the series that answer a read. docs/format/cluster.md draws them.
//
// What a parser returns aliases its input, unless it says otherwise.
package wire

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/klauspost/compress/s2"

	"github.com/tsink/tsink-go/binio"
)

// MaxEntryBytes limits an entry before compression.
const MaxEntryBytes = 256 << 20

// Position is a place in a shard's history. The epoch counts the streams it has had.
type Position struct {
	Epoch uint64 `json:"epoch"`
	Seq   uint64 `json:"seq"`
	Time  int64  `json:"time"` // that the stream gave the message, in Unix nanoseconds
}

// Compare orders positions.
func (p Position) Compare(o Position) int {
	return cmp.Or(cmp.Compare(p.Epoch, o.Epoch), cmp.Compare(p.Seq, o.Seq))
}

// Append encodes p.
func (p Position) Append(dst []byte) []byte {
	return binary.AppendVarint(binary.AppendUvarint(binary.AppendUvarint(dst, p.Epoch), p.Seq), p.Time)
}

// ReadPosition is the inverse of Append.
func ReadPosition(d *binio.Decoder) Position {
	return Position{Epoch: d.Uvarint(), Seq: d.Uvarint(), Time: d.Varint()}
}

// Op is what an entry does.
type Op uint8

// The operations.
const (
	Barrier Op = iota + 1 // nothing: its position is after all that was acknowledged before it
	Write                 // each part holds rows
	Delete                // the one part holds a query
	Check                 // the one part holds a query, of which the owners take a digest
)

// Key stands for an idempotency key and the content that it came with. Zero is none.
type Key [16]byte

// Part is one request's share of an entry.
type Part struct {
	Key Key
	// Outbox and Hint name the record that the part is forwarded from, if any.
	Outbox, Hint uint64
	Data         []byte
}

// Append encodes p.
func (p *Part) Append(dst []byte) []byte {
	key := p.Key[:]
	if p.Key == (Key{}) {
		key = nil
	}
	dst = binary.AppendUvarint(binio.AppendBytes(dst, key), p.Outbox)
	return binio.AppendBytes(binary.AppendUvarint(dst, p.Hint), p.Data)
}

// ReadPart is the inverse of Append.
func ReadPart(d *binio.Decoder) (p Part) {
	copy(p.Key[:], d.Bytes())
	p.Outbox, p.Hint, p.Data = d.Uvarint(), d.Uvarint(), d.Bytes()
	return p
}

// Entry is one step of a shard's history.
type Entry struct {
	Op    Op
	Parts []Part
}

// Messages returns the messages that carry e.
func (e *Entry) Messages(producer, number uint64) [][]byte {
	size := 16
	for i := range e.Parts {
		size += 48 + len(e.Parts[i].Data)
	}
	raw := binary.AppendUvarint(append(make([]byte, 0, size), byte(e.Op)), uint64(len(e.Parts)))
	for i := range e.Parts {
		raw = e.Parts[i].Append(raw)
	}
	return LogMessage.cut(producer, number, s2.Encode(nil, raw))
}

// EntrySize returns the bytes that an entry has before compression, at most MaxEntryBytes.
func EntrySize(packed []byte) int {
	n, _ := s2.DecodedLen(packed) // ParseEntry reports that
	return min(n, MaxEntryBytes)
}

// ParseEntry parses the joined data of an entry's fragments. The entry aliases what it
// adds to *scratch.
func ParseEntry(packed []byte, scratch *[]byte) (e Entry, err error) {
	n, err := s2.DecodedLen(packed)
	if err != nil || n > MaxEntryBytes {
		return e, binio.Corrupt("log entry", -1, "its length is unreadable or over the limit")
	}
	start := len(*scratch)
	*scratch = slices.Grow(*scratch, n)[:start+n]
	raw, err := s2.Decode((*scratch)[start:], packed)
	if err != nil {
		return e, binio.Corrupt("log entry", -1, "%v", err)
	}
	d := binio.NewDecoder(raw)
	e.Op = Op(d.Byte())
	for range d.Count(4) {
		e.Parts = append(e.Parts, ReadPart(&d))
	}
	if err := d.Finish(); err != nil {
		return e, err
	}
	if e.Op < Barrier || e.Op > Check {
		return e, fmt.Errorf("%w: log entry of kind %d", binio.ErrVersion, e.Op)
	}
	if e.Op > Write && len(e.Parts) != 1 {
		return e, binio.Corrupt("log entry", -1, "%d parts in place of one", len(e.Parts))
	}
	return e, nil
}
