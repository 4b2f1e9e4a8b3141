package chunkbuf

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
	"sync/atomic"
)

const (
	shardCount = 64
	// Series with neighbouring numbers share a page and so a shard: a scrape
	// sends them together, and then pays one lookup for all.
	pageBits = 5
	pageSize = 1 << pageBits

	// MaxSpan is how far past Options.Base the sequences of a Buffer may go.
	MaxSpan = 1<<kindShift - 1
)

// Options configure a Buffer. A zero field takes its default.
type Options struct {
	Base        uint64 // sequences are greater than this
	ChunkPoints int    // points at which a head is sealed; 2,048, at most 65,535
	Partition   int64  // time covered by a head for late points; an hour of nanoseconds
}

// Buffer holds points until they are written out. It is safe for concurrent use.
type Buffer struct {
	opts    Options
	bytes   atomic.Int64
	points  atomic.Int64
	series  atomic.Int64
	regions regions
	shards  [shardCount]shard
}

// New returns an empty Buffer.
func New(o Options) *Buffer {
	if o.ChunkPoints <= 0 {
		o.ChunkPoints = 2048
	}
	if o.Partition <= 0 {
		o.Partition = 3600e9
	}
	o.ChunkPoints = min(o.ChunkPoints, math.MaxUint16)
	b := &Buffer{opts: o}
	for i := range b.shards {
		s := &b.shards[i]
		s.arena.regions, s.heads.regions, s.series = &b.regions, &b.regions, &b.series
	}
	return b
}

// Append copies a batch into the buffer. seq is in (Base, Base+MaxSpan]. The
// points appear one by one; to see whole batches, read at a sequence up to which
// every Append has returned.
func (b *Buffer) Append(seq uint64, batch *Batch) {
	tag := uint32(seq - b.opts.Base)
	first, pending := batch.group()
	var grown int64
	// A busy shard is put off while others are free, so that writers pass each
	// other instead of queueing.
	for blocking := false; pending != 0; {
		before := pending
		for todo := pending; todo != 0; todo &= todo - 1 {
			i := bits.TrailingZeros64(todo)
			s := &b.shards[i]
			if blocking {
				s.mu.Lock()
				blocking = false
			} else if !s.mu.TryLock() {
				continue
			}
			grown += s.append(&b.opts, batch, first[i], tag)
			s.mu.Unlock()
			pending &^= 1 << i
		}
		blocking = pending == before
	}
	b.bytes.Add(grown)
	b.points.Add(int64(len(batch.Points)))
}

// Bytes returns the memory that the buffered points take.
func (b *Buffer) Bytes() int64 { return b.bytes.Load() }

// Points returns the number of points appended, overwritten ones included.
func (b *Buffer) Points() int64 { return b.points.Load() }

// Len returns the number of series that have points.
func (b *Buffer) Len() int64 { return b.series.Load() }

// Series returns the series that have points, in ascending order.
func (b *Buffer) Series() []uint64 {
	type filled struct {
		page uint64
		mask uint64
	}
	var pages []filled
	total := 0
	for i := range b.shards {
		s := &b.shards[i]
		s.mu.Lock()
		for n, p := range s.pages {
			f := filled{page: n}
			for j := range p {
				if p[j].started() {
					f.mask |= 1 << j
					total++
				}
			}
			pages = append(pages, f)
		}
		s.mu.Unlock()
	}
	slices.SortFunc(pages, func(a, b filled) int { return cmp.Compare(a.page, b.page) })
	ids := make([]uint64, 0, total)
	for _, f := range pages {
		for m := f.mask; m != 0; m &= m - 1 {
			ids = append(ids, f.page<<pageBits|uint64(bits.TrailingZeros64(m)))
		}
	}
	return ids
}

// Release frees the buffer's memory and leaves it empty. No other call, and no
// Reader that was opened on it, may be running or go on afterwards.
func (b *Buffer) Release() {
	for i := range b.shards {
		s := &b.shards[i]
		clear(s.recent[:])
		s.arena.slabs, s.heads.slabs, s.pages, s.extras, s.blobs, s.blobRoom = nil, nil, nil, nil, nil, nil
	}
	b.regions.release()
	b.bytes.Store(0)
	b.points.Store(0)
	b.series.Store(0)
}
