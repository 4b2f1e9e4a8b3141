// Package maintenance puts the work that follows a flush in order: rollups read the new points,
// expiry cuts, compaction frees the space, and the index drops the series that are left empty.
// When that falls behind, it pushes back on writes.
package maintenance

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"golang.org/x/sync/semaphore"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/commit"
	"github.com/tsink/tsink-go/tsink/internal/compact"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/retention"
	"github.com/tsink/tsink-go/tsink/internal/rollup"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

const (
	interval = 5 * time.Second
	// A round merges this many times at most, so that expiry never waits long.
	roundJobs = 16
	// Writes wait while this many flushed segments wait for compaction.
	maxBacklog = 48
	// sizeRounds bounds the cuts that one round makes for the disk limit.
	sizeRounds = 16
)

// Runner does that work for one store. It is safe for concurrent use.
type Runner struct {
	commit.Parts
	Committer *commit.Committer
	Compactor *compact.Compactor
	Rollups   *rollup.Set
	Expirer   *retention.Expirer
	Job       *sched.Job

	jobs *sched.Scheduler
	// retry has the rollups' failure, and backs off from it while rounds go on.
	retry *sched.Job
	// shrinks is Runs plus Cuts when the index last dropped empty series. The compactor's lock guards it.
	shrinks int64

	mu         sync.Mutex // for the pressure, and what follows
	limitWaits bool       // the disk limit is in its grace period
	unmet      string     // why it cannot be kept
	urgent     atomic.Bool
}

// Register makes r a job of the store, and has the other parts tell it of their changes.
func (r *Runner) Register(jobs *sched.Scheduler) {
	r.jobs = jobs
	r.Job = jobs.Register(&sched.Job{Name: "compaction", Interval: interval, Retry: true, Run: r.background, Failed: r.press})
	r.retry = jobs.Register(&sched.Job{Name: "rollups", Retry: true, Run: r.retryRollups})
	r.Compactor.Changed = r.press
	r.Committer.Flusher.Flushed = func() {
		r.press()
		r.Job.Trigger()
	}
	r.Committer.Reclaimer = &reclaimer{Runner: r, working: semaphore.NewWeighted(1)}
	r.press()
	r.Job.Trigger()
}

// Exclusive runs work that must not overlap a round. Close ends its context.
func (r *Runner) Exclusive(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := r.jobs.UntilStop(ctx)
	defer cancel()
	err := r.Compactor.Locked(ctx, func() error {
		if err := r.Committer.Writable(); err != nil {
			return err
		}
		return work(ctx)
	})
	if err != nil && r.Committer.Closed() {
		return errs.ErrClosed
	}
	return errs.MarkFull(err)
}

func (r *Runner) background(ctx context.Context) error {
	return r.Exclusive(ctx, func(ctx context.Context) error {
		pace := r.Compactor.Throttle(ctx, r.Committer.Flusher.Running, r.urgent.Load)
		var rollupErr error
		if f := r.retry.Failure(); f != nil && !vfs.IsFull(f.Err) { // a round has the reserve for that
			rollupErr = f.Err
		}
		known := rollupErr != nil
		more, err := r.round(ctx, r.task(pace), roundJobs, &rollupErr)
		if !known && r.retry.Report(rollupErr) != nil {
			r.retry.Trigger()
		}
		if more {
			r.Job.Trigger()
		}
		return err
	})
}

func (r *Runner) retryRollups(ctx context.Context) error {
	return r.Exclusive(ctx, func(ctx context.Context) error {
		return r.rollUp(ctx, r.Compactor.Throttle(ctx, r.Committer.Flusher.Running, r.urgent.Load))
	})
}

// RunDue does all that is due for what has been flushed so far.
func (r *Runner) RunDue(ctx context.Context) error { return r.runAll(ctx, false) }

// Compact flushes, expires without a grace period, and merges as far as it goes. What is written
// meanwhile is left to the background, or it might never end.
func (r *Runner) Compact(ctx context.Context) error {
	err := r.Committer.Flusher.Flush(ctx)
	if errors.Is(err, errs.ErrDiskFull) { // for want of the space that expiry frees, perhaps
		if err = r.runAll(ctx, true); err == nil {
			err = r.Committer.Flusher.Flush(ctx)
		}
	}
	if err != nil {
		return err
	}
	return r.runAll(ctx, true)
}

func (r *Runner) runAll(ctx context.Context, full bool) error {
	return r.Job.Report(r.Exclusive(ctx, func(ctx context.Context) error {
		flushed, t := r.flushed(), r.task(nil)
		if t.Full = full; full {
			t.Purge = compact.PurgeUpTo(flushed)
		}
		t.Busy = func(s *compaction.Segment) bool { return s.MinSeq > flushed }
		var rollupErr error
		_, err := r.round(ctx, t, 0, &rollupErr)
		if rollupErr == nil {
			_ = r.retry.Report(nil)
		} else if !errors.Is(err, rollupErr) {
			err = errors.Join(err, rollupErr)
		}
		return err
	}))
}

func (r *Runner) flushed() uint64 {
	v := r.Manifest.Current()
	defer v.Release()
	return v.Flushed
}

func (r *Runner) task(pace func()) compact.Task {
	return compact.Task{Tree: r.Manifest.Tree(), Retention: r.Config.Retention, Purge: r.Compactor.PurgeDue(), Pace: pace}
}

// round does each step once, with at most limit merges if that is not 0, and reports whether more
// are due. A rollup that fails holds expiry back, and nothing else: its error goes to rollupErr, and
// if that is set already, the round leaves the rollups as they are.
func (r *Runner) round(ctx context.Context, t compact.Task, limit int, rollupErr *error) (more bool, err error) {
	defer r.press()
	failing := *rollupErr != nil
	rollUp := func() {
		if !failing {
			*rollupErr = r.rollUp(ctx, t.Pace)
		}
	}
	err = r.Reserve.Use(func() (err error) {
		diskFull := r.Reserve.Full() != nil
		rollUp()
		plan := retention.Round{Immediate: t.Full || diskFull, Exact: t.Full, CatchUp: func() {
			_ = r.Committer.Flusher.Flush(ctx) // its job reports a failure
			rollUp()
		}}
		over, err := r.expire(ctx, plan, true, *rollupErr)
		if diskFull { // the steps that make room come first, and go on whatever fails
			err = errors.Join(err, r.purge(ctx, nil))
		}
		if err == nil {
			more, err = r.merge(ctx, t, limit, rollupErr)
		}
		if vfs.IsFull(err) && t.Full && diskFull && r.purge(ctx, nil) == nil { // as far as it goes
			err = nil
		}
		if over && (err == nil || vfs.IsFull(err)) {
			err = errors.Join(err, r.shrink(ctx, plan, rollupErr))
		}
		if err == nil {
			err = r.dropEmpty(t.Full)
		}
		if vfs.IsFull(*rollupErr) {
			return errors.Join(err, *rollupErr)
		}
		return err
	})
	if r.Reserve.Full() != nil {
		r.Reserve.Check(r.Committer.Flusher.Unflushed())
	}
	return more, err
}

// rollUp brings every rollup up to the last flush. That comes before any merge, while the flushed
// segments are still as small as they come.
func (r *Runner) rollUp(ctx context.Context, pace func()) (err error) {
	for _, each := range r.Rollups.List() {
		if failed := each.Advance(ctx, pace); failed != nil {
			err = errors.Join(err, failed)
		}
	}
	return err
}

// expire plans and cuts once, and reports whether the store has yet to shrink for its disk limit.
func (r *Runner) expire(ctx context.Context, plan retention.Round, reclaimable bool, rollupErr error) (over bool, err error) {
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
	if r.limitWaits, r.unmet = d.LimitWaits, d.Unmet; d.HeldBy != "" && rollupErr == nil { // a flush has just come in
		r.unmet = ""
	}
	return d.Over && slices.ContainsFunc(d.Cuts, retention.Cut.ForLimit), nil
}

// shrink frees what only waits for compaction, and then expires the oldest data, until the store
// fits its disk limit or can do no more.
func (r *Runner) shrink(ctx context.Context, plan retention.Round, rollupErr *error) error {
	for round := 0; ; round++ {
		if err := r.purge(ctx, nil); err != nil {
			return err
		}
		if err := r.dropEmpty(false); err != nil || round == sizeRounds {
			return err
		}
		if again, err := r.expire(ctx, plan, false, *rollupErr); err != nil || !again {
			return err
		}
	}
}

// purge carries out all deletes and expiries so far, a segment at a time: in those that hold
// some series, or with nil in all.
func (r *Runner) purge(ctx context.Context, series *roaring64.Bitmap) error {
	t := compact.Task{Tree: r.Manifest.Tree(), PurgeOnly: true, Purge: compact.PurgeUpTo(r.flushed())}
	t.Busy = func(s *compaction.Segment) bool {
		if series == nil || s.Tier != 0 && !s.HasIDs() {
			return false
		}
		held, err := s.IDs()
		return err != nil || !held.Intersects(series)
	}
	_, err := r.Compactor.Run(ctx, t, 0)
	for _, each := range r.Rollups.List() {
		t.Tree, t.Purge = each.Tree(), compact.PurgeUpTo(math.MaxUint64)
		_, failed := r.Compactor.Run(ctx, t, 0)
		err = cmp.Or(err, failed)
	}
	return err
}

// merge runs the jobs of the raw tree and of the rollups', and reports whether it stopped at the limit.
func (r *Runner) merge(ctx context.Context, t compact.Task, limit int, rollupErr *error) (more bool, err error) {
	if err := r.mergeRollups(ctx, t); err != nil {
		return false, err
	}
	// The segments that t leaves alone must not pile up meanwhile until writes stop.
	later := r.task(nil)
	later.Busy = func(s *compaction.Segment) bool { return t.Busy == nil || !t.Busy(s) }
	for jobs := 0; limit == 0 || jobs < limit; jobs++ {
		// Once a new flush is merged with old points, rollups would have to count those again too.
		if *rollupErr == nil {
			*rollupErr = r.rollUp(ctx, t.Pace)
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

func (r *Runner) mergeRollups(ctx context.Context, raw compact.Task) error {
	for _, each := range r.Rollups.List() {
		t := compact.Task{Tree: each.Tree(), Retention: each.Policy().Retention, Full: raw.Full, Pace: raw.Pace}
		t.Purge = func(t *compaction.Tombstone, _ *compaction.Segment) bool { return raw.Full || t.Seq > 0 } // buckets are few
		if _, err := r.Compactor.Run(ctx, t, 0); err != nil {
			return err
		}
	}
	return nil
}

// dropEmpty has the index drop the series without points, if any may have lost their last.
func (r *Runner) dropEmpty(thorough bool) error {
	shrinks := r.Compactor.Work.Runs.Load() + r.Expirer.Cuts.Load()
	if shrinks == r.shrinks && !thorough {
		return nil
	}
	if err := r.Index.DropEmpty(thorough); err != nil {
		return err
	}
	if r.shrinks = shrinks; thorough {
		r.Index.EvictIdle(r.Table.OldestEpoch(), true)
	}
	return nil
}

// DropRollup removes a rollup, and soon the series that only it had.
func (r *Runner) DropRollup(ctx context.Context, name string) error {
	return r.Exclusive(ctx, func(context.Context) error {
		r.shrinks = -1
		return r.Rollups.Drop(name)
	})
}

// Finish keeps a store that is only ever open briefly from piling up segments, with about
// Config.CloseBudget of work. What is left is done after the next Open. The caller has the
// compactor's lock.
func (r *Runner) Finish() {
	if err := r.finish(context.Background(), r.Config.CloseBudget); err != nil {
		r.Config.Logger.Warn("compaction at close", "error", err)
	}
}

func (r *Runner) finish(ctx context.Context, budget int64) error {
	v := r.Manifest.Current()
	for _, each := range r.Rollups.List() {
		seen := each.Hold().Seq
		for _, s := range v.Segments {
			if s.MaxSeq > seen {
				budget -= compact.Cost(s)
			}
		}
	}
	v.Release()
	var rollupErr, err error
	over := false
	if budget > 0 {
		rollupErr = r.rollUp(ctx, nil)
		over, err = r.expire(ctx, retention.Round{}, true, rollupErr)
		err = cmp.Or(err, r.mergeRollups(ctx, compact.Task{}))
	} else {
		budget = r.Config.CloseBudget
	}
	err = errors.Join(err, r.Compactor.RunWithin(ctx, r.task(nil), budget))
	if over && err == nil {
		err = r.shrink(ctx, retention.Round{}, &rollupErr)
	}
	return errors.Join(rollupErr, err, r.dropEmpty(false))
}
