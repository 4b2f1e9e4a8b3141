package tiering

import (
	"bytes"
	"container/list"
	"sync"
)

// pageCost is what a cached page takes, with its bookkeeping.
const pageCost = pageSize + 128

// cache keeps verified pages, and evicts the one that was used least recently.
type cache struct {
	mu    sync.Mutex
	limit int64
	order list.List // of *page, the latest first
}

// pageSet is the cached pages of one open object, by number. The cache's lock guards it.
type pageSet map[int64]*list.Element

type page struct {
	owner  pageSet
	number int64
	data   []byte
}

// get returns a page or nil. Its bytes never change.
func (c *cache) get(owner pageSet, number int64) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := owner[number]
	if e == nil {
		return nil
	}
	c.order.MoveToFront(e)
	return e.Value.(*page).data
}

func (c *cache) add(owner pageSet, number int64, data []byte) {
	p := &page{owner, number, bytes.Clone(data)}
	c.mu.Lock()
	defer c.mu.Unlock()
	if owner[number] == nil {
		owner[number] = c.order.PushFront(p)
	}
	for int64(c.order.Len())*pageCost > c.limit {
		old := c.order.Remove(c.order.Back()).(*page)
		delete(old.owner, old.number)
	}
}

func (c *cache) drop(owner pageSet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, e := range owner {
		c.order.Remove(e)
	}
	clear(owner)
}

func (c *cache) size() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return int64(c.order.Len()) * pageCost
}
