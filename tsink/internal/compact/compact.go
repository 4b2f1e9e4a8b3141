// Package compact runs the jobs that rewrite segments, one at a time, and knows which segments
// are wanted for other work. Package compaction plans them and carries them out.
package compact

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

// With more tombstones than this, reads would gain from dropping them sooner.
const maxTombstones = 1024

// Compactor rewrites the trees of one store. Its caller holds the lock for all but the counters.
type Compactor struct {
	// Work counts jobs and their outputs, and Source their inputs.
	Work, Source       manifest.Work
	CopiedChunks, Idle atomic.Int64
	// Changed, if set, is called after each job.
	Changed func()

	cfg      *config.Config
	manifest *manifest.Manifest
	lock     *semaphore.Weighted
	waiters  atomic.Int32
	leaving  atomic.Pointer[map[uint64]bool]
}

// New returns the compactor of a store.
func New(cfg *config.Config, m *manifest.Manifest) *Compactor {
	return &Compactor{cfg: cfg, manifest: m, lock: semaphore.NewWeighted(1)}
}

// Locked runs work while no one else changes which segments there are, but by flushing. Whoever
// has the lock meanwhile runs unthrottled.
func (c *Compactor) Locked(ctx context.Context, work func() error) error {
	c.waiters.Add(1)
	err := c.lock.Acquire(ctx, 1)
	c.waiters.Add(-1)
	if err != nil {
		return err
	}
	defer c.lock.Release(1)
	return work()
}

// SetLeaving keeps jobs off the raw segments that are on their way to a bucket, except to drop them.
func (c *Compactor) SetLeaving(ids map[uint64]bool) { c.leaving.Store(&ids) }

func (c *Compactor) isLeaving(id uint64) bool {
	ids := c.leaving.Load()
	return ids != nil && (*ids)[id]
}

// isGrown reports whether a segment counts as one of the top level, whatever its own. Under a small
// disk limit a few flushes are most of the store, and merging them would take as much again.
func (c *Compactor) isGrown(s *compaction.Segment) bool {
	return c.cfg.DiskLimit > 0 && s.Bytes() >= c.cfg.DiskLimit/16
}

// Backlog returns the number of flushed segments that wait for their first merge.
func (c *Compactor) Backlog() (n int) {
	v := c.manifest.Current()
	defer v.Release()
	for _, s := range v.Segments {
		if s.Level == 0 && s.Tier == 0 && s.Damage() == nil && !c.isLeaving(s.ID) && !c.isGrown(s) {
			n++
		}
	}
	return n
}

// PurgeRule says whether a tombstone is worth the rewrite of a segment, however little it hides.
type PurgeRule func(*compaction.Tombstone, *compaction.Segment) bool

// PurgeUpTo picks all expiries, and the deletes up to a sequence.
func PurgeUpTo(seq uint64) PurgeRule {
	return func(t *compaction.Tombstone, _ *compaction.Segment) bool { return t.Seq <= seq }
}

// PurgeDue picks the deletes that have waited long enough, and the expiries that have
// passed a whole segment, so that one rewrite removes all that they ever will.
func (c *Compactor) PurgeDue() PurgeRule {
	v := c.manifest.Current()
	defer v.Release()
	due := v.Flushed
	if recent := c.manifest.State().RecentDeletes(c.cfg.Clock()); len(recent) > 0 && len(v.Tombstones.All()) <= maxTombstones {
		due = recent[0].After
	}
	return func(t *compaction.Tombstone, s *compaction.Segment) bool {
		if t.Seq == 0 {
			return t.Max >= s.MaxTime
		}
		return t.Seq <= due
	}
}

// Task says which jobs to run on a tree.
type Task struct {
	Tree *compaction.Tree
	// Retention, if set, keeps segments short enough to expire whole.
	Retention time.Duration
	Full      bool
	Purge     PurgeRule
	// PurgeOnly merges nothing, and so needs room for no more than one segment.
	PurgeOnly bool
	// Busy, if set, picks segments to leave alone.
	Busy func(*compaction.Segment) bool
	Pace func()
}

// Next returns the most urgent job of a task, or false if there is none.
func (c *Compactor) Next(t Task) (job compaction.Job, ok bool) {
	v := t.Tree.Acquire()
	defer v.Release()
	infos := v.Describe(t.Purge)
	for i := range infos {
		s := &infos[i]
		s.Busy = t.Busy != nil && t.Busy(v.Segments[i])
		if c.isGrown(v.Segments[i]) {
			s.Level = compaction.TopLevel
		}
		if s.Remote || t.Tree == c.manifest.Tree() && c.isLeaving(s.ID) { // their rewrites are the mover's
			s.Remote, s.Purge, s.Dead = true, false, 0
		}
	}
	if t.PurgeOnly {
		return nextPurge(infos)
	}
	p := compaction.Policy{TargetBytes: c.cfg.SegmentBytes, Unit: c.cfg.PartitionUnits(), Full: t.Full}
	if t.Retention > 0 {
		p.MaxSpan = max(c.cfg.Unit.Count(t.Retention/4), 1)
	}
	for {
		job, ok = compaction.Plan(infos, p)
		if !ok || c.cfg.DiskLimit == 0 || job.Drop || len(job.Inputs) == 1 {
			return job, ok
		}
		// A merge needs room for its inputs twice, so under a disk limit it may have a quarter of that.
		bytes, largest := int64(0), new(compaction.Info)
		for i := range infos {
			if s := &infos[i]; slices.Contains(job.Inputs, s.ID) {
				bytes += s.Bytes
				if s.Bytes >= largest.Bytes {
					largest = s
				}
			}
		}
		if bytes <= c.cfg.DiskLimit/4 {
			return job, true
		}
		largest.Remote = true // which is never merged, and still purged
	}
}

// nextPurge takes first what needs the least room.
func nextPurge(infos []compaction.Info) (job compaction.Job, ok bool) {
	infos = slices.DeleteFunc(infos, func(s compaction.Info) bool { return s.Busy || !s.Gone && (!s.Purge || s.Damaged) })
	if len(infos) == 0 {
		return job, false
	}
	left := func(s compaction.Info) float64 {
		if s.Gone {
			return -1
		}
		return float64(s.Bytes) * (1 - s.Dead)
	}
	s := slices.MinFunc(infos, func(a, b compaction.Info) int { return cmp.Compare(left(a), left(b)) })
	return compaction.Job{Inputs: []uint64{s.ID}, Level: s.Level, Drop: s.Gone, Reason: "tombstones"}, true
}

// Run runs the jobs of a task, at most limit if that is not 0, and returns how many.
func (c *Compactor) Run(ctx context.Context, t Task, limit int) (jobs int, err error) {
	for ; ctx.Err() == nil && (limit == 0 || jobs < limit); jobs++ {
		job, ok := c.Next(t)
		if !ok {
			break
		}
		if err := c.RunJob(ctx, t.Tree, job, t.Pace); err != nil {
			return jobs, err
		}
	}
	return jobs, ctx.Err()
}

// RunJob runs one job. Finding damage is no failure: the planner works around a
// quarantined segment from then on, and the store's health reports it.
func (c *Compactor) RunJob(ctx context.Context, tree *compaction.Tree, job compaction.Job, pace func()) error {
	start := time.Now()
	out, err := tree.Run(ctx, job, c.cfg.Encoding(), pace)
	c.Work.Ran(start, err)
	if c.Changed != nil {
		c.Changed()
	}
	if errors.Is(err, errs.ErrCorrupt) && anyDamaged(tree, job.Inputs) {
		c.cfg.Logger.Error("segment quarantined", "error", err)
		return nil
	} else if err != nil {
		return fmt.Errorf("compaction: %w", err)
	}
	c.Work.Wrote(out.Outputs)
	c.Source.Wrote(out.Inputs)
	c.CopiedChunks.Add(out.CopiedChunks)
	c.cfg.Logger.Debug("compacted", "reason", job.Reason, "inputs", len(out.Inputs), "outputs", len(out.Outputs), "took", time.Since(start))
	return nil
}

func anyDamaged(tree *compaction.Tree, ids []uint64) bool {
	v := tree.Acquire()
	defer v.Release()
	return slices.ContainsFunc(v.Segments, func(s *compaction.Segment) bool { return s.Damage() != nil && slices.Contains(ids, s.ID) })
}

// Throttle returns the pace of background work: it rests as long as it has worked, and longer
// beside a flush. It is unthrottled when it is falling behind, or someone waits for it.
func (c *Compactor) Throttle(ctx context.Context, flushing, urgent func() bool) func() {
	const backlog, slice = 12, 5 * time.Millisecond
	rested := time.Now()
	return func() {
		worked := time.Since(rested)
		if worked < slice {
			return
		}
		if c.Backlog() < backlog && c.waiters.Load() == 0 && !urgent() {
			worked = min(worked, 10*slice)
			if flushing() {
				worked *= 4
			}
			sched.Sleep(ctx, worked)
		}
		rested = time.Now()
	}
}
