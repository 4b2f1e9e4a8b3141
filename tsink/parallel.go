package tsink

import (
	"context"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/tsink/tsink-go/tsink/internal/limits"
)

// each turns a scanner to every series in the query's order.
func (s *selection) each(ctx context.Context, visit func(*scanner) error) error {
	if err := s.limitSeries(ctx); err != nil {
		return err
	}
	order, err := s.order(ctx)
	if err != nil {
		return err
	}
	return s.scan(ctx, order, visit)
}

func (s *selection) scan(ctx context.Context, ids iter.Seq[uint64], visit func(*scanner) error) error {
	sc := s.scanner(ctx)
	defer sc.release()
	for id := range ids {
		if err := sc.turnTo(id); err != nil {
			return err
		}
		if err := visit(sc); err != nil {
			return err
		}
	}
	return nil
}

// parallel spreads all series over the cores.
func (s *selection) parallel(ctx context.Context, newVisitor func() func(*scanner) error) error {
	return s.spread(ctx, s.ids.ToArray(), func() func(int, *scanner) error {
		visit := newVisitor()
		return func(_ int, sc *scanner) error { return visit(sc) }
	})
}

// spread visits ids, with their positions, on all cores. Each goroutine gets its visitor
// from newVisitor, which is called on the caller's, and takes runs of neighbouring series,
// since those share index blocks and timestamps.
func (s *selection) spread(ctx context.Context, ids []uint64, newVisitor func() func(int, *scanner) error) error {
	workers := min(limits.CPUs(), len(ids))
	if workers == 0 {
		return nil
	}
	var taken atomic.Int64
	size := int64(min(max(len(ids)/workers/8, 1), 1024))
	work := func(ctx context.Context, visit func(int, *scanner) error) error {
		at := 0
		return s.scan(ctx, func(yield func(uint64) bool) {
			for end := taken.Add(size); end-size < int64(len(ids)); end = taken.Add(size) {
				for at = int(end - size); at < min(int(end), len(ids)); at++ {
					if !yield(ids[at]) {
						return
					}
				}
			}
		}, func(sc *scanner) error { return visit(at, sc) })
	}
	if workers == 1 {
		return work(ctx, newVisitor())
	}

	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	tasks := make([]func(), workers)
	for i := range tasks {
		visit := newVisitor()
		tasks[i] = func() {
			err := errStopped // which a panic leaves
			defer func() {
				if err != nil {
					cancel(err)
				}
			}()
			err = work(ctx, visit)
		}
	}
	together(tasks...)
	return context.Cause(ctx)
}

// together runs tasks at once and waits for all. A panic in one goes on in the caller's
// goroutine, which is the only place where anyone can recover from it.
func together(tasks ...func()) {
	var group sync.WaitGroup
	var panicked atomic.Pointer[any]
	for _, task := range tasks {
		group.Go(func() {
			defer func() {
				if cause := recover(); cause != nil {
					panicked.CompareAndSwap(nil, &cause)
				}
			}()
			task()
		})
	}
	if group.Wait(); panicked.Load() != nil {
		panic(*panicked.Load())
	}
}
