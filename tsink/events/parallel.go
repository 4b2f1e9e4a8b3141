package events

import (
	"cmp"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// parallel runs the tasks 0 to n-1, in order, on up to so many workers, of which the caller
// is the first. After an error it starts no more.
func parallel(n, workers int, task func(worker, i int) error) error {
	var next atomic.Int64
	work := func(worker int) error {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			if err := task(worker, i); err != nil {
				next.Store(int64(n))
				return err
			}
		}
		return nil
	}
	var others errgroup.Group
	for worker := 1; worker < min(workers, n); worker++ {
		others.Go(func() error { return work(worker) })
	}
	return cmp.Or(work(0), others.Wait())
}
