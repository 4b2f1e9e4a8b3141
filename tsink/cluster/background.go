package cluster

import (
	"context"
	"math"
	"time"

	"golang.org/x/time/rate"

	"github.com/tsink/tsink-go/tsink/internal/sched"
)

// addJob registers work that deals with its own errors. If it panics the node falls silent,
// so that its peers take over.
func (n *Node) addJob(jobs *sched.Scheduler, name string, interval time.Duration, work func()) *sched.Job {
	j := &sched.Job{Name: name, Interval: interval}
	j.Run = func(context.Context) error {
		work()
		return nil
	}
	j.Failed = func() {
		n.fault.Store(&j.Failure().Err)
		n.cancel()
	}
	return jobs.Register(j)
}

// newLimiter allows bursts of 20 ms, as shorter sleeps cost more than they spare.
func newLimiter(perSecond int64) *rate.Limiter {
	return rate.NewLimiter(rate.Limit(perSecond), int(min(perSecond/50+1, math.MaxInt32)))
}

// throttle is WaitN for an amount that may be over the burst.
func throttle(ctx context.Context, l *rate.Limiter, amount int) error {
	var delay time.Duration
	for ; amount > 0; amount -= l.Burst() {
		delay = l.ReserveN(time.Now(), min(amount, l.Burst())).Delay()
	}
	if delay > 0 {
		sched.Sleep(ctx, delay)
	}
	return ctx.Err()
}
