// Package fence tells readers up to which sequence all writes are in place, when
// writers finish in any order.
package fence

import (
	"sync"
	"sync/atomic"
)

// Fence follows consecutive sequences. A writer never waits for another. A reader
// picks the newest finished sequence, so that it sees every acknowledged write,
// and waits the few microseconds until the ones before it are finished too.
type Fence struct {
	newest  atomic.Uint64
	settled atomic.Uint64 // all up to here are finished

	mu    sync.Mutex
	moved sync.Cond
	early map[uint64]struct{}
}

// New returns a fence at which all up to seq are finished.
func New(seq uint64) *Fence {
	f := &Fence{early: make(map[uint64]struct{})}
	f.moved.L = &f.mu
	f.newest.Store(seq)
	f.settled.Store(seq)
	return f
}

// Done marks a sequence as finished, whether its write succeeded or not.
func (f *Fence) Done(seq uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.newest.Store(max(f.newest.Load(), seq))
	if seq != f.settled.Load()+1 {
		f.early[seq] = struct{}{}
		return
	}
	for len(f.early) > 0 {
		if _, ok := f.early[seq+1]; !ok {
			break
		}
		seq++
		delete(f.early, seq)
	}
	f.settled.Store(seq)
	f.moved.Broadcast()
}

// Newest returns the greatest finished sequence.
func (f *Fence) Newest() uint64 { return f.newest.Load() }

// Wait returns once all sequences up to seq are finished.
func (f *Fence) Wait(seq uint64) {
	if f.settled.Load() >= seq {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.settled.Load() < seq {
		f.moved.Wait()
	}
}
