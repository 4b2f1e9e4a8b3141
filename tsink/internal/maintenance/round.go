package maintenance

import (
	"context"
	"errors"
	"slices"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/compact"
	"github.com/tsink/tsink-go/tsink/internal/retention"
)

// round does each step once: roll up, expire, merge, and drop the series left empty.
type round struct {
	*Runner
	Task      compact.Task
	maxMerges int // 0 is no limit
	// A rollup that fails holds expiry back, and nothing else. If rollupErr is set from the
	// start, the round leaves the rollups as they are.
	rollupErr error
}

// run reports whether more merges are due.
func (r *round) run(ctx context.Context) (more bool, err error) {
	defer r.press()
	failing := r.rollupErr != nil
	err = r.Reserve.Use(func() (err error) {
		more, err = r.steps(ctx, !failing)
		return err
	})
	if r.Reserve.Full() != nil {
		r.Reserve.Check(r.Committer.Flusher.Unflushed())
	}
	return more, err
}

func (r *round) steps(ctx context.Context, withRollups bool) (more bool, err error) {
	rollUp := func() {
		if withRollups {
			r.rollupErr = r.rollUp(ctx, r.Task.Pace)
		}
	}
	diskFull := r.Reserve.Full() != nil
	rollUp()
	plan := retention.Round{Immediate: r.Task.Full || diskFull, Exact: r.Task.Full, CatchUp: func() {
		_ = r.Committer.Flusher.Flush(ctx) // its job reports a failure
		rollUp()
	}}
	over, err := r.expire(ctx, plan, true)
	if diskFull { // the steps that make room come first, and go on whatever fails
		err = errors.Join(err, r.purge(ctx, nil))
	}
	if err == nil {
		more, err = r.merge(ctx)
	}
	if vfs.IsFull(err) && r.Task.Full && diskFull && r.purge(ctx, nil) == nil { // as far as it goes
		err = nil
	}
	if over && (err == nil || vfs.IsFull(err)) {
		err = errors.Join(err, r.shrink(ctx, plan))
	}
	if err == nil {
		err = r.dropEmpty(r.Task.Full)
	}
	if vfs.IsFull(r.rollupErr) {
		err = errors.Join(err, r.rollupErr)
	}
	return more, err
}

// expire plans and cuts once, and reports whether the store has yet to shrink for its disk limit.
func (r *round) expire(ctx context.Context, plan retention.Round, reclaimable bool) (over bool, err error) {
	for _, each := range r.Rollups.List() {
		plan.Rollups = append(plan.Rollups, each)
	}
	plan.Reclaimable = reclaimable
	d, err := r.Expirer.Run(ctx, plan)
	r.mu.Lock()
	defer r.mu.Unlock()
	if reclaimable && d.Over || err != nil { // the last word is still to come
		return d.Over, err
	}
	r.limitWaits, r.unmet = d.LimitWaits, d.Unmet
	if d.HeldBy != "" && r.rollupErr == nil { // a flush has just come in
		r.unmet = ""
	}
	return d.Over && slices.ContainsFunc(d.Cuts, retention.Cut.ForLimit), nil
}

// shrink frees what only waits for compaction, and then expires the oldest data, until the store
// fits its disk limit or can do no more.
func (r *round) shrink(ctx context.Context, plan retention.Round) error {
	for cuts := 0; ; cuts++ {
		if err := r.purge(ctx, nil); err != nil {
			return err
		}
		if err := r.dropEmpty(false); err != nil || cuts == maxSizeCuts {
			return err
		}
		if again, err := r.expire(ctx, plan, false); err != nil || !again {
			return err
		}
	}
}

// merge runs the jobs of the raw tree and of the rollups', and reports whether it stopped at the limit.
func (r *round) merge(ctx context.Context) (more bool, err error) {
	t, limit := r.Task, r.maxMerges
	if err := r.mergeRollups(ctx, t); err != nil {
		return false, err
	}
	// The segments that t leaves alone must not pile up meanwhile until writes stop.
	later := r.task(nil)
	later.Busy = func(s *compaction.Segment) bool { return t.Busy == nil || !t.Busy(s) }
	for jobs := 0; limit == 0 || jobs < limit; jobs++ {
		// Once a new flush is merged with old points, rollups would have to count those again too.
		if r.rollupErr == nil {
			r.rollupErr = r.rollUp(ctx, t.Pace)
		}
		if n, err := r.Compactor.Run(ctx, t, 1); n == 0 || err != nil {
			if jobs == 0 {
				r.Compactor.Idle.Add(1)
			}
			return false, err
		}
		if limit > 0 && r.urgent.Load() && r.Config.DiskLimit > 0 {
			break
		}
		if t.Busy != nil && r.Compactor.Backlog() >= maxBacklog/2 {
			if _, err := r.Compactor.Run(ctx, later, roundJobs); err != nil {
				return false, err
			}
		}
	}
	return true, nil
}
