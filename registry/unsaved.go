package registry

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

const pageLen = 64

// page holds series with neighbouring IDs.
type page [pageLen]atomic.Pointer[Series]

func (p *page) get(id uint64) *Series {
	if p == nil {
		return nil
	}
	return p[id%pageLen].Load()
}

// unsaved holds the active series that no file has. It only grows; to take
// series away, a new view gets a new one.
type unsaved struct {
	mu    sync.RWMutex
	list  []*Series // in order of arrival, which numbers the index's rows
	pages map[uint64]*page

	index memoryIndex
}

// add needs mu, or that nobody else has u yet.
func (u *unsaved) add(s *Series) {
	p := u.pages[s.id/pageLen]
	if p == nil {
		if u.pages == nil {
			u.pages = map[uint64]*page{}
		}
		p = new(page)
		u.pages[s.id/pageLen] = p
	}
	p[s.id%pageLen].Store(s)
	u.list = append(grow(u.list, 1), s)
}

func (u *unsaved) snapshot() []*Series {
	u.mu.RLock()
	defer u.mu.RUnlock()
	return u.list
}

func (u *unsaved) pageOf(id uint64) *page {
	u.mu.RLock()
	defer u.mu.RUnlock()
	return u.pages[id/pageLen]
}

// without returns the series that drop refuses: u itself if that is all.
func (u *unsaved) without(drop func(*Series) bool) *unsaved {
	list := u.snapshot()
	if !slices.ContainsFunc(list, drop) {
		return u
	}
	rest := new(unsaved)
	for _, s := range list {
		if !drop(s) {
			rest.add(s)
		}
	}
	return rest
}

// each visits the series whose ID is in within, or all if that is nil, by
// walking the smaller of the two.
func (u *unsaved) each(within *roaring64.Bitmap, fn func(*Series)) {
	list := u.snapshot()
	if within == nil || within.GetCardinality() >= uint64(len(list)) {
		for _, s := range list {
			if within == nil || within.Contains(s.id) {
				fn(s)
			}
		}
		return
	}
	for it := within.Iterator(); it.HasNext(); {
		id := it.Next()
		if s := u.pageOf(id).get(id); s != nil {
			fn(s)
		}
	}
}

func (u *unsaved) heapBytes() int64 {
	u.mu.RLock()
	defer u.mu.RUnlock()
	return pointerBytes*int64(cap(u.list)) + (pointerBytes*pageLen+32)*int64(len(u.pages)) + u.index.bytes.Load()
}

func (u *unsaved) selectIDs(s *Selector) (ids *roaring64.Bitmap, err error) {
	list := u.snapshot()
	idOf := func(row uint32) uint64 { return list[row].id }
	if s.all() || len(list) == 0 {
		return mapRows(allRows(len(list)), idOf), nil
	}
	names := make([]string, len(s.terms))
	for i := range s.terms {
		names[i] = s.terms[i].name
	}
	u.index.read(list, names, func() {
		list = u.index.series
		var rows rowSet
		if rows, err = selectRows(&u.index, len(list), s); err == nil {
			ids = mapRows(rows, idOf)
		}
	})
	return ids, err
}
