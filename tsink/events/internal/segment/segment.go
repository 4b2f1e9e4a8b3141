// Package segment writes and reads the immutable files of the event store: up to 64
// zones of events of one type, column after column, with their indexes.
//
// A Segment is safe for concurrent use; a Reader belongs to one goroutine.
// docs/format/events.md draws the bytes.
package segment

import (
	"encoding/binary"
	"io"
	"math"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
	"github.com/tsink/tsink-go/tsink/events/internal/index"
)

const (
	magic   = "TSEV"
	version = 1

	sectionDirectory = 0
	sectionIndexes   = 1
)

// chunk is one column of one zone. It has no bytes if every row is null.
type chunk struct {
	offset      int64
	size, nulls int
}

type columnEntry struct {
	kind    column.Kind
	catalog index.Kinds
	chunks  []chunk
}

type directory struct {
	column.Bounds
	Zones    []column.Bounds
	RawBytes int64 // about what the events take in memory
	columns  []columnEntry
}

func (dir *directory) encode() []byte {
	b := binary.AppendUvarint(nil, uint64(dir.RawBytes))
	b = binary.AppendUvarint(b, uint64(len(dir.Zones)))
	for _, z := range dir.Zones {
		b = binary.AppendVarint(binary.AppendUvarint(b, uint64(z.Rows)), z.MinTime)
		for _, n := range []uint64{uint64(z.MaxTime - z.MinTime), z.MinID, z.MaxID - z.MinID} {
			b = binary.AppendUvarint(b, n)
		}
	}
	b = binary.AppendUvarint(b, uint64(len(dir.columns)))
	for _, c := range dir.columns {
		b = binary.LittleEndian.AppendUint16(append(b, byte(c.kind)), uint16(c.catalog))
		b = binary.AppendUvarint(b, uint64(c.chunks[0].offset))
		for _, k := range c.chunks {
			b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(k.size)), uint64(k.nulls))
		}
	}
	return b
}

func upTo(d *binio.Decoder, limit int, what string) int {
	n := d.Uvarint()
	if n > uint64(limit) {
		d.Fail("%d %s, where %d is the most", n, what, limit)
		return 0
	}
	return int(n)
}

func parseDirectory(_ int, data []byte) (*directory, int, error) {
	d := binio.NewDecoder(data)
	dir := &directory{RawBytes: int64(d.Uvarint())}
	dir.Zones = make([]column.Bounds, upTo(&d, index.MaxZones, "zones"))
	for i := range dir.Zones {
		z := column.Bounds{Rows: upTo(&d, codec.MaxPoints, "rows"), MinTime: d.Varint()}
		z.MaxTime, z.MinID = z.MinTime+int64(d.Uvarint()), d.Uvarint()
		z.MaxID = z.MinID + d.Uvarint()
		if z.Rows == 0 {
			d.Fail("an empty zone")
		}
		dir.Zones[i] = z
		dir.Join(z)
	}
	dir.columns = make([]columnEntry, d.Count(4+2*len(dir.Zones)))
	if len(dir.Zones) == 0 || len(dir.columns) < column.Fields {
		d.Fail("%d zones of %d columns", len(dir.Zones), len(dir.columns))
	}
	for i := range dir.columns {
		c := columnEntry{kind: column.Kind(d.Byte()), catalog: index.Kinds(d.Uint16())}
		if c.kind > column.Text {
			d.Fail("unknown kind of column %d", c.kind)
		}
		offset := int64(d.Uvarint())
		for _, z := range dir.Zones {
			k := chunk{offset, upTo(&d, math.MaxInt32, "bytes"), upTo(&d, z.Rows, "nulls")}
			if i < column.Fields && k.nulls > 0 {
				d.Fail("nulls in column %d", i)
			}
			c.chunks, offset = append(c.chunks, k), offset+int64(k.size)
		}
		dir.columns[i] = c
	}
	return dir, 0, d.Finish()
}

// Segment is an open segment. Its Bounds and Zones must not be changed.
type Segment struct {
	*directory
	file    *blockfile.File
	indexes *blockfile.Section[index.Index]
}

func indexKey(c int, kind index.Kinds) []byte {
	return binary.BigEndian.AppendUint32(make([]byte, 0, 4), uint32(c)<<16|uint32(kind))
}

// Open reads the directory of a segment and none of its columns or indexes.
func Open(r io.ReaderAt, size int64, name string, salt uint64, cache *blockfile.Cache) (*Segment, error) {
	f, err := blockfile.Open(r, size, name, magic, version, salt, cache)
	if err != nil {
		return nil, err
	}
	dirs, err := blockfile.NewSection(f, sectionDirectory, parseDirectory)
	if err != nil {
		return nil, err
	}
	s := &Segment{file: f}
	if s.directory, err = dirs.Scan(0); err != nil {
		return nil, err
	}
	s.indexes, err = blockfile.NewSection(f, sectionIndexes, func(i int, data []byte) (*index.Index, int, error) {
		key := binio.NewDecoder(s.indexes.Key(i))
		key.Uint16()
		x, err := index.Parse(index.Kinds(key.Byte())<<8|index.Kinds(key.Byte()), data, len(s.Zones))
		return &x, 2*len(data) + 64*len(s.Zones), err
	})
	return s, err
}

// Release drops the segment's indexes from the cache.
func (s *Segment) Release() { s.file.Release() }

// Fits checks that the columns are of the given kinds, or of the first of them.
func (s *Segment) Fits(kinds []column.Kind) error {
	for c, entry := range s.columns {
		if c >= len(kinds) || entry.kind != kinds[c] {
			return s.file.Corrupt(-1, "column %d is not in the schema of its event type", c)
		}
	}
	return nil
}

// Columns counts the columns.
func (s *Segment) Columns() int { return len(s.columns) }

// Catalog says which indexes column c has.
func (s *Segment) Catalog(c int) index.Kinds {
	if c >= len(s.columns) {
		return 0
	}
	return s.columns[c].catalog
}

// Index loads an index that is in the catalog.
func (s *Segment) Index(c int, kind index.Kinds) (index.Index, error) {
	key := indexKey(c, kind)
	i := s.indexes.Search(key)
	if i < 0 || string(s.indexes.Key(i)) != string(key) {
		return nil, s.file.Corrupt(-1, "column %d lacks its %s index", c, kind)
	}
	x, err := s.indexes.Get(i)
	if err != nil {
		return nil, err
	}
	return *x, nil
}

// Nulls counts the rows of a zone that have no value in column c.
func (s *Segment) Nulls(c, zone int) int {
	if c >= len(s.columns) {
		return s.Zones[zone].Rows
	}
	return s.columns[c].chunks[zone].nulls
}
