package cluster

import (
	"cmp"
	"context"
	"sync"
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

// pause waits for d, or until wake is raised, and reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration, wake signal) bool {
	select {
	case <-ctx.Done():
	case <-wake:
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// every runs work now, and then after each interval or wake, until the node closes.
func (n *Node) every(interval time.Duration, wake signal, work func()) {
	n.workers.Go(func() {
		for work(); pause(n.ctx, interval, wake); {
			work()
		}
	})
}

// each runs work for all items at once, and returns the first error, which ends the others.
func each[T any](ctx context.Context, items []T, limit int, work func(context.Context, T) error) (err error) {
	inner, cancel := context.WithCancel(ctx)
	defer cancel()
	var group sync.WaitGroup
	var first sync.Once
	slots := make(chan struct{}, max(1, cmp.Or(limit, len(items))))
	for _, item := range items {
		if slots <- struct{}{}; inner.Err() != nil {
			break
		}
		group.Go(func() {
			if failure := work(inner, item); failure != nil {
				first.Do(func() { err = failure; cancel() })
			}
			<-slots
		})
	}
	group.Wait()
	return cmp.Or(err, ctx.Err())
}

// pacer holds its callers to a shared rate.
type pacer struct {
	rate int64 // a second
	mu   sync.Mutex
	free time.Time
}

func (p *pacer) take(ctx context.Context, amount int) error {
	p.mu.Lock()
	if now := time.Now(); p.free.Before(now) {
		p.free = now
	}
	p.free = p.free.Add(time.Duration(float64(amount) / float64(p.rate) * float64(time.Second)))
	ahead := time.Until(p.free)
	p.mu.Unlock()
	if ahead > 20*time.Millisecond { // shorter sleeps cost more than they spare
		pause(ctx, ahead, nil)
	}
	return ctx.Err()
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
		if !pause(ctx, timeout, wake) {
			return false
		}
	}
}
