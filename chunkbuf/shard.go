package chunkbuf

import (
	"sync"
	"sync/atomic"
	"unsafe"
)

// chain is a row of blocks: a sealed chunk, or the points of an open head.
type chain struct {
	min, max int64
	tail     address
	used     uint16 // bytes of the tail
	count    uint16
}

// run is an open head.
type run struct {
	chain
	time, step int64
	bits       uint64
	tag        uint32
	size       uint16 // of the tail
}

// series is the head for points in order, and fills one cache line. Its max outlives sealing,
// so the chains it seals ascend and never overlap.
type series struct {
	run
	extra uint32 // 1 + index into shard.extras; 0 for none
}

func (s *series) started() bool { return s.size != 0 }

// extra is what most series never need.
type extra struct {
	sealed []chain // in order
	late   []chain // sealed partition heads, oldest first
	heads  []head
	widen  uint8 // log2 of the partitions that one head covers
}

// head takes the late points of one partition, unsorted.
type head struct {
	run
	partition int64
}

type page [pageSize]series

type numberedPage struct {
	number uint64
	page   *page
}

type shard struct {
	mu       sync.Mutex
	arena    arena
	heads    arena         // for pages, which hold no pointers either
	series   *atomic.Int64 // of the whole buffer
	pages    map[uint64]*page
	recent   [16]numberedPage // in front of that map, for batches in no order
	extras   []extra
	blobs    [][]byte
	blobRoom []byte
	grown    int64    // by the append under way
	_        [64]byte // keeps neighbouring locks off one cache line
}

// append stores the batch's stretches from first on, and returns the bytes taken.
func (s *shard) append(o *Options, batch *Batch, first int32, seq uint32) int64 {
	s.grown = 0
	limit := uint16(o.ChunkPoints)
	for i := first; i >= 0; i = batch.stretches[i].next {
		points := batch.Points[batch.stretches[i].from:batch.stretches[i].to]
		pg := s.page(points[0].Series >> pageBits)
		for j := range points {
			p := &points[j]
			bits, tag := p.Bits, uint32(p.Kind)<<kindShift|seq
			if !p.Kind.Numeric() {
				bits = s.keep(batch.Blobs[bits])
			}
			ser := &pg[p.Series%pageSize]
			r, fresh := &ser.run, false
			if p.Time > r.max && r.used+maxPointBytes <= r.size && r.count < limit {
				r.max = p.Time
			} else {
				r, fresh = s.place(o, ser, p.Time)
			}
			r.put((*[maxPointBytes]byte)(s.arena.slabs.at(r.tail)[r.used:]), p.Time, bits, tag)
			if fresh { // a first time is no step
				r.step = 0
			}
		}
	}
	return s.grown
}

func (s *shard) page(n uint64) *page {
	recent := &s.recent[n/shardCount%uint64(len(s.recent))]
	if recent.page != nil && recent.number == n {
		return recent.page
	}
	p := s.pages[n]
	if p == nil {
		if s.pages == nil {
			s.pages = make(map[uint64]*page)
		}
		addr := s.heads.alloc(int(unsafe.Sizeof(*p)))
		p = (*page)(unsafe.Pointer(&s.heads.slabs.at(addr)[0]))
		*p = page{}
		s.pages[n] = p
		s.grown += int64(unsafe.Sizeof(*p))
	}
	recent.number, recent.page = n, p
	return p
}

// place returns the run that takes a point at t, with room for it and its bounds widened,
// and whether the point starts a block.
func (s *shard) place(o *Options, ser *series, t int64) (r *run, fresh bool) {
	switch r = &ser.run; {
	case !ser.started():
		s.series.Add(1)
	case t <= r.max:
		r = s.lateHead(o, s.extraOf(ser), t)
	case int(r.count) >= o.ChunkPoints:
		x := s.extraOf(ser)
		x.sealed = s.seal(x.sealed, r)
	}
	if r.count == 0 {
		r.min, r.max = t, t
	}
	r.min, r.max = min(r.min, t), max(r.max, t)
	if fresh = r.count == 0 || r.used+maxPointBytes > r.size; fresh {
		s.extend(r)
	}
	return r, fresh
}

// extend freezes the tail of r and starts a new one.
func (s *shard) extend(r *run) {
	if r.count == 0 {
		r.used = 0
	}
	r.size = min(max((r.size+r.size/2)&^3, minBlock), maxBlock)
	addr := s.arena.alloc(int(r.size))
	header := s.arena.slabs.at(addr)
	le.PutUint32(header, uint32(r.tail))
	le.PutUint16(header[4:], r.used)
	r.tail, r.used, r.time, r.step, r.bits, r.tag = addr, blockHeader, 0, 0, 0, 0
	s.grown += int64(r.size)
}

// seal moves the points of r to list.
func (s *shard) seal(list []chain, r *run) []chain {
	list = append(list, r.chain)
	r.count, r.size = 0, r.size/2
	s.grown += int64(unsafe.Sizeof(r.chain))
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

const (
	maxLateHeads = 7 // of one series
	worthSealing = 64
)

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
	case len(x.heads) < maxLateHeads:
		s.grown += int64(unsafe.Sizeof(head{}))
	case x.heads[0].count >= worthSealing || x.widen >= 60:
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
