package chunkbuf

import (
	"math"
	"slices"
	"sort"

	"github.com/tsink/tsink-go/codec"
)

// View chooses the points that a Reader sees.
type View struct {
	Min, Max int64  // inclusive
	Seq      uint64 // later writes are not seen
	Hide     []Hidden
}

// Hidden is an inclusive range of time, deleted for writes before Seq.
type Hidden struct {
	Min, Max int64
	Seq      uint64
}

// Reader reads one series at a time, in order, with the last write of each
// timestamp. The zero value is ready. It is for one goroutine, and reuses its memory.
type Reader struct {
	view  View
	base  uint64
	limit uint32 // view.Seq as a tag
	chunk int

	// The snapshot.
	buffer     *Buffer // keeps the slabs mapped
	slabs      slabs
	blobs      [][]byte
	sealed     []chain
	open       snapshot
	lateSealed []chain
	lateOpen   []snapshot
	tails      []byte

	late     []record // sorted; those before lateAt are delivered
	lateAt   int
	recs     []record // the piece in hand; those before recAt are delivered
	recAt    int
	inOrder  []record
	sorter   sorter
	blocks   []block
	unpacked points
	times    []int64
	values   codec.Column
	gathered bool
}

// snapshot is a chain and, if a writer may be adding to its tail, a copy of that.
type snapshot struct {
	chain
	copied []byte
}

// take is called under the shard's lock.
func (r *Reader) take(open *run) snapshot {
	if !r.touches(&open.chain) {
		return snapshot{chain: open.chain}
	}
	from := len(r.tails)
	r.tails = append(append(r.tails, r.slabs.at(open.tail)[:open.used]...), make([]byte, maxPointBytes)...)
	return snapshot{open.chain, r.tails[from:]}
}

// Open takes a snapshot of a series, and reports whether it may have points in view.
func (r *Reader) Open(b *Buffer, id uint64, v View) bool {
	r.buffer, r.view, r.base, r.chunk = b, v, b.opts.Base, b.opts.ChunkPoints
	r.sealed, r.open, r.lateSealed, r.lateOpen, r.tails = nil, snapshot{}, nil, r.lateOpen[:0], r.tails[:0]
	r.late, r.lateAt, r.recs, r.recAt, r.gathered = r.late[:0], 0, r.recs[:0], 0, false
	if v.Seq <= r.base || v.Min > v.Max {
		return false
	}
	r.limit = uint32(min(v.Seq-r.base, MaxSpan))

	s := &b.shards[id>>pageBits%shardCount]
	s.mu.Lock()
	if p := s.pages[id>>pageBits]; p != nil && p[id%pageSize].started() {
		ser := &p[id%pageSize]
		r.slabs, r.blobs = s.arena.slabs, s.blobs
		if r.open = r.take(&ser.run); ser.extra != 0 {
			x := &s.extras[ser.extra-1]
			r.sealed, r.lateSealed = x.sealed, x.late
			for i := range x.heads {
				r.lateOpen = append(r.lateOpen, r.take(&x.heads[i].run))
			}
		}
	}
	s.mu.Unlock()

	if r.open.count == 0 || r.open.max < v.Min {
		r.sealed, r.open, r.gathered = nil, snapshot{}, true
		return false
	}
	if len(r.sealed) > 0 {
		from := sort.Search(len(r.sealed), func(i int) bool { return r.sealed[i].max >= v.Min })
		to := sort.Search(len(r.sealed), func(i int) bool { return r.sealed[i].min > v.Max })
		r.sealed = r.sealed[from:max(from, to)]
	}
	if r.open.min > v.Max {
		r.open = snapshot{}
	}
	return len(r.sealed) > 0 || r.open.count > 0 || len(r.lateOpen) > 0
}

// Close lets go of the snapshot, so that an idle Reader keeps no buffer alive.
func (r *Reader) Close() {
	r.buffer, r.slabs, r.blobs, r.sealed, r.lateSealed, r.open = nil, nil, nil, nil, nil, snapshot{}
	clear(r.values.Blobs)
	clear(r.blocks[:cap(r.blocks)])
}

// LastStart returns a time from which on the view holds about one chunk of the
// opened series, for callers that read backwards. It precedes any Next.
func (r *Reader) LastStart() (t int64, ok bool) {
	switch {
	case r.open.count > 0:
		return r.open.min, true
	case len(r.sealed) > 0:
		return r.sealed[len(r.sealed)-1].min, true
	}
	t = math.MaxInt64
	for c := range r.lateChains {
		t, ok = min(t, c.min), true
	}
	return t, ok
}

// Next returns the next points, all of one kind and at least one. The slices are
// valid until the next call; the blobs stay valid and must not be changed.
func (r *Reader) Next() (times []int64, values codec.Column, ok bool) {
	if !r.gathered {
		r.gatherLate()
	}
	for r.recAt == len(r.recs) {
		next, ok := r.nextRun()
		lateLeft := r.late[r.lateAt:]
		switch {
		case ok:
			p := r.unpack(next, true)
			if len(lateLeft) == 0 {
				if times, values, ok = r.plain(p); ok {
					return times, values, true
				}
			}
			r.inOrder = r.visible(r.inOrder[:0], p)
			r.mergeLate(r.inOrder, next.max)
		case len(lateLeft) > 0:
			r.mergeLate(nil, lateLeft[min(len(lateLeft), r.chunk)-1].time)
		default:
			return nil, codec.Column{}, false
		}
	}
	r.deliver()
	return r.times, r.values, true
}

func (r *Reader) nextRun() (next snapshot, ok bool) {
	if len(r.sealed) > 0 {
		next, r.sealed = snapshot{chain: r.sealed[0]}, r.sealed[1:]
	} else {
		next, r.open = r.open, snapshot{}
	}
	return next, next.count > 0
}

func (r *Reader) touches(c *chain) bool { return c.min <= r.view.Max && c.max >= r.view.Min }

// unpack returns the points of a chain: if it is in order, only of the blocks that meet the view.
func (r *Reader) unpack(c snapshot, inOrder bool) points {
	r.blocks = r.blocks[:0]
	data := c.copied
	if data == nil {
		data = r.slabs.at(c.tail)
	}
	for used := c.used; ; {
		b := block(data[blockHeader:used])
		if !inOrder || b.firstTime() <= r.view.Max {
			r.blocks = append(r.blocks, b)
		}
		if used = le.Uint16(data[4:]); used == 0 || inOrder && b.firstTime() <= r.view.Min {
			break
		}
		data = r.slabs.at(address(le.Uint32(data)))
	}
	p, n := &r.unpacked, 0
	if size := int(c.count); len(p.times) < size {
		size = max(size, min(2*len(p.times), r.chunk))
		*p = points{make([]int64, size), make([]uint64, size), make([]uint32, size)}
	}
	for _, b := range slices.Backward(r.blocks) {
		n = p.unpack(n, b)
	}
	return points{p.times[:n], p.bits[:n], p.tags[:n]}
}

// plain returns points in order as they are, if they are all visible numbers of one kind.
func (r *Reader) plain(p points) (times []int64, values codec.Column, ok bool) {
	lowest, highest := uint32(math.MaxUint32), uint32(0)
	for _, tag := range p.tags {
		lowest, highest = min(lowest, tag), max(highest, tag)
	}
	kind := codec.Kind(highest >> kindShift)
	if len(r.view.Hide) > 0 || lowest>>kindShift != highest>>kindShift || !kind.Numeric() || highest&MaxSpan > r.limit {
		return nil, values, false
	}
	from, to := 0, len(p.times)
	if p.times[0] < r.view.Min || p.times[to-1] > r.view.Max {
		from, _ = slices.BinarySearch(p.times, r.view.Min)
		to = sort.Search(to, func(i int) bool { return p.times[i] > r.view.Max })
	}
	return p.times[from:to], codec.Column{Kind: kind, Bits: p.bits[from:to]}, from < to
}

// visible appends the points that the view sees.
func (r *Reader) visible(dst []record, p points) []record {
	dst = slices.Grow(dst, len(p.times))
	for i, t := range p.times {
		rec := record{t, p.bits[i], p.tags[i]}
		if t >= r.view.Min && t <= r.view.Max && rec.tag&MaxSpan <= r.limit && (len(r.view.Hide) == 0 || !r.hidden(rec)) {
			dst = append(dst, rec)
		}
	}
	return dst
}

func (r *Reader) hidden(rec record) bool {
	for _, h := range r.view.Hide {
		if h.Min <= rec.time && rec.time <= h.Max && r.base+uint64(rec.tag&MaxSpan) < h.Seq {
			return true
		}
	}
	return false
}

// deliver moves the piece's next records of one kind into the result.
func (r *Reader) deliver() {
	recs := r.recs[r.recAt:]
	kind := recs[0].tag >> kindShift
	r.times = r.times[:0]
	r.values.Reset(codec.Kind(kind))
	numeric := r.values.Kind.Numeric()
	for _, rec := range recs {
		if rec.tag>>kindShift != kind {
			break
		}
		r.times = append(r.times, rec.time)
		if numeric {
			r.values.Bits = append(r.values.Bits, rec.bits)
		} else {
			r.values.Blobs = append(r.values.Blobs, r.blobs[rec.bits])
		}
	}
	r.recAt += len(r.times)
}
