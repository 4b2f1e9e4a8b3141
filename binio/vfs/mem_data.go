package vfs

import (
	"maps"
	"math/rand/v2"
	"slices"
)

const sectorSize = 512

// fileData is the bytes of a file, with enough history to tell what is durable.
type fileData struct {
	next content // what is durable after the next Sync

	// stale is what reads see once a failed Sync has made that differ from next.
	stale *content

	undo       map[int][]byte // the durable form of each page changed since Sync
	syncedSize int64
	leastSize  int64 // the shortest the file has been since Sync
}

func (f *fileData) size() int64 { return f.next.size }

func (f *fileData) visible() *content {
	if f.stale != nil {
		return f.stale
	}
	return &f.next
}

// remember keeps the durable form of pages first to last before they change.
func (f *fileData) remember(first, last int) {
	if f.undo == nil {
		f.undo = map[int][]byte{}
	}
	for i := first; i <= last; i++ {
		if _, ok := f.undo[i]; !ok {
			f.undo[i] = f.next.share(i)
		}
	}
}

func (f *fileData) writeAt(p []byte, off int64) {
	if len(p) == 0 {
		return
	}
	f.remember(int(off/pageSize), int((off+int64(len(p))-1)/pageSize))
	f.next.writeAt(p, off)
	if f.stale != nil {
		f.stale.writeAt(p, off)
	}
}

func (f *fileData) resize(size int64) {
	if size < f.size() {
		f.remember(int(size/pageSize), len(f.next.pages)-1)
		f.leastSize = min(f.leastSize, size)
	}
	f.next.resize(size)
	if f.stale != nil {
		f.stale.resize(size)
	}
}

func (f *fileData) sync() {
	f.undo, f.syncedSize, f.leastSize = nil, f.size(), f.size()
}

// failSync drops the unsynced writes from all that a later sync will cover.
// Changes of length are the journal's and stay pending.
func (f *fileData) failSync() {
	if f.stale == nil {
		f.stale = new(f.next.clone())
	}
	for i, data := range f.undo {
		f.next.setPage(i, page{data: data})
	}
	f.next.resize(f.leastSize)
	f.next.resize(f.stale.size)
}

// clone copies the file with its history.
func (f *fileData) clone() fileData {
	c := *f
	c.next, c.undo = f.next.clone(), maps.Clone(f.undo)
	if f.stale != nil {
		c.stale = new(f.stale.clone())
	}
	return c
}

// synced returns the file as of its last sync.
func (f *fileData) synced() fileData {
	c := f.next.clone()
	for i, data := range f.undo {
		c.setPage(i, page{data: data})
	}
	return durableData(c, f.syncedSize)
}

// torn returns the file with a random part of its unsynced changes.
func (f *fileData) torn(rng *rand.Rand) fileData {
	c := f.next.clone()
	// A fair coin would almost never leave a long write with a single hole, or whole.
	lossRate := [...]float64{0, 0.1, 0.5, 0.9}[rng.IntN(4)]
	for _, i := range slices.Sorted(maps.Keys(f.undo)) {
		old := f.undo[i]
		mixed := make([]byte, max(len(old), len(c.page(i))))
		for at := 0; at < len(mixed); at += sectorSize {
			from := c.page(i)
			if rng.Float64() < lossRate {
				from = old
			}
			copy(mixed[at:], from[min(at, len(from)):min(at+sectorSize, len(from))])
		}
		c.setPage(i, page{data: mixed})
	}
	anySize := f.leastSize + rng.Int64N(max(f.syncedSize, f.size())-f.leastSize+1)
	sizes := [...]int64{f.leastSize, f.syncedSize, anySize, anySize, anySize, f.size(), f.size(), f.size()}
	return durableData(c, sizes[rng.IntN(len(sizes))])
}

func durableData(c content, size int64) fileData {
	c.resize(size)
	return fileData{next: c, syncedSize: size, leastSize: size}
}
