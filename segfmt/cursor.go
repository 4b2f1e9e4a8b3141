package segfmt

import (
	"math"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/codec"
)

// Chunk describes up to a few thousand consecutive points of one series and kind.
// The chunks of a series never overlap.
type Chunk struct {
	Series   uint64
	Min, Max int64 // times of the first and last point
	Count    int
	Bytes    int // of the encoded values
	Kind     codec.Kind
}

// Cursor stands at one chunk of a segment. It is for one goroutine, and is
// quickest when it visits series in ascending order.
type Cursor struct {
	segment *Segment
	scratch *Scratch
	index   *blockfile.Section[block]

	block   *block
	blockAt int
	at      int

	times, values blockfile.Window
}

// Cursor returns a cursor that stands nowhere. The cursors of one goroutine should
// share one scratch.
func (s *Segment) Cursor(scratch *Scratch) *Cursor {
	c := new(Cursor)
	c.Reset(s, scratch)
	return c
}

// Segment returns the segment that c reads.
func (c *Cursor) Segment() *Segment { return c.segment }

// Reset turns c to another segment and keeps its memory.
func (c *Cursor) Reset(s *Segment, scratch *Scratch) {
	c.segment, c.scratch, c.index, c.block = s, scratch, nil, nil
}

func (c *Cursor) load(i int) (err error) {
	if c.block != nil && c.blockAt == i {
		return nil
	}
	if c.scratch.Uncached {
		c.block, err = c.index.Scan(i)
	} else {
		c.block, err = c.index.Get(i)
	}
	if c.blockAt = i; err != nil {
		c.block = nil
	}
	return c.segment.recordDamage(err)
}

// locate loads the block in which a chunk of id that starts at t would lie, or
// the first. It reports false if the segment has no blocks.
func (c *Cursor) locate(id uint64, t int64) (ok bool, err error) {
	if b := c.block; b != nil && b.first < id && id < b.last {
		return true, nil
	}
	if c.index == nil {
		if c.index, err = c.segment.entries(); err != nil {
			return false, err
		}
	}
	if c.index.Len() == 0 {
		return false, nil
	}
	key := indexKey(id, t)
	err = c.load(max(c.index.Search(key[:]), 0))
	return err == nil, err
}

// Seek moves to the first chunk of series id that ends at or after t, and
// reports whether there is one.
func (c *Cursor) Seek(id uint64, t int64) (bool, error) {
	if ok, err := c.locate(id, t); !ok {
		return false, err
	}
	if c.at = c.block.search(id, t); c.at < len(c.block.entries) {
		return c.block.entries[c.at].series == id, nil
	}
	c.at--
	return c.nextBlock(id)
}

// SeekLast moves to the last chunk of series id that starts at or before t, and
// reports whether there is one.
func (c *Cursor) SeekLast(id uint64, t int64) (bool, error) {
	if ok, err := c.locate(id, t); !ok {
		return false, err
	}
	b := c.block
	c.at = b.search(id, t)
	if c.at == len(b.entries) || b.entries[c.at].series > id || b.columns[b.entries[c.at].column].min > t {
		if c.at == 0 {
			return false, nil
		}
		c.at--
	}
	return b.entries[c.at].series == id, nil
}

// Next moves to the following chunk of the same series, and reports whether
// there is one.
func (c *Cursor) Next() (bool, error) {
	id := c.block.entries[c.at].series
	if c.at+1 == len(c.block.entries) {
		return c.nextBlock(id)
	}
	if c.block.entries[c.at+1].series != id {
		return false, nil
	}
	c.at++
	return true, nil
}

// Last reports whether c stands at the last chunk of its series.
func (c *Cursor) Last() bool {
	id := c.block.entries[c.at].series
	if c.at+1 < len(c.block.entries) {
		return c.block.entries[c.at+1].series != id
	}
	return !c.continues(id)
}

// continues reports whether the next block starts with series id.
func (c *Cursor) continues(id uint64) bool {
	if c.blockAt+1 == c.index.Len() {
		return false
	}
	series, _ := parseKey(c.index.Key(c.blockAt + 1))
	return series == id
}

// nextBlock moves to the next block if that starts with series id.
func (c *Cursor) nextBlock(id uint64) (bool, error) {
	if !c.continues(id) {
		return false, nil
	}
	c.at = 0
	if err := c.load(c.blockAt + 1); err != nil {
		return false, err
	}
	return c.block.entries[0].series == id, nil
}

func (c *Cursor) entry() (*entry, *column) {
	e := &c.block.entries[c.at]
	return e, &c.block.columns[e.column]
}

// Chunk describes the chunk at which c stands.
func (c *Cursor) Chunk() Chunk {
	e, col := c.entry()
	return Chunk{e.series, col.min, col.max, int(col.count), int(e.size), e.kind}
}

func (c *Cursor) rawStats(e *entry) []byte { return c.block.stats[e.statsAt:][:e.statsSize] }

// Stats returns the stored statistics of the chunk. Chunks of blobs, and those of
// under 64 points, have none.
func (c *Cursor) Stats() (s codec.Stats, ok bool, err error) {
	e, col := c.entry()
	if e.statsSize == 0 {
		return s, false, nil
	}
	if s, err = codec.ParseStats(c.rawStats(e), e.kind, int(col.count)); err != nil {
		err = c.segment.recordDamage(binio.Corrupt(c.segment.path(indexFile), -1, "statistics of series %d: %v", e.series, err))
	}
	return s, err == nil, err
}

func (c *Cursor) payload(w *blockfile.Window, offset int64, size int32) ([]byte, error) {
	f, err := c.segment.file(chunksFile)
	if err != nil {
		return nil, err
	}
	b, err := w.Read(f, offset, int(size))
	return b, c.segment.recordDamage(err)
}

func (c *Cursor) timesPayload(col *column) ([]byte, error) {
	return c.payload(&c.times, col.offset, col.size)
}

func (c *Cursor) valuesPayload(e *entry) ([]byte, error) {
	return c.payload(&c.values, e.offset, e.size)
}

// corrupt reports a payload that passed its checksum and is still wrong.
func (c *Cursor) corrupt(offset int64, cause any) error {
	f, err := c.segment.file(chunksFile)
	if err != nil {
		return err
	}
	return c.segment.recordDamage(f.Corrupt(offset, "chunk of series %d: %v", c.block.entries[c.at].series, cause))
}

// Read appends the chunk's points in [first, last] to times and values. values is
// empty or of the chunk's kind. A narrow range decodes only part of the chunk.
func (c *Cursor) Read(times []int64, values *codec.Column, first, last int64) ([]int64, error) {
	start := len(times)
	times, from, err := c.readTimes(times, first, last)
	if err != nil || len(times) == start {
		return times, err
	}
	e, col := c.entry()
	payload, err := c.valuesPayload(e)
	if err != nil {
		return times[:start], err
	}
	values.Kind = e.kind
	c.scratch.Decoded++
	if err := c.scratch.decoder.Values(values, payload, int(col.count), from, from+len(times)-start); err != nil {
		return times[:start], c.corrupt(e.offset, err)
	}
	return times, nil
}

// ReadAll is Read over all of time.
func (c *Cursor) ReadAll(times []int64, values *codec.Column) ([]int64, error) {
	return c.Read(times, values, math.MinInt64, math.MaxInt64)
}
