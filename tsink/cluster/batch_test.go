package cluster

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyASmallCallerWaitsAndOnlyAfterALargerBatch(t *testing.T) {
	for name, c := range map[string]struct {
		had, callers, rows int
		took, want         time.Duration
	}{
		"alone":         {had: 1, callers: 1, took: time.Second},
		"all are there": {had: 3, callers: 3, took: time.Second},
		"large":         {had: 3, callers: 1, rows: enoughRows, took: time.Second},
		"quick work":    {had: 3, callers: 1, took: time.Millisecond, want: 3 * time.Millisecond},
		"slow work":     {had: 3, callers: 1, took: time.Second, want: maxLinger},
	} {
		synctest.Test(t, func(t *testing.T) {
			var batch batchWaiter
			batch.record(c.had, c.took)
			start := time.Now()
			if batch.await(t.Context(), nil, func() (int, int) { return c.callers, c.rows }); time.Since(start) != c.want {
				t.Errorf("%s: waited %s", name, time.Since(start))
			}
		})
	}
}
