package tsink

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tsink/tsink-go/compaction"
)

// compactor rewrites and expires segments, one job at a time.
type compactor struct {
	mu        turn
	expiredTo []int64 // the cutoffs last stored, by rule
	shrunk    bool    // series may have lost their last points

	rollupsExpiredTo map[uint64]int64
	rolledDeletes    bool // tombstones that were kept for rollups can go
}

func (db *DB) policy() compaction.Policy {
	p := compaction.Policy{TargetBytes: db.opts.segmentBytes, Unit: db.partition()}
	if keep := db.opts.retention; keep > 0 {
		p.MaxSpan = max(db.file.precision.units(keep/4), 1)
	}
	return p
}

// Compact flushes, expires, and merges as far as it goes: afterwards deleted points are
// gone from the local disk. Background work does this by itself, but only where it pays.
func (db *DB) Compact(ctx context.Context) error {
	// The flush may have failed for want of the space that expiry frees.
	if err := db.Flush(ctx); errors.Is(err, ErrDiskFull) {
		if err := db.compact(ctx, true, nil); err != nil {
			return err
		}
		if err := db.Flush(ctx); err != nil {
			return err
		}
	} else if err != nil {
		return err
	}
	return db.workers.compact.report(db.compact(ctx, true, nil))
}

// compact does one round of expiry and compaction.
func (db *DB) compact(ctx context.Context, full bool, pace func()) error {
	c := &db.compactor
	if full {
		db.workers.hurry.Add(1)
		defer db.workers.hurry.Add(-1)
	}
	if err := c.mu.take(ctx); err != nil {
		return err
	}
	defer c.mu.Unlock()
	if db.closed.Load() {
		return ErrClosed
	}
	ctx, cancel := db.workers.untilClose(ctx)
	defer cancel()

	policy, purge := db.policy(), db.purgeDue()
	if policy.Full = full; full {
		purge = purgeAll
	}
	rollupErr := db.rollUp(ctx, full, pace)
	err := db.expireByAge(ctx, full)
	if err == nil && c.rolledDeletes {
		err = db.tree.Commit(compaction.Edit{})
		c.rolledDeletes = err != nil
	}
	if err == nil {
		_, err = db.runJobs(ctx, policy, purge, pace)
	}
	// On a full disk merging fails, and the steps that make room matter most.
	if err == nil || errors.Is(markFull(err), ErrDiskFull) {
		err = errors.Join(err, db.expireBySize(ctx))
	}
	if err == nil && (c.shrunk || full) {
		err = db.dropEmptySeries(full)
		c.shrunk = err != nil
	}
	return db.orClosed(markFull(errors.Join(err, rollupErr)))
}

// nextJob plans around the segments whose IDs are spared.
func (db *DB) nextJob(tree *compaction.Tree, p compaction.Policy, purge purgeRule, spared ...uint64) (compaction.Job, bool) {
	v := tree.Acquire()
	defer v.Release()
	infos := v.Describe(purge)
	if tree == db.tree {
		db.tiers.reserve(infos)
	}
	for i := range infos {
		infos[i].Damaged = infos[i].Damaged || slices.Contains(spared, infos[i].ID)
	}
	return compaction.Plan(infos, p)
}

// runJobs compacts until the planner is content, and returns the number of jobs.
func (db *DB) runJobs(ctx context.Context, p compaction.Policy, purge purgeRule, pace func()) (jobs int, err error) {
	for ctx.Err() == nil {
		job, ok := db.nextJob(db.tree, p, purge)
		if !ok {
			if jobs == 0 {
				db.counters.idleCompactions.Add(1)
			}
			return jobs, nil
		}
		if err := db.runJob(ctx, db.tree, job, pace); err != nil {
			return jobs, err
		}
		// Under a steady stream the planner is never content, and expiry must not wait for that.
		if jobs++; !p.Full && jobs%16 == 0 {
			_ = db.rollUp(ctx, false, pace) // the next round reports a failure
			if err := db.expireByAge(ctx, false); err != nil {
				return jobs, err
			}
		}
	}
	return jobs, ctx.Err()
}

// runJob runs one job. Finding damage is no failure: the planner works around a
// quarantined segment from then on, and Health reports it.
func (db *DB) runJob(ctx context.Context, tree *compaction.Tree, job compaction.Job, pace func()) error {
	start := time.Now()
	out, err := tree.Run(ctx, job, db.encoding(), pace)
	db.counters.compaction.ran(start, err)
	if err != nil {
		if errors.Is(err, ErrCorrupt) && anyDamaged(tree, job.Inputs) {
			db.opts.logger.Error("segment quarantined", "error", err)
			return nil
		}
		return fmt.Errorf("compaction: %w", err)
	}
	db.counters.compaction.wrote(out.Outputs)
	db.counters.compacted.wrote(out.Inputs)
	db.counters.copiedChunks.Add(out.CopiedChunks)
	db.compactor.shrunk = true
	db.opts.logger.Debug("compacted", "reason", job.Reason, "inputs", len(out.Inputs), "outputs", len(out.Outputs), "took", time.Since(start))
	return nil
}

func anyDamaged(tree *compaction.Tree, ids []uint64) bool {
	v := tree.Acquire()
	defer v.Release()
	return slices.ContainsFunc(v.Segments, func(s *compaction.Segment) bool { return s.Damage() != nil && slices.Contains(ids, s.ID) })
}
