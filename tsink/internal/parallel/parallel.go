// Package parallel spreads work over goroutines. Unlike errgroup it carries a panic back to
// the caller's goroutine, the only place where anyone can recover from it.
package parallel

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
)

var errPanicked = errors.New("another task has panicked")

// Do runs tasks at once and waits for all. The first error ends the context of the others,
// and is returned. A single task runs on the caller's goroutine.
func Do(ctx context.Context, tasks ...func(context.Context) error) error {
	return Each(ctx, len(tasks), len(tasks), func(ctx context.Context, i int) error { return tasks[i](ctx) })
}

// Each is Do for the tasks 0 to n-1, started in order, at most workers at a time. After an
// error it starts no more.
func Each(ctx context.Context, n, workers int, task func(ctx context.Context, i int) error) error {
	if workers = min(workers, n); workers <= 1 {
		for i := range n {
			if err := task(ctx, i); err != nil {
				return err
			}
		}
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var (
		group    sync.WaitGroup
		next     atomic.Int64
		failed   atomic.Pointer[error]
		panicked atomic.Pointer[any]
	)
	fail := func(err error) {
		failed.CompareAndSwap(nil, &err)
		cancel()
	}
	for range workers {
		group.Go(func() {
			defer func() {
				if cause := recover(); cause != nil {
					panicked.CompareAndSwap(nil, &cause)
					fail(errPanicked)
				}
			}()
			for i := int(next.Add(1)) - 1; i < n && failed.Load() == nil; i = int(next.Add(1)) - 1 {
				if err := task(ctx, i); err != nil {
					fail(err)
				}
			}
		})
	}
	group.Wait()
	if cause := panicked.Load(); cause != nil {
		panic(*cause)
	}
	if err := failed.Load(); err != nil {
		return *err
	}
	return nil
}
