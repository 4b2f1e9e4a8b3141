package blockfile

import (
	"bytes"
	"fmt"
	"sort"
	"sync"
	"sync/atomic"
)

// Section gives the blocks of one section as decoded values.
type Section[T any] struct {
	file   *File
	dir    directory
	decode func(block int, data []byte) (*T, int, error)
	slots  []atomic.Pointer[cached[T]]

	// scan carries read-ahead from one Scan to the next.
	scan atomic.Pointer[Window]
}

type cached[T any] struct {
	value *T
	entry cacheEntry
}

var windowPool = sync.Pool{New: func() any { return new(Window) }}

// NewSection loads the directory of a section; one never written has no blocks.
//
// decode turns a block into a value and says how much heap that holds. It owns
// data, and may run concurrently, for the same block too. A
// binio.CorruptionError from it is given the file and the offset.
func NewSection[T any](f *File, section int, decode func(block int, data []byte) (v *T, heapBytes int, err error)) (*Section[T], error) {
	if section < 0 || section >= sections {
		return nil, fmt.Errorf("%s: section %d is outside 0 to %d", f.name, section, sections-1)
	}
	s := &Section[T]{file: f, decode: decode}
	e := f.dirs[section]
	if e.stored == 0 {
		return s, nil
	}
	data, err := f.loadOnce(e)
	if err != nil {
		return nil, err
	}
	if s.dir, err = decodeDirectory(data, f.bodyEnd); err != nil {
		return nil, f.locate(err, e)
	}
	s.slots = make([]atomic.Pointer[cached[T]], s.Len())
	return s, nil
}

// loadOnce is load for a caller with no window of its own.
func (f *File) loadOnce(e extent) ([]byte, error) {
	w := windowPool.Get().(*Window)
	data, err := f.load(w, e)
	w.file = nil // or the pool would keep the file alive
	windowPool.Put(w)
	return data, err
}

// Len returns the number of blocks.
func (s *Section[T]) Len() int { return len(s.dir.blocks) }

// Key returns the key of block i, which must be in range. Do not modify it.
func (s *Section[T]) Key(i int) []byte { return s.dir.key(i) }

// Search returns the last block whose key is at most key, or -1.
func (s *Section[T]) Search(key []byte) int {
	return sort.Search(s.Len(), func(i int) bool { return bytes.Compare(s.dir.key(i), key) > 0 }) - 1
}

// Get returns block i through the cache. A hit takes no lock. The value stays
// valid after it is evicted. An index out of range counts as corruption, since
// indexes come from stored data.
func (s *Section[T]) Get(i int) (*T, error) {
	if uint(i) >= uint(len(s.slots)) {
		return nil, s.noBlock(i)
	}
	if c := s.slots[i].Load(); c != nil {
		c.entry.touch()
		return c.value, nil
	}
	data, err := s.file.loadOnce(s.dir.blocks[i].extent)
	if err != nil {
		return nil, err
	}
	value, heapBytes, err := s.decodeBlock(i, data)
	if err != nil {
		return nil, err
	}
	slot, c := &s.slots[i], &cached[T]{value: value}
	c.entry.bytes = int64(max(heapBytes, 0)) + entryOverhead
	c.entry.unpublish = func() { slot.Store(nil) }
	s.file.cache.add(&s.file.owner, &c.entry, func() bool { return slot.CompareAndSwap(nil, c) })
	return value, nil
}

// Scan is [Section.Get] for one pass over many blocks: it uses a cached value
// but never adds one, and reads ahead while i ascends.
func (s *Section[T]) Scan(i int) (*T, error) {
	if uint(i) >= uint(len(s.slots)) {
		return nil, s.noBlock(i)
	}
	if c := s.slots[i].Load(); c != nil {
		return c.value, nil
	}
	w := s.scan.Swap(nil)
	if w == nil || i == 0 { // a new pass must see the file, not what the last one left
		w = new(Window)
	}
	data, err := s.file.load(w, s.dir.blocks[i].extent)
	if err != nil {
		return nil, err
	}
	if i < s.Len()-1 && cap(w.data) <= maxIdleWindow {
		s.scan.Store(w)
	}
	value, _, err := s.decodeBlock(i, data)
	return value, err
}

func (s *Section[T]) decodeBlock(i int, data []byte) (*T, int, error) {
	value, heapBytes, err := s.decode(i, data)
	if err != nil {
		return nil, 0, s.file.locate(err, s.dir.blocks[i].extent)
	}
	return value, heapBytes, nil
}

func (s *Section[T]) noBlock(i int) error {
	return s.file.Corrupt(-1, "no block %d in a section of %d", i, s.Len())
}
