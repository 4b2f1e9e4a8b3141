// Package maintenance puts the work that follows a flush in order: rollups read the new points,
// expiry cuts, compaction frees the space, and the index drops the series that are left empty.
// When that falls behind, it pushes back on writes.
package maintenance

import (
	"cmp"
	"context"
	"errors"
	"math"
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
	// maxSizeCuts bounds the cuts that one round makes for the disk limit.
	maxSizeCuts = 16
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
		one := round{Runner: r, Task: r.task(pace), maxMerges: roundJobs}
		if f := r.retry.Failure(); f != nil && !vfs.IsFull(f.Err) { // a round has the reserve for that
			one.rollupErr = f.Err
		}
		known := one.rollupErr != nil
		more, err := one.run(ctx)
		if !known && r.retry.Report(one.rollupErr) != nil {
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
		t.Full = full
		if full {
			t.Purge = compact.PurgeUpTo(flushed)
		}
		t.Busy = func(s *compaction.Segment) bool { return s.MinSeq > flushed }
		one := round{Runner: r, Task: t}
		_, err := one.run(ctx)
		if one.rollupErr == nil {
			_ = r.retry.Report(nil)
		} else if !errors.Is(err, one.rollupErr) {
			err = errors.Join(err, one.rollupErr)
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
	r.shrinks = shrinks
	if thorough {
		r.Index.EvictIdle(r.Table.OldestEpoch(), true)
	}
	return nil
}

// DropRollup removes a rollup, and soon the series that only it had.
func (r *Runner) DropRollup(ctx context.Context, name string) error {
	return r.Exclusive(ctx, func(context.Context) error {
		defer r.press()
		r.shrinks = -1
		return r.Rollups.Drop(name)
	})
}
