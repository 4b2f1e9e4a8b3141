package tsink

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tiering"
)

const (
	// The background waits this long for the compactor, and else tries again next round.
	compactorTimeout = time.Second
	maxSplitParts    = 32
)

// job returns the rewrite that a segment needs: a split at the edge of a tier, or the
// removal of deleted points, which is always done before an upload.
func (m *mover) job(v *compaction.Version, s *compaction.Segment) (job compaction.Job, ok bool) {
	a := m.plan(s)
	if m.tried[s.ID] || m.waited >= compactorTimeout || s.Damage() != nil || s.MinSeq > m.flushed {
		return job, false
	}
	job = compaction.Job{Inputs: []uint64{s.ID}, Level: compaction.TopLevel, Reason: "tiering"}
	if a.Split {
		// A job cuts at all multiples of its step. Unless the clock is near 1970, the
		// segment's times hold few others.
		job.Step = cmp.Or(max(a.At, -a.At), math.MaxInt64)
		if uint64(s.MaxTime-s.MinTime)/uint64(job.Step) <= maxSplitParts {
			return job, true
		}
		job.Step = 0
	}
	return job, a.To != tiering.Hot && slices.ContainsFunc(v.Tombstones.All(), func(t *compaction.Tombstone) bool {
		return t.Seq <= m.flushed && t.Touches(s) && (s.Tier == 0 && t.Seq > 0 || m.purge(t, s))
	})
}

// next returns a remote or a local segment that needs a rewrite.
func (m *mover) next(v *compaction.Version, remote bool) (seg tiering.Segment, job compaction.Job, ok bool) {
	for _, s := range v.Segments {
		if remote != (s.Tier != 0) {
			continue
		}
		if job, ok = m.job(v, s); ok {
			m.tried[s.ID] = true
			return tiering.Segment{Segment: s.Segment, In: tierOf(s.Tier)}, job, true
		}
	}
	return seg, job, false
}

// rewrite does one rewrite of a remote segment, so that they do not pile up on the disk,
// and all of local ones. It reports whether there may be more.
func (m *mover) rewrite(ctx context.Context) (bool, error) {
	v := m.db.tree.Acquire()
	defer v.Release()
	s, job, remote := m.next(v, true)
	if remote {
		err := m.check(ctx)
		if err == nil {
			// Fetched first, so that the compactor's lock is never held during a request.
			err = m.db.tiers.writer.Stage(ctx, s, func() error { return m.run(ctx, job) })
		}
		if err != nil {
			return false, err
		}
	}
	for {
		now := m.db.tree.Acquire()
		_, job, ok := m.next(now, false)
		now.Release()
		if !ok {
			return remote, nil
		}
		if err := m.check(ctx); err != nil {
			return false, err
		}
		if err := m.run(ctx, job); err != nil {
			return false, err
		}
	}
}

func (m *mover) run(ctx context.Context, job compaction.Job) error {
	db := m.db
	if !m.lockCompactor(ctx) {
		return ctx.Err()
	}
	defer db.compactor.mu.Unlock()
	v := db.tree.Acquire()
	live := v.Segment(job.Inputs[0]) != nil
	v.Release()
	if !live {
		return nil
	}
	defer m.hold()
	db.tiers.rewrites.Add(1)
	return db.runJob(ctx, db.tree, job, nil)
}

// lockCompactor gives up in the background, where deletes may be waiting for the catalog.
func (m *mover) lockCompactor(ctx context.Context) bool {
	db := m.db
	db.workers.hurry.Add(1)
	defer db.workers.hurry.Add(-1)
	if m.effort == inBackground {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, compactorTimeout-m.waited)
		defer cancel()
		defer func(start time.Time) { m.waited += time.Since(start) }(time.Now())
	}
	return db.compactor.mu.take(ctx) == nil
}
