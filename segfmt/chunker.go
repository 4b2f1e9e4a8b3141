package segfmt

import (
	"bytes"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/cespare/xxhash/v2"

	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/codec"
)

const (
	// A chunk of blobs is cut at this size, so that reading one point stays cheap.
	maxChunkBlobBytes = 1 << 20
	// Limits on what is remembered in order to share timestamp columns.
	maxSharedBytes  = 4 << 20
	maxRecentPoints = 1 << 18
)

// chunker cuts points into chunks and writes the chunks and chunk_index files.
type chunker struct {
	encoding      Encoding
	totals        *Manifest
	chunks, index *blockfile.Writer
	encoder       codec.Encoder
	ids           *roaring64.Bitmap

	// The chunk being filled.
	series    uint64
	times     []int64
	values    codec.Column
	blobBytes int

	// The index block being filled.
	block      block
	blockStart int64
	columnAt   map[column]uint16

	// Timestamp payloads already in the file, by their hash.
	shared      map[uint64]sharedPayload
	sharedBytes []byte
	// Timestamp lists seen lately, which need not even be encoded again.
	recent      map[recentKey]recentTimes
	recentTimes []int64

	shifted []int64
	scratch []byte
}

type sharedPayload struct {
	extent
	kept int32 // offset in sharedBytes
}

type recentKey struct{ first, middle, last, count int64 }

type recentTimes struct {
	column
	kept int // offset in recentTimes
}

func (c *chunker) init(e Encoding, totals *Manifest, chunks, index *blockfile.Writer) {
	c.encoding, c.totals, c.chunks, c.index = e, totals, chunks, index
	c.ids = roaring64.New()
	c.columnAt = make(map[column]uint16)
	c.shared = make(map[uint64]sharedPayload)
	c.recent = make(map[recentKey]recentTimes)
}

func (c *chunker) startSeries(id uint64) {
	c.series = id
	c.ids.Add(id)
	c.totals.Series++
}

func (c *chunker) add(times []int64, values codec.Column) {
	if values.Kind != c.values.Kind {
		c.cut()
		c.values.Reset(values.Kind)
	}
	for at := 0; at < len(times); {
		n := min(len(times)-at, c.encoding.ChunkPoints-len(c.times))
		if !values.Kind.Numeric() {
			for i, b := range values.Blobs[at : at+n] {
				if c.blobBytes += len(b); c.blobBytes >= maxChunkBlobBytes {
					n = i + 1
					break
				}
			}
		}
		if n == c.encoding.ChunkPoints {
			c.encode(times[at:at+n], values.Slice(at, at+n))
		} else {
			c.times = append(c.times, times[at:at+n]...)
			c.values.Append(values, at, at+n)
			if len(c.times) == c.encoding.ChunkPoints || c.blobBytes >= maxChunkBlobBytes {
				c.cut()
			}
		}
		at += n
	}
}

// cut ends the chunk being filled.
func (c *chunker) cut() {
	if len(c.times) > 0 {
		c.encode(c.times, c.values)
		c.times = c.times[:0]
		c.values.Reset(c.values.Kind)
	}
}

func (c *chunker) encode(times []int64, values codec.Column) {
	c.encoder.Level = c.encoding.Partial
	if len(times) == c.encoding.ChunkPoints || c.blobBytes >= maxChunkBlobBytes {
		c.encoder.Level = c.encoding.Full
	}
	c.blobBytes = 0
	col, fresh := c.writeTimes(times)
	c.scratch = c.encoder.Values(c.scratch[:0], values)
	size := len(c.scratch)
	if values.Kind.Numeric() && len(times) >= statsFrom {
		c.scratch = codec.AppendStats(c.scratch, values.Kind, codec.Summarize(values))
	}
	c.writeChunk(col, fresh, values.Kind, c.scratch[:size], c.scratch[size:])
}

// writeTimes returns the column of times, and whether its payload had to be written.
func (c *chunker) writeTimes(times []int64) (col column, fresh bool) {
	n := len(times)
	key := recentKey{times[0], times[n/2], times[n-1], int64(n)}
	if r, ok := c.recent[key]; ok && slices.Equal(c.recentTimes[r.kept:][:n], times) {
		return r.column, false
	}
	col = column{min: times[0], max: times[n-1], count: int32(n)}
	c.shifted = append(c.shifted[:0], times...)
	shift(c.shifted, -col.base())
	c.scratch = c.encoder.Times(c.scratch[:0], c.shifted)
	col, fresh = c.share(col, c.scratch)

	if len(c.recentTimes)+n > maxRecentPoints || len(c.recent) >= maxRecentPoints/64 {
		clear(c.recent)
		c.recentTimes = c.recentTimes[:0]
	}
	c.recent[key] = recentTimes{col, len(c.recentTimes)}
	c.recentTimes = append(c.recentTimes, times...)
	return col, fresh
}

func shift(times []int64, by int64) {
	for i := range times {
		times[i] += by
	}
}

// share writes a timestamp payload unless the file has it, and sets col's place.
func (c *chunker) share(col column, payload []byte) (_ column, fresh bool) {
	hash := xxhash.Sum64(payload)
	s, ok := c.shared[hash]
	if fresh = !ok || !bytes.Equal(c.sharedBytes[s.kept:][:s.size], payload); fresh {
		if len(c.sharedBytes)+64*len(c.shared) > maxSharedBytes {
			clear(c.shared)
			c.sharedBytes = c.sharedBytes[:0]
		}
		s = sharedPayload{extent{c.chunks.Append(payload), int32(len(payload))}, int32(len(c.sharedBytes))}
		c.shared[hash] = s
		c.sharedBytes = append(c.sharedBytes, payload...)
	}
	col.offset, col.size = s.offset, s.size
	return col, fresh
}

func (c *chunker) copyChunk(from *Cursor) error {
	c.cut()
	e, col := from.entry()
	// Both payloads are in hand before either is written, so a failure leaves no gap.
	payload, err := from.timesPayload(col)
	if err != nil {
		return err
	}
	c.scratch = append(c.scratch[:0], payload...)
	if payload, err = from.valuesPayload(e); err != nil {
		return err
	}
	placed, fresh := c.share(*col, c.scratch)
	c.writeChunk(placed, fresh, e.kind, payload, from.rawStats(e))
	return nil
}

func (c *chunker) writeChunk(col column, freshTimes bool, kind codec.Kind, values, stats []byte) {
	b := &c.block
	e := entry{
		series: c.series, kind: kind, offset: c.chunks.Append(values), size: int32(len(values)),
		statsAt: uint32(len(b.stats)), statsSize: uint8(len(stats)),
	}
	if len(b.entries) == 0 {
		if c.blockStart = e.offset; freshTimes {
			c.blockStart = col.offset
		}
	}
	var known bool
	if n := len(b.entries); n > 0 && b.columns[b.entries[n-1].column] == col {
		e.column = b.entries[n-1].column
	} else if e.column, known = c.columnAt[col]; !known {
		e.column = uint16(len(b.columns))
		c.columnAt[col] = e.column
		b.columns = append(b.columns, col)
	}
	b.entries, b.stats = append(b.entries, e), append(b.stats, stats...)

	t := c.totals
	t.MinTime, t.MaxTime = min(t.MinTime, col.min), max(t.MaxTime, col.max)
	t.Chunks++
	t.Points += int64(col.count)
	if len(b.entries) == blockEntries {
		c.writeBlock()
	}
}

func (c *chunker) writeBlock() {
	b := &c.block
	if len(b.entries) == 0 {
		return
	}
	key := indexKey(b.entries[0].series, b.columns[0].min)
	c.scratch = b.encode(c.scratch[:0], c.blockStart)
	c.index.AddBlock(entrySection, key[:], c.scratch)
	*b = block{entries: b.entries[:0], columns: b.columns[:0], stats: b.stats[:0]}
	clear(c.columnAt)
}

func (c *chunker) finishIndex() error {
	c.cut()
	c.writeBlock()
	c.index.AddBlock(idSection, nil, AppendIDs(nil, c.ids))
	return c.index.Err()
}
