package promql

import (
	"context"
	"sync"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/internal/limits"
	"github.com/tsink/tsink-go/tsink/internal/parallel"
	"github.com/tsink/tsink-go/tsink/promql/internal/window"
)

var workers = sync.Pool{New: func() any { return &worker{rows: arena[float64]{pool: &floatSlabs}} }}

// worker is the memory that one goroutine of a scan uses.
type worker struct {
	builder   labels.ScratchBuilder
	evaluator window.Evaluator
	times     []int64
	values    []float64
	rows      arena[float64]
}

// samples returns r's tail followed by c, with one sample in each millisecond. The
// slices may be c's own.
func (w *worker) samples(r *row, c *tsink.Column, p tsink.Precision) ([]int64, []float64) {
	times, values := c.Timestamps, c.Floats
	joined := len(r.tailTimes) > 0
	if joined || p != tsink.Millisecond {
		w.times = appendMillis(append(w.times[:0], r.tailTimes...), times, p)
		times = w.times
	}
	repeat := -1
	if p == tsink.Nanosecond || p == tsink.Microsecond {
		repeat = firstRepeat(times)
	}
	if joined || repeat >= 0 || c.Kind != tsink.KindFloat {
		w.values = appendFloats(append(w.values[:0], r.tailValues...), c)
		values = w.values
	}
	if repeat >= 0 {
		values = keepLast(values, times, repeat)
		times = keepLast(times, times, repeat)
	}
	return times, values
}

// spread calls do for each of n tasks of about size values, on as many cores as they
// are worth. It stops early once ctx is done.
func spread(ctx context.Context, n, size int, do func(task int)) {
	const worthwhile = 1 << 15
	batch := max(worthwhile/4/max(size, 1), 1)
	workers := min(int64(limits.CPUs()), int64(n)*int64(size)/worthwhile)
	// The only error is that of ctx, which the caller looks at itself.
	_ = parallel.Each(ctx, (n+batch-1)/batch, int(workers), func(ctx context.Context, b int) error {
		for i := b * batch; i < min((b+1)*batch, n) && ctx.Err() == nil; i++ {
			do(i)
		}
		return ctx.Err()
	})
}
