package promql

import "sync"

const slabSize = 1 << 15

// Slabs pass from query to query: fresh memory for samples and rows would cost more
// than filling it.
var floatSlabs, timeSlabs sync.Pool

// arena cuts slices from the slabs of one pool, for one goroutine at a time.
type arena[T any] struct {
	pool  *sync.Pool
	slabs []*[slabSize]T
	free  []T // of the last slab
}

// take returns n elements, which hold anything and last until release.
func (a *arena[T]) take(n int) []T {
	if n > slabSize/2 {
		return make([]T, n)
	}
	if n > len(a.free) {
		slab, _ := a.pool.Get().(*[slabSize]T)
		if slab == nil {
			slab = new([slabSize]T)
		}
		a.slabs, a.free = append(a.slabs, slab), slab[:]
	}
	taken := a.free[:n:n]
	a.free = a.free[n:]
	return taken
}

func (a *arena[T]) release() {
	for _, slab := range a.slabs {
		a.pool.Put(slab)
	}
	a.slabs, a.free = nil, nil
}
