package commit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/tsink/tsink-go/tsink/internal/errs"
)

// After this many failed flushes in a row, writes are refused until one succeeds.
const failFastAfter = 3

// Pressure is what the work after a flush asks of writes.
type Pressure struct {
	// Backlog makes them wait for compaction.
	Backlog bool
	// LogRoom is the size of unflushed log at which they wait for expiry to keep the disk limit.
	LogRoom int64
	// Refusal fails them at once.
	Refusal error
	// Relieve, if set, asks for that work.
	Relieve func()
}

func (p *Pressure) relieve() {
	if p.Relieve != nil {
		p.Relieve()
	}
}

// admission makes writes wait: for a permit, and for room.
type admission struct {
	permits  *semaphore.Weighted
	pressure atomic.Pointer[Pressure]

	mu      sync.Mutex
	changed chan struct{} // closed, and replaced, whenever there may be more room
}

func (a *admission) init(writers int) {
	a.permits, a.changed = semaphore.NewWeighted(int64(writers)), make(chan struct{})
	a.pressure.Store(&Pressure{LogRoom: math.MaxInt64})
}

func (a *admission) nextChange() <-chan struct{} {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.changed
}

func (a *admission) wake() {
	a.mu.Lock()
	defer a.mu.Unlock()
	close(a.changed)
	a.changed = make(chan struct{})
}

// SetPressure replaces the pressure, and has waiting writes look again.
func (c *Committer) SetPressure(p Pressure) {
	c.admission.pressure.Store(&p)
	c.admission.wake()
}

// Refusal says why writes fail at once. A full disk is no such reason: each write finds out for
// itself whether there is room again.
func (c *Committer) Refusal() error {
	if f := c.Flusher.Job.Failure(); f != nil && (f.Fatal || f.Count >= failFastAfter && !errors.Is(f.Err, errs.ErrDiskFull)) {
		return fmt.Errorf("%w: %w", errs.ErrUnhealthy, f.Err)
	}
	return c.admission.pressure.Load().Refusal
}

// waiter is the waiting of one call. Its time-out starts at the first wait.
type waiter struct {
	committer *Committer
	deadline  time.Time
}

// wait runs wait within the time-out.
func (w *waiter) wait(ctx context.Context, why string, wait func(context.Context) error) error {
	c := w.committer
	if w.deadline.IsZero() {
		w.deadline = time.Now().Add(c.Config.WriteTimeout)
	}
	limited, cancel := context.WithDeadline(ctx, w.deadline)
	defer cancel()
	if limited.Err() == nil && wait(limited) == nil {
		return nil
	} else if ctx.Err() != nil {
		return ctx.Err()
	}
	c.Counters.Timeouts.Add(1)
	return fmt.Errorf("%w: %s; gave up after %s", errs.ErrOverloaded, why, c.Config.WriteTimeout)
}

// enter takes a permit.
func (w *waiter) enter(ctx context.Context) error {
	permits := w.committer.admission.permits
	if permits.TryAcquire(1) {
		return nil
	}
	return w.wait(ctx, "all writers are busy", func(ctx context.Context) error { return permits.Acquire(ctx, 1) })
}

// stall says why a change must wait, and whether a flush is what it waits for.
func (c *Committer) stall(logFull, points bool) (why string, flush bool) {
	u, p := c.Table.Usage(), c.admission.pressure.Load()
	base := c.Table.Active().Base // first, or a flush in between could move it past the newest
	switch {
	case logFull:
		return "the log is at its size limit", true
	case c.Table.Newest()-base > maxSequences, points && u.Bytes+u.Pinned >= c.Config.MemoryBudget:
		return "the memory budget is used up", true
	case points && u.LogBytes >= p.LogRoom:
		return "the store is at its disk limit, and expiry has yet to make room", false
	case points && p.Backlog:
		return "compaction has fallen behind", false
	}
	return "", false
}

// admit returns once the store can take a write of points, or a delete.
func (w *waiter) admit(ctx context.Context, logFull, points bool) error {
	c := w.committer
	for ; ; logFull = false {
		if err := cmp.Or(c.Writable(), ctx.Err()); err != nil {
			return err
		}
		if err := c.Refusal(); err != nil && (points || !errors.Is(err, errs.ErrDiskFull)) {
			return err
		}
		if why, _ := c.stall(logFull, points); why == "" {
			break
		}
		if err := w.awaitRoom(ctx, logFull, points); err != nil {
			return err
		}
	}
	if !points {
		return nil
	}
	if err := c.Reserve.Admit(c.Flusher.Unflushed()); err != nil {
		return c.logFailed(err)
	}
	return nil
}

func (w *waiter) awaitRoom(ctx context.Context, logFull, points bool) error {
	c := w.committer
	changed := c.admission.nextChange()
	why, flush := c.stall(logFull, points)
	if why == "" || c.Closed() {
		return nil
	}
	c.Counters.Stalls.Add(1)
	if !flush {
		c.admission.pressure.Load().relieve()
	} else if c.Flusher.want(logFull); c.Config.Manual {
		return c.Flusher.Job.Report(c.Flusher.Job.Run(ctx))
	}
	c.Flusher.Job.Trigger()
	err := w.wait(ctx, why, func(ctx context.Context) error {
		select {
		case <-changed:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	})
	// Waiting longer would not free the disk.
	if f := c.Flusher.Job.Failure(); err == nil && f != nil && errors.Is(f.Err, errs.ErrDiskFull) {
		return fmt.Errorf("%s: %w", why, f.Err)
	}
	return err
}
