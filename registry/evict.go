package registry

import "github.com/RoaringBitmap/roaring/v2/roaring64"

// Evict removes from memory the series last used in an epoch below before, and
// returns their number. Saved ones can be woken again; the others are
// forgotten. A series that Resolve returns for an epoch at or above before is
// never evicted, however the two calls interleave.
func (r *Registry) Evict(before uint32) (n int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.anyBefore(before) {
		return 0
	}
	// No file is dropped, so nothing can fail.
	_ = r.replaceView(func(v *view) {
		for i := range r.shards {
			n += r.shards[i].evict(before)
		}
		r.active.Add(int64(-n))
		v.unsaved = v.unsaved.without((*Series).isEvicted)
		r.sweep()
	})
	return n
}

// EvictSeries is Evict for some series, whenever they were last used. It must not run beside
// a Resolve, and epochs must start at 1.
func (r *Registry) EvictSeries(ids *roaring64.Bitmap) int {
	r.mu.Lock()
	for i := range r.shards {
		for s := range r.shards[i].all() {
			if ids.Contains(s.id) {
				s.state.Store(0)
			}
		}
	}
	r.mu.Unlock()
	return r.Evict(1)
}

func (r *Registry) anyBefore(epoch uint32) bool {
	for i := range r.shards {
		for s := range r.shards[i].all() {
			if s.state.Load() < uint64(epoch) {
				return true
			}
		}
	}
	return false
}

func (sh *shard) evict(before uint32) (n int) {
	for s := range sh.all() {
		if s.expire(before) {
			s.next.Store(nil) // or one forgotten pointer would keep the whole chain
			n++
		}
	}
	if n > 0 {
		sh.count -= n
		sh.resize()
	}
	return n
}

// sweep cuts the remaining ties to evicted series and their pairs, and counts
// the memory that is left.
func (r *Registry) sweep() {
	r.mark = r.mark%255 + 1
	var bytes int64
	for i := range r.shards {
		bytes += r.shards[i].heapBytes()
		for s := range r.shards[i].all() {
			if next := s.next.Load(); next != nil && next.isEvicted() {
				s.next.Store(nil)
			}
			bytes += s.heapBytes()
			for _, p := range s.pairs {
				if p.mark != r.mark {
					p.mark = r.mark
					bytes += p.heapBytes()
				}
			}
		}
	}
	r.activeBytes.Store(bytes)
	if r.active.Load() == 0 {
		r.interner.Store(newInterner(minInternerSets))
	}
	in := r.interner.Load()
	for i := range in.sets {
		for way := range in.sets[i] {
			if p := in.sets[i][way].Load(); p != nil && p.mark != r.mark {
				in.sets[i][way].Store(nil)
			}
		}
	}
}
