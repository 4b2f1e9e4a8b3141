package promql

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"runtime/metrics"
	"time"

	"github.com/tsink/tsink-go/tsink/internal/limits"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

const heapCheckInterval = 10 * time.Millisecond

func defaultHeapLimit() int64 { return limits.Memory() / 4 * 3 }

func heapBytes() int64 {
	sample := [...]metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample[:])
	return int64(sample[0].Value.Uint64())
}

// watchHeap ends a query during which the heap grows past the limit. It is for what no count
// of samples shows: labels, room that the reference engine reserves, and many queries at once.
// A query that is over within one interval costs only a timer.
func watchHeap(parent context.Context, heapLimit int64) (ctx context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(parent)
	timer := time.AfterFunc(heapCheckInterval, func() {
		// A heap that was full already is not this query's doing.
		limit := cmp.Or(heapLimit, defaultHeapLimit())
		limit = max(limit, heapBytes()+limit/16)
		for sched.Sleep(ctx, heapCheckInterval) {
			if heapBytes() <= limit {
				continue
			}
			runtime.GC() // it may all be garbage
			if heapBytes() > limit {
				cancel(fmt.Errorf("%w: the process's memory passed the limit of %d MiB while it ran", ErrTooManySamples, limit>>20))
			}
		}
	})
	return ctx, func() {
		timer.Stop()
		cancel(nil)
	}
}
