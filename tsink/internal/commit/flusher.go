package commit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/flush"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/memtable"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

const (
	flushInterval = 250 * time.Millisecond
	// Past these a generation is flushed whatever its size, to bound the time of a
	// replay and the tombstones that each read of the buffer must apply.
	flushPoints       = 16 << 20
	flushPointsEach   = 128 // for each series, if that is more, or chunks would be tiny
	maxPendingDeletes = 256
	maxSequences      = chunkbuf.MaxSpan / 4
)

// Flusher moves generations from memory into segments, one at a time.
type Flusher struct {
	Parts
	Job  *sched.Job
	Work manifest.Work
	// Flushed, if set before the first write, is called after each commit.
	Flushed func()

	log     *Log
	barrier *barrier
	wake    func() // the writes that wait
	lock    *semaphore.Weighted
	running atomic.Bool
	wanted  atomic.Bool // by a write that waits
}

func newFlusher(c *Committer, jobs *sched.Scheduler) *Flusher {
	f := &Flusher{Parts: c.Parts, log: c.Log, barrier: c.barrier, wake: c.admission.wake, lock: semaphore.NewWeighted(1)}
	f.Job = jobs.Register(&sched.Job{Name: "flush", Interval: flushInterval, Retry: true, Failed: f.wake, Run: func(ctx context.Context) error {
		return f.locked(ctx, func() error { return f.makeRoom(ctx) })
	}})
	return f
}

// Running reports whether a flush is being written.
func (f *Flusher) Running() bool { return f.running.Load() }

// BetweenFlushes runs work while no flush is under way.
func (f *Flusher) BetweenFlushes(ctx context.Context, work func() error) error {
	if err := f.lock.Acquire(ctx, 1); err != nil {
		return err
	}
	defer f.lock.Release(1)
	return work()
}

func (f *Flusher) locked(ctx context.Context, work func() error) error {
	return f.BetweenFlushes(ctx, func() error {
		if f.barrier.closed.Load() {
			return errs.ErrClosed
		}
		return work()
	})
}

// Flush commits all that was written so far.
func (f *Flusher) Flush(ctx context.Context) error {
	return f.Job.Report(f.locked(ctx, func() error { return f.flush(ctx, false) }))
}

// FlushLast is Flush for a store that is closing.
func (f *Flusher) FlushLast() error {
	ctx := context.Background()
	return f.BetweenFlushes(ctx, func() error { return f.flush(ctx, true) })
}

// want asks for room on behalf of a write.
func (f *Flusher) want(logFull bool) {
	if logFull {
		f.log.full.Store(true)
	}
	f.wanted.Store(true)
}

// Unflushed returns about the disk space that flushing everything would take.
func (f *Flusher) Unflushed() int64 {
	u := f.Table.Usage()
	return min(u.LogBytes, f.Config.LogShare())
}

// full reports whether a generation has reached a trigger of size.
func (f *Flusher) full(g *memtable.Generation) bool {
	c := f.Config
	return g.Buffer.Bytes() >= c.FlushBytes || g.LogBytes() >= c.LogShare() ||
		g.Buffer.Points() >= cmp.Or(c.FlushPoints, max(flushPoints, flushPointsEach*g.Buffer.Len()))
}

// makeRoom is one run of the job.
func (f *Flusher) makeRoom(ctx context.Context) error {
	f.Index.EvictIdle(f.Table.OldestEpoch(), false) // first, as a busy store may have a flush due every time
	f.Reserve.Check(f.Unflushed())
	wanted := f.wanted.Swap(false)
	if u := f.Table.Usage(); u.Pinned > 0 && u.Bytes+u.Pinned >= f.Config.MemoryBudget {
		// A spill that fails must not keep back the flush, which may be what frees space for it.
		return errors.Join(f.ended(f.spill(ctx)), f.flushOnTrigger(ctx, wanted))
	}
	return f.flushOnTrigger(ctx, wanted)
}

// flushOnTrigger leaves the buffer alone unless a trigger is met, since each flush cuts every open chunk.
func (f *Flusher) flushOnTrigger(ctx context.Context, wanted bool) error {
	g, deletes := f.Table.Active(), len(f.Table.Deletes())
	born := g.Born()
	switch {
	case f.full(g), born != nil && f.Config.Clock().Sub(*born) >= f.Config.FlushAge, deletes >= maxPendingDeletes:
	case f.Table.Usage().Bytes >= f.Config.MemoryBudget, f.Table.Newest()-g.Base > maxSequences:
	case f.log.full.Load(), f.log.wal.Stats().NeedsFlush:
	case born != nil && f.Reserve.Full() != nil: // it frees the log, and lets compaction carry deletes out
	case f.Table.Frozen() != nil:
		return f.ended(f.persist(ctx, f.Table.Frozen(), false))
	default:
		if wanted {
			f.wake()
		}
		return f.log.release()
	}
	return f.flush(ctx, false)
}

// spill moves the readers of flushed generations to disk.
func (f *Flusher) spill(ctx context.Context) error {
	return errs.MarkFull(f.Table.Spill(func(g *memtable.Generation, seq uint64) (memtable.Spilled, error) {
		return f.job(f.Manifest.Tree(), g, seq).Spill(ctx)
	}))
}

// ended wakes the writes that wait for a flush, and returns its error. A success is recorded
// first, or they would be refused for a failure that has passed.
func (f *Flusher) ended(err error) error {
	if err == nil {
		_ = f.Job.Report(nil)
	}
	f.wake()
	return err
}

func (f *Flusher) flush(ctx context.Context, final bool) (err error) {
	defer func() { err = f.ended(err) }()
	if g := f.Table.Frozen(); g != nil { // an earlier attempt failed
		if err := f.persist(ctx, g, final); err != nil {
			return err
		}
	}
	var g *memtable.Generation
	f.barrier.Lock()
	if seq := f.log.wal.Last(); seq > f.Manifest.State().LogStart {
		f.log.wal.Rotate()
		g = f.Table.Rotate(seq, false)
		f.barrier.round++
	}
	f.barrier.Unlock()
	if g == nil {
		return f.log.release()
	}
	return f.persist(ctx, g, final)
}

func (f *Flusher) job(tree *compaction.Tree, g *memtable.Generation, seq uint64) flush.Job {
	return flush.Job{Config: f.Config, Tree: tree, Names: f.Index.Registry, Generation: g, Seq: seq, Deletes: f.Table.DeletesOf(g, seq)}
}

// FlushInto writes the buffer of a read-only store to another tree, and returns the edit for it.
func (f *Flusher) FlushInto(ctx context.Context, tree *compaction.Tree) (compaction.Edit, error) {
	job := f.job(tree, f.Table.Active(), f.Table.Newest())
	job.Final = true
	return job.Run(ctx)
}

// persist writes the frozen generation out. One commit makes its segments and
// tombstones live; until then, and after an error, it stays in memory and in the log.
func (f *Flusher) persist(ctx context.Context, g *memtable.Generation, final bool) (err error) {
	f.running.Store(true)
	defer func(start time.Time) {
		f.running.Store(false)
		f.Work.Ran(start, err)
	}(time.Now())
	return f.Reserve.Use(func() error {
		if f.Table.Frozen() == g { // or else only the trim has failed
			if err := f.commit(ctx, g, final); err != nil {
				return fmt.Errorf("flush: %w", err)
			}
		}
		if g.Partial {
			return nil
		}
		return f.log.release()
	})
}

func (f *Flusher) commit(ctx context.Context, g *memtable.Generation, final bool) error {
	job := f.job(f.Manifest.Tree(), g, g.Last)
	job.Final, job.Save = final, f.Index.Save
	edit, err := job.Run(ctx)
	if err == nil {
		err = f.Manifest.Update(func(e *manifest.Edit) error {
			now := f.Config.Clock()
			e.Edit, e.Stamp, e.NextSeries = edit, f.Index.Stamp(), f.Index.NextID()
			e.Deleted = e.RecentDeletes(now)
			if len(job.Deletes) > 0 {
				e.AddDeletes(g.Base, now)
			}
			if !g.Partial {
				e.Kept, e.LogStart = f.log.keep(e.Kept, manifest.PastFlush{After: e.LogStart, Flushed: now.Unix()}), g.Last
			}
			return nil
		})
	}
	f.Index.Committed()
	if err != nil {
		return err
	}
	f.Work.Wrote(edit.Add)
	if !g.Partial {
		f.Index.Flushed(g.Epoch)
		f.log.untrimmed = true
	}
	f.Table.Retire()
	if f.Flushed != nil {
		f.Flushed()
	}
	return nil
}
