// Package limiter bounds how many requests run at once, and how long and how many others wait.
package limiter

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

// ErrFull means that no slot came free in time, or that too many were waiting.
var ErrFull = errors.New("no slot is free")

// Limiter is a semaphore with a bounded queue. It is safe for concurrent use.
type Limiter struct {
	slots       *semaphore.Weighted
	size, queue int
	waiting     atomic.Int64
}

// New returns a limiter of size slots, for which up to queue callers may wait.
func New(size, queue int) *Limiter {
	return &Limiter{slots: semaphore.NewWeighted(int64(size)), size: size, queue: queue}
}

// Size returns the number of slots.
func (l *Limiter) Size() int { return l.size }

// Acquire takes a slot, waiting for up to timeout. It fails with ErrFull, or the error of ctx.
func (l *Limiter) Acquire(ctx context.Context, timeout time.Duration) error {
	if l.slots.TryAcquire(1) {
		return nil
	}
	defer l.waiting.Add(-1)
	if l.waiting.Add(1) > int64(l.queue) {
		return ErrFull
	}
	waiting, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if l.slots.Acquire(waiting, 1) == nil {
		return nil
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return ErrFull
}

// Release gives back a slot.
func (l *Limiter) Release() { l.slots.Release(1) }
