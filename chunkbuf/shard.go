package chunkbuf

import (
	"sync"
	"unsafe"
)

// run is a chain of blocks: an open head, or a sealed chunk.
type run struct {
	min, max int64
	next     address // where the next point goes
	count    uint16
	room     uint8 // free places in the tail block
	capacity uint8 // of the tail block
}

// series is the head for points in order. Its max outlives sealing, so the runs
// it seals ascend and never overlap.
type series struct {
	run
	extra uint32 // 1 + index into shard.extras; 0 for none
}

func (s *series) used() bool { return s.capacity != 0 }

// extra is what most series never need.
type extra struct {
	sealed []run // in order
	late   []run // sealed partition heads, oldest first
	heads  []head
	widen  uint8 // log2 of the partitions that one head covers
}

// head takes the late points of one partition, unsorted.
type head struct {
	run
	partition int64
}

type page [pageSize]series

type shard struct {
	mu       sync.Mutex
	arena    arena
	pages    map[uint64]*page
	extras   []extra
	blobs    [][]byte
	blobRoom []byte
	grown    int64    // by the append under way
	_        [64]byte // keeps neighbouring locks off one cache line
}

// append stores the batch's stretches from first on, and returns the bytes taken.
func (s *shard) append(o *Options, batch *Batch, first int32, seq uint32) int64 {
	s.grown = 0
	for i := first; i >= 0; i = batch.stretches[i].next {
		points := batch.Points[batch.stretches[i].from:batch.stretches[i].to]
		pg := s.page(points[0].Series >> pageBits)
		for j := range points {
			p := &points[j]
			ser := &pg[p.Series%pageSize]
			r := &ser.run
			if p.Time > r.max && r.room != 0 && int(r.count) < o.ChunkPoints {
				r.max = p.Time
			} else {
				r = s.place(o, ser, p.Time)
			}
			bits := p.Bits
			if !p.Kind.Numeric() {
				bits = s.keep(batch.Blobs[bits])
			}
			slot := s.arena.slabs.at(r.next)[:pointBytes]
			le.PutUint64(slot, uint64(p.Time))
			le.PutUint64(slot[8:], bits)
			le.PutUint32(slot[16:], uint32(p.Kind)<<kindShift|seq)
			r.next += pointBytes / 4
			r.count++
			r.room--
		}
	}
	return s.grown
}

func (s *shard) page(n uint64) *page {
	p := s.pages[n]
	if p == nil {
		if s.pages == nil {
			s.pages = make(map[uint64]*page)
		}
		p = new(page)
		s.pages[n] = p
		s.grown += int64(unsafe.Sizeof(*p))
	}
	return p
}

// place returns the run that takes a point at t, with room for it and its
// bounds widened.
func (s *shard) place(o *Options, ser *series, t int64) *run {
	r := &ser.run
	if ser.used() && t <= r.max {
		r = s.lateHead(o, s.extraOf(ser), t)
	} else if int(r.count) >= o.ChunkPoints {
		x := s.extraOf(ser)
		x.sealed = s.seal(x.sealed, r)
	}
	if r.count == 0 {
		r.min, r.max = t, t
	}
	r.min, r.max = min(r.min, t), max(r.max, t)
	if r.room == 0 {
		s.extend(r)
	}
	return r
}

// extend freezes the full tail of r and starts a new one.
func (s *shard) extend(r *run) {
	before := r.tail()
	r.capacity = min(max(2*r.capacity, minBlockPoints), maxBlockPoints)
	size := blockHeader + pointBytes*int(r.capacity)
	addr := s.arena.alloc(size)
	block := s.arena.slabs.at(addr)
	le.PutUint32(block, uint32(before))
	le.PutUint32(block[4:], uint32(r.capacity))
	r.next, r.room = addr+blockHeader/4, r.capacity
	s.grown += int64(size)
}

// tail returns the address of the run's last block.
func (r *run) tail() address {
	return r.next - address(blockHeader+pointBytes*int(r.capacity-r.room))/4
}

// seal moves the points of r to list. The next run goes on in the same block.
func (s *shard) seal(list []run, r *run) []run {
	list = append(list, *r)
	r.count = 0
	s.grown += int64(unsafe.Sizeof(*r))
	return list
}

func (s *shard) extraOf(ser *series) *extra {
	if ser.extra == 0 {
		s.extras = append(s.extras, extra{})
		ser.extra = uint32(len(s.extras))
		s.grown += int64(unsafe.Sizeof(extra{}))
	}
	return &s.extras[ser.extra-1]
}

// lateHead finds or opens the head for the partition of t. Running out of heads
// seals the oldest. If that one was nearly empty, the late points are scattered,
// and sealing for each would cost more than the points: so the series' partitions
// widen instead.
func (s *shard) lateHead(o *Options, x *extra, t int64) *run {
	partition := t / o.Partition
	if t%o.Partition < 0 {
		partition--
	}
	for i := range x.heads {
		if h := &x.heads[i]; h.partition == partition>>x.widen {
			if int(h.count) >= o.ChunkPoints {
				x.late = s.seal(x.late, &h.run)
			}
			return &h.run
		}
	}
	switch {
	case len(x.heads) < o.MaxHeads-1:
		s.grown += int64(unsafe.Sizeof(head{}))
	case x.heads[0].count >= maxBlockPoints || x.widen >= 60:
		x.late = s.seal(x.late, &x.heads[0].run)
		x.heads = append(x.heads[:0], x.heads[1:]...)
	default:
		for i := range x.heads {
			x.late = s.seal(x.late, &x.heads[i].run)
		}
		x.heads, x.widen = x.heads[:0], x.widen+4
	}
	x.heads = append(x.heads, head{partition: partition >> x.widen})
	return &x.heads[len(x.heads)-1].run
}

// keep copies a blob and returns its number.
func (s *shard) keep(blob string) uint64 {
	const pooled = 1 << 10
	var b []byte
	if len(blob) > pooled {
		b = []byte(blob)
	} else {
		if len(s.blobRoom) < len(blob) {
			s.blobRoom = make([]byte, 8*pooled)
		}
		n := copy(s.blobRoom, blob)
		b, s.blobRoom = s.blobRoom[:n:n], s.blobRoom[n:]
	}
	s.blobs = append(s.blobs, b)
	s.grown += int64(len(blob)) + int64(unsafe.Sizeof(b))
	return uint64(len(s.blobs) - 1)
}
