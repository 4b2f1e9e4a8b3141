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
	slabs      slabs
	blobs      [][]byte
	sealed     []run
	open       run
	lateSealed []run
	lateOpen   []run

	late     []record // sorted; those before lateAt are delivered
	lateAt   int
	recs     []record // the piece in hand; those before recAt are delivered
	recAt    int
	inOrder  []record
	sorter   sorter
	times    []int64
	values   codec.Column
	gathered bool
}

// Open takes a snapshot of a series, and reports whether it may have points in view.
func (r *Reader) Open(b *Buffer, id uint64, v View) bool {
	r.view, r.base, r.chunk = v, b.opts.Base, b.opts.ChunkPoints
	r.sealed, r.open, r.lateSealed, r.lateOpen = nil, run{}, nil, r.lateOpen[:0]
	r.late, r.lateAt, r.recs, r.recAt, r.gathered = r.late[:0], 0, r.recs[:0], 0, false
	if v.Seq <= r.base || v.Min > v.Max {
		return false
	}
	r.limit = uint32(min(v.Seq-r.base, MaxSpan))

	s := &b.shards[id>>pageBits%shardCount]
	s.mu.Lock()
	if p := s.pages[id>>pageBits]; p != nil {
		ser := &p[id%pageSize]
		r.open, r.slabs, r.blobs = ser.run, s.arena.slabs, s.blobs
		if ser.extra != 0 {
			x := &s.extras[ser.extra-1]
			r.sealed, r.lateSealed = x.sealed, x.late
			for i := range x.heads {
				r.lateOpen = append(r.lateOpen, x.heads[i].run)
			}
		}
	}
	s.mu.Unlock()

	if r.open.count == 0 || r.open.max < v.Min {
		r.sealed, r.open, r.gathered = nil, run{}, true
		return false
	}
	if len(r.sealed) > 0 {
		from := sort.Search(len(r.sealed), func(i int) bool { return r.sealed[i].max >= v.Min })
		to := sort.Search(len(r.sealed), func(i int) bool { return r.sealed[i].min > v.Max })
		r.sealed = r.sealed[from:max(from, to)]
	}
	if r.open.min > v.Max {
		r.open = run{}
	}
	return len(r.sealed) > 0 || r.open.count > 0 || len(r.lateOpen) > 0
}

// Close lets go of the snapshot, so that an idle Reader keeps no buffer alive.
func (r *Reader) Close() {
	r.slabs, r.blobs, r.sealed, r.lateSealed, r.open = nil, nil, nil, nil, run{}
	clear(r.values.Blobs)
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
	for _, runs := range [][]run{r.lateSealed, r.lateOpen} {
		for i := range runs {
			if r.touches(&runs[i]) {
				t, ok = min(t, runs[i].min), true
			}
		}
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
		case ok && len(lateLeft) == 0 && r.loadPlain(&next):
			return r.times, r.values, true
		case ok:
			r.inOrder = r.load(r.inOrder[:0], &next)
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

func (r *Reader) nextRun() (next run, ok bool) {
	if len(r.sealed) > 0 {
		next, r.sealed = r.sealed[0], r.sealed[1:]
	} else {
		next, r.open = r.open, run{}
	}
	return next, next.count > 0
}

func (r *Reader) touches(run *run) bool { return run.min <= r.view.Max && run.max >= r.view.Min }

// gatherLate sorts the late points in view. Runs are taken in the order they were
// written, which settles repeats within one batch.
func (r *Reader) gatherLate() {
	r.gathered = true
	if len(r.lateOpen) == 0 {
		return
	}
	for _, runs := range [][]run{r.lateSealed, r.lateOpen} {
		for i := range runs {
			if r.touches(&runs[i]) {
				r.late = r.load(r.late, &runs[i])
			}
		}
	}
	r.late = lastWrites(r.sorter.sort(r.late))
}

// blocks walks a run from its tail back to its start.
type blocks struct {
	slabs  slabs
	at     address
	filled int // places of the block at hand that are in use
	left   int // points not yet returned
}

func (r *Reader) blocks(run *run) blocks {
	return blocks{r.slabs, run.tail(), int(run.capacity - run.room), int(run.count)}
}

// previous returns the run's points in one more block; b.left is then the index
// of the first of them.
func (b *blocks) previous() []byte {
	block, n := b.slabs.at(b.at), min(b.filled, b.left)
	points := block[blockHeader+(b.filled-n)*pointBytes : blockHeader+b.filled*pointBytes]
	if b.left -= n; b.left > 0 {
		b.at = address(le.Uint32(block))
		b.filled = int(le.Uint32(b.slabs.at(b.at)[4:]))
	}
	return points
}

// loadPlain copies a run straight into the result. It gives up if the run holds
// anything but visible numbers of one kind.
func (r *Reader) loadPlain(run *run) bool {
	if len(r.view.Hide) > 0 {
		return false
	}
	n := int(run.count)
	r.times, r.values.Bits = slices.Grow(r.times[:0], n)[:n], slices.Grow(r.values.Bits[:0], n)[:n]
	lowest, highest := uint32(math.MaxUint32), uint32(0)
	for b := r.blocks(run); b.left > 0; {
		p := b.previous()
		times := r.times[b.left:][:len(p)/pointBytes]
		bits := r.values.Bits[b.left:][:len(times)]
		for i := range times {
			slot := p[i*pointBytes:][:pointBytes]
			times[i], bits[i] = int64(le.Uint64(slot)), le.Uint64(slot[8:])
			tag := le.Uint32(slot[16:])
			lowest, highest = min(lowest, tag), max(highest, tag)
		}
	}
	kind := codec.Kind(highest >> kindShift)
	if lowest>>kindShift != highest>>kindShift || !kind.Numeric() || highest&MaxSpan > r.limit {
		return false
	}
	if run.min < r.view.Min || run.max > r.view.Max {
		from, _ := slices.BinarySearch(r.times, r.view.Min)
		to := sort.Search(n, func(i int) bool { return r.times[i] > r.view.Max })
		r.times, r.values.Bits = append(r.times[:0], r.times[from:to]...), append(r.values.Bits[:0], r.values.Bits[from:to]...)
	}
	r.values.Kind, r.values.Blobs = kind, r.values.Blobs[:0]
	return len(r.times) > 0
}

// load appends the visible points of a run.
func (r *Reader) load(dst []record, run *run) []record {
	start := len(dst)
	dst = slices.Grow(dst, int(run.count))[:start+int(run.count)]
	for b := r.blocks(run); b.left > 0; {
		p := b.previous()
		for i := start + b.left; len(p) >= pointBytes; i, p = i+1, p[pointBytes:] {
			dst[i] = record{int64(le.Uint64(p)), le.Uint64(p[8:]), le.Uint32(p[16:])}
		}
	}
	n := start
	for _, rec := range dst[start:] {
		if rec.time >= r.view.Min && rec.time <= r.view.Max && rec.tag&MaxSpan <= r.limit && !r.hidden(rec) {
			dst[n] = rec
			n++
		}
	}
	return dst[:n]
}

func (r *Reader) hidden(rec record) bool {
	for _, h := range r.view.Hide {
		if h.Min <= rec.time && rec.time <= h.Max && r.base+uint64(rec.tag&MaxSpan) < h.Seq {
			return true
		}
	}
	return false
}

// mergeLate makes the next piece from points in order and the late ones up to a time.
func (r *Reader) mergeLate(inOrder []record, upTo int64) {
	out := r.recs[:0]
	for ; r.lateAt < len(r.late) && r.late[r.lateAt].time <= upTo; r.lateAt++ {
		late := r.late[r.lateAt]
		for len(inOrder) > 0 && inOrder[0].time < late.time {
			out, inOrder = append(out, inOrder[0]), inOrder[1:]
		}
		if len(inOrder) > 0 && inOrder[0].time == late.time {
			if !late.supersedes(inOrder[0]) {
				late = inOrder[0]
			}
			inOrder = inOrder[1:]
		}
		out = append(out, late)
	}
	r.recs, r.recAt = append(out, inOrder...), 0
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
