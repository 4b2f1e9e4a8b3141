package tsink

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// admission makes writes wait: for a permit, and for a flush when memory or the log is full.
type admission struct {
	permits chan struct{}

	mu      sync.Mutex
	flushed chan struct{} // closed, and replaced, after each attempt to flush
}

func (a *admission) init(writers int) {
	a.permits, a.flushed = make(chan struct{}, writers), make(chan struct{})
}

func (a *admission) nextFlush() <-chan struct{} {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.flushed
}

func (a *admission) wake() {
	a.mu.Lock()
	defer a.mu.Unlock()
	close(a.flushed)
	a.flushed = make(chan struct{})
}

func (a *admission) enter(ctx context.Context, p *patience) error {
	select {
	case a.permits <- struct{}{}:
		return nil
	default:
	}
	timer := p.timer()
	defer timer.Stop()
	select {
	case a.permits <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-timer.C:
		return p.exhausted("all writers are busy")
	}
}

func (a *admission) leave() { <-a.permits }

// patience is the write time-out of one call. It starts at the first wait.
type patience struct {
	db       *DB
	deadline time.Time
}

func (p *patience) timer() *time.Timer {
	if p.deadline.IsZero() {
		p.deadline = time.Now().Add(p.db.opts.writeTimeout)
	}
	return time.NewTimer(time.Until(p.deadline))
}

func (p *patience) exhausted(why string) error {
	p.db.counters.timeouts.Add(1)
	return fmt.Errorf("%w: %s; gave up after %s", ErrOverloaded, why, p.db.opts.writeTimeout)
}

func (db *DB) overBudget() bool {
	bytes, _ := db.buffers.size()
	base := db.buffers.active.Load().base // first, or a flush in between could move it past the fence
	return bytes >= db.opts.memoryBudget || db.fence.Newest()-base > maxSequences
}

// admit returns once the store can take a write. If the log is full, that takes a flush.
func (db *DB) admit(ctx context.Context, p *patience, logFull bool) error {
	for ; ; logFull = false {
		if err := db.writable(); err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := db.workers.refusal(); err != nil {
			return err
		}
		if !logFull && !db.overBudget() {
			return nil
		}
		if err := db.awaitFlush(ctx, p, logFull); err != nil {
			return err
		}
	}
}

func (db *DB) awaitFlush(ctx context.Context, p *patience, logFull bool) error {
	db.counters.stalls.Add(1)
	why := "the memory budget is used up"
	if logFull {
		why = "the log is at its size limit"
		db.flusher.logFull.Store(true)
	}
	if db.opts.manual {
		return db.Flush(ctx)
	}
	flushed := db.admission.nextFlush()
	if db.closed.Load() || !logFull && !db.overBudget() {
		return nil
	}
	db.flusher.wanted.Store(true)
	db.workers.flush.nudge()
	timer := p.timer()
	defer timer.Stop()
	select {
	case <-flushed:
		// Waiting longer would not free the disk.
		if err := db.workers.flush.failure(); errors.Is(err, ErrDiskFull) {
			return fmt.Errorf("%s: %w", why, err)
		}
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-timer.C:
		return p.exhausted(why)
	}
}
