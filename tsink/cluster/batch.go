package cluster

import (
	"context"
	"time"
)

// signal wakes one goroutine. Raising it twice is raising it once.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// wait waits until s is raised, at most for d, and reports whether ctx is still alive.
func (s signal) wait(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-s:
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

const (
	// maxLinger is the longest that work waits for other callers.
	maxLinger = 50 * time.Millisecond
	// enoughRows cost more than the message that carries them, so they wait for no others.
	enoughRows = 1500
)

// batchWaiter gathers callers for work that costs about the same for many as for one. Without
// it, busy callers split into groups that alternate. The first waits for as many as there
// were lately, but no longer than three rounds of the work take, so waits are short on an
// idle machine. A lone caller never waits.
type batchWaiter struct {
	callers [2]int
	took    time.Duration
}

// record remembers a round of work, and how many callers it had or kept waiting.
func (c *batchWaiter) record(callers int, took time.Duration) {
	c.callers, c.took = [2]int{callers, c.callers[0]}, took
}

// await returns true when it is time for the next round, and false if ctx has ended.
func (c *batchWaiter) await(ctx context.Context, wake signal, waiting func() (callers, rows int)) bool {
	var deadline time.Time
	for {
		callers, rows := waiting()
		timeout := time.Hour
		if callers > 0 {
			if deadline.IsZero() {
				deadline = time.Now().Add(min(3*c.took, maxLinger))
			}
			if timeout = time.Until(deadline); timeout <= 0 || callers >= max(c.callers[0], c.callers[1]) || rows >= enoughRows {
				return ctx.Err() == nil
			}
		}
		if !wake.wait(ctx, timeout) {
			return false
		}
	}
}
