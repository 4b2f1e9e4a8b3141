// Package diskspace keeps room on the disk for the work that makes room: a delete, a flush and
// the rewrite of one segment. Writes are refused while that reserve cannot be had.
package diskspace

import (
	"cmp"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
)

// A reserve has at most this much for a flush, and for a rewrite.
const maxFlush, maxRewrite = 64 << 20, 256 << 20

// Reserve is that room. It is safe for concurrent use.
type Reserve struct {
	// least is for the small files of any change, which on a real disk take whole blocks.
	least   int64
	rewrite atomic.Int64
	held    atomic.Int64
	full    atomic.Pointer[error] // why the disk counts as full

	mu          sync.Mutex
	reservation *vfs.Reservation
	users       int // that it has been freed for
	logBytes    int64
}

// New returns an empty reserve, which the first write or Check fills.
func New(cfg *config.Config) *Reserve {
	r := &Reserve{least: 8 << 10, reservation: vfs.NewReservation(cfg.FS, filepath.Join(cfg.Dir, ".reserve"))}
	if cfg.FS == vfs.OS() {
		r.least = 256 << 10
	}
	return r
}

// SetRewrite sets the size of the largest files that a delete may have to rewrite.
func (r *Reserve) SetRewrite(bytes int64) { r.rewrite.Store(min(bytes, maxRewrite)) }

func (r *Reserve) need(logBytes int64) int64 {
	return r.least + r.rewrite.Load() + min(logBytes, maxFlush)
}

// Admit returns ErrDiskFull unless the reserve is whole for a log of that size.
func (r *Reserve) Admit(logBytes int64) error {
	if r.held.Load() >= r.need(logBytes) {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.logBytes = logBytes
	return r.refill()
}

// Check sizes the reserve for a log, and finds out whether the disk is full. One that was has room
// again only with a margin, so that a small write which fits does not make it look well.
func (r *Reserve) Check(logBytes int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.logBytes = logBytes
	if r.refill() != nil {
		return
	}
	wasFull, margin := r.Full() != nil, r.least
	if wasFull {
		margin *= 4
	}
	free, known := r.reservation.Free()
	if held := r.held.Load(); !known && wasFull && r.resize(held+margin) == nil {
		free = margin
		_ = r.resize(held) // or it stays larger
	}
	if free >= margin {
		r.full.Store(nil)
	} else if known && !wasFull {
		r.full.Store(new(fmt.Errorf("%w: %d bytes are free beside the reserve", errs.ErrDiskFull, free)))
	}
}

// refill makes the reserve whole. While there is room it leaves some slack either way, so that it
// is seldom resized.
func (r *Reserve) refill() error {
	need, held := r.need(r.logBytes), r.held.Load()
	switch {
	case r.users > 0:
		return cmp.Or(r.Full(), errs.ErrDiskFull)
	case r.Full() == nil && (held >= need && held <= need+need/2 || r.resize(need+need/8) == nil):
		return nil
	}
	err := r.resize(need)
	if !vfs.IsFull(err) {
		return nil // a reserve that fails otherwise must not stop writes, which will meet any real fault
	}
	for part := need / 2; part > held && part >= r.least/2 && r.resize(part) != nil; {
		part /= 2
	}
	return r.Observe(fmt.Errorf("the last %d bytes are kept for deletes and compaction: %w", need, err))
}

func (r *Reserve) resize(bytes int64) error {
	err := r.reservation.Resize(bytes)
	r.held.Store(r.reservation.Size())
	return err
}

// Observe notes that a write to the disk has failed, and returns its error with a full disk marked.
func (r *Reserve) Observe(err error) error {
	if vfs.IsFull(err) {
		err = errs.MarkFull(err)
		r.full.Store(new(err))
	}
	return err
}

// Use runs work that may make room. If the disk is full, it frees the reserve for that, and runs
// it again if need be.
func (r *Reserve) Use(work func() error) error {
	if r.Full() == nil {
		if err := r.Observe(work()); !vfs.IsFull(err) {
			return err
		}
	}
	r.mu.Lock()
	r.users++
	_ = r.resize(0) // never fails
	r.mu.Unlock()
	defer func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.users--
		_ = r.refill() // before another program takes the room
	}()
	return errs.MarkFull(work())
}

// Full returns ErrDiskFull from when the disk was found full until it has room again.
func (r *Reserve) Full() error {
	if err := r.full.Load(); err != nil {
		return *err
	}
	return nil
}

// Bytes returns how much is kept back.
func (r *Reserve) Bytes() int64 { return r.held.Load() }

// Close frees the reserve for good.
func (r *Reserve) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.users++
	_ = r.resize(0) // never fails
}
