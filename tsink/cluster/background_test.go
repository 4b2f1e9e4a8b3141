package cluster

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

func TestThrottleHoldsAmountsOfAnySizeToTheRate(t *testing.T) {
	for _, amount := range []int{1, 100, 5000} {
		synctest.Test(t, func(t *testing.T) {
			limiter, start := newLimiter(1000), time.Now()
			for range 10000 / amount {
				check(t, throttle(t.Context(), limiter, amount))
			}
			if took := time.Since(start); took < 9950*time.Millisecond || took > 10*time.Second {
				t.Errorf("10,000 in pieces of %d took %s", amount, took)
			}
		})
	}
}

func TestANodeWhoseJobPanicsSaysSoAndStops(t *testing.T) {
	t.Parallel()
	n := newFleet(t, 1, Config{}).nodes["a"]
	jobs := sched.New(n.ctx, slog.New(slog.DiscardHandler))
	n.addJob(jobs, "a job", 0, func() { panic("a bug") }).Trigger()
	jobs.Start()
	jobs.Wait()
	for _, err := range []error{n.Health(), n.Insert(t.Context(), grid("m", 1, 0, 1))} {
		if !errors.Is(err, tsink.ErrUnhealthy) || !strings.Contains(err.Error(), "a bug") {
			t.Errorf("got %v", err)
		}
	}
}
