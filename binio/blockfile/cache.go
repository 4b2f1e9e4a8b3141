package blockfile

import (
	"container/list"
	"sync"
	"sync/atomic"
)

// entryOverhead is about what the cache itself spends on a block.
const entryOverhead = 160

// Cache is a memory budget for the decoded blocks of any number of files. It
// evicts by the clock algorithm, so a hit only sets a flag.
type Cache struct {
	budget int64
	size   atomic.Int64 // written under mu

	mu    sync.Mutex
	clock list.List // of *cacheEntry; the hand is at the front
}

type cacheEntry struct {
	used      atomic.Bool
	bytes     int64
	unpublish func()
	owner     *cacheOwner
	place     *list.Element
}

// A cacheOwner is one file's share of a Cache, guarded by the cache's lock.
type cacheOwner struct {
	entries  map[*cacheEntry]struct{}
	released bool
}

// NewCache returns a cache of up to bytes. A larger block is never cached.
func NewCache(bytes int64) *Cache { return &Cache{budget: bytes} }

// Size returns the bytes in use. A nil Cache uses none.
func (c *Cache) Size() int64 {
	if c == nil {
		return 0
	}
	return c.size.Load()
}

// touch loads first so that readers of a hot block share its cache line.
func (e *cacheEntry) touch() {
	if !e.used.Load() {
		e.used.Store(true)
	}
}

// add admits e unless publish, which runs under the lock, finds that another
// goroutine has cached the block meanwhile.
func (c *Cache) add(owner *cacheOwner, e *cacheEntry, publish func() bool) {
	if e.bytes > c.budget {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if owner.released || !publish() {
		return
	}
	// Readers keep setting flags, so second chances end after one turn.
	for chances := c.clock.Len(); c.size.Load() > c.budget-e.bytes; chances-- {
		if hand := c.clock.Front().Value.(*cacheEntry); chances > 0 && hand.used.Swap(false) {
			c.clock.MoveToBack(hand.place)
		} else {
			c.evict(hand)
		}
	}
	if owner.entries == nil {
		owner.entries = map[*cacheEntry]struct{}{}
	}
	owner.entries[e] = struct{}{}
	e.owner, e.place = owner, c.clock.PushBack(e)
	c.size.Add(e.bytes)
}

func (c *Cache) evict(e *cacheEntry) {
	e.unpublish()
	c.clock.Remove(e.place)
	delete(e.owner.entries, e)
	c.size.Add(-e.bytes)
}

func (c *Cache) release(owner *cacheOwner) {
	c.mu.Lock()
	defer c.mu.Unlock()
	owner.released = true
	for e := range owner.entries {
		c.evict(e)
	}
}
