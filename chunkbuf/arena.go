package chunkbuf

import "sync"

// Blocks are cut from slabs, which hold no pointers, and which double up to a limit.
const (
	minSlab = 2 << 10
	maxSlab = 256 << 10
)

// address is a slab's number in its high half and an offset, in units of four
// bytes, in its low half.
type address uint32

type slabs [][]byte

func (s slabs) at(a address) []byte { return s[a>>16][uint32(uint16(a))*4:] }

// arena hands out the blocks of one shard.
type arena struct {
	slabs   slabs
	used    int // of the last slab
	regions *regions
}

func (a *arena) alloc(size int) address {
	n := len(a.slabs)
	if n == 0 || a.used+size > len(a.slabs[n-1]) {
		if grown := minSlab << min(n, 16); grown < maxSlab {
			a.slabs = append(a.slabs, make([]byte, grown))
		} else {
			a.slabs = append(a.slabs, a.regions.slab())
		}
		n, a.used = n+1, 0
	}
	addr := address((n-1)<<16 | a.used/4)
	a.used += size
	return addr
}

// regionBytes is the size of a huge page on the common machines. A write touches one block
// of each series, and with ordinary pages most of those would miss the TLB.
const regionBytes = 2 << 20

// region is memory for slabs. It stays valid while this value is reachable.
type region struct{ memory []byte }

var spareRegions = sync.Pool{New: func() any { return newRegion() }}

// regions hands out the full-size slabs of one Buffer.
type regions struct {
	mu   sync.Mutex
	all  []*region
	rest []byte
}

func (r *regions) slab() (slab []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.rest) == 0 {
		next := spareRegions.Get().(*region)
		r.all, r.rest = append(r.all, next), next.memory
	}
	slab, r.rest = r.rest[:maxSlab:maxSlab], r.rest[maxSlab:]
	return slab
}

func (r *regions) release() {
	for _, spare := range r.all {
		spareRegions.Put(spare)
	}
	r.all, r.rest = nil, nil
}
