package registry

import (
	"iter"
	"math/bits"
	"sync"
	"sync/atomic"
)

const (
	shardBits  = 6
	groupSlots = 7
	groupLoad  = 6 // series a group, on average, at which a shard grows

	groupBytes = 64
	slotOnes   = 0x0001010101010101
	slotHighs  = slotOnes << 7
)

// shard is a hash set of active series. Reading takes no lock: a slot is only
// ever filled, and growth and eviction publish a new array.
type shard struct {
	groups atomic.Pointer[[]group]

	mu    sync.Mutex // for writing
	count int
}

// group fills one cache line. A slot's byte in tags is zero while it is free,
// then has its top bit and seven bits of the hash.
type group struct {
	tags  atomic.Uint64
	slots [groupSlots]atomic.Pointer[Series]
}

func tagOf(hash uint32) uint64 { return uint64(hash>>25 | 0x80) }

func (sh *shard) find(hash uint32, metric string, labels []Label) *Series {
	p := sh.groups.Load()
	if p == nil {
		return nil
	}
	groups, want := *p, tagOf(hash)*slotOnes
	for i := hash; ; i++ {
		g := &groups[i&uint32(len(groups)-1)]
		tags := g.tags.Load()
		diff := tags ^ want
		for hits := (diff - slotOnes) &^ diff & tags & slotHighs; hits != 0; hits &= hits - 1 {
			if s := g.slots[bits.TrailingZeros64(hits)/8].Load(); s.hash == hash && s.is(metric, labels) {
				return s
			}
		}
		if tags&slotHighs != slotHighs {
			return nil
		}
	}
}

func place(groups []group, s *Series) {
	for i := s.hash; ; i++ {
		g := &groups[i&uint32(len(groups)-1)]
		tags := g.tags.Load()
		if slot := bits.OnesCount64(tags & slotHighs); slot < groupSlots {
			g.slots[slot].Store(s)
			g.tags.Store(tags | tagOf(s.hash)<<(8*slot))
			return
		}
	}
}

// insert adds s and returns how many bytes the shard grew by.
func (sh *shard) insert(s *Series) (grown int64) {
	sh.count++
	if before := sh.heapBytes(); int64(sh.count) > before/groupBytes*groupLoad {
		sh.resize()
		grown = sh.heapBytes() - before
	}
	place(*sh.groups.Load(), s)
	return grown
}

// resize moves the series that are not evicted to an array that suits count.
func (sh *shard) resize() {
	if sh.count == 0 {
		sh.groups.Store(nil)
		return
	}
	// Gathering first lets the cache misses on the series overlap, which the
	// atomic stores of place would prevent.
	live := make([]*Series, 0, sh.count)
	for s := range sh.all() {
		if !s.isEvicted() {
			live = append(live, s)
		}
	}
	groups := make([]group, 1<<bits.Len(uint((sh.count-1)/groupLoad)))
	for _, s := range live {
		place(groups, s)
	}
	sh.groups.Store(&groups)
}

func (sh *shard) all() iter.Seq[*Series] {
	return func(yield func(*Series) bool) {
		p := sh.groups.Load()
		if p == nil {
			return
		}
		for i := range *p {
			for j := range groupSlots {
				if s := (*p)[i].slots[j].Load(); s != nil && !yield(s) {
					return
				}
			}
		}
	}
}

func (sh *shard) heapBytes() int64 {
	if p := sh.groups.Load(); p != nil {
		return int64(len(*p)) * groupBytes
	}
	return 0
}
