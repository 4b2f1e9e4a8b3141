package tier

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
	v := m.Manifest.Current()
	defer v.Release()
	s, job, remote := m.next(v, true)
	if remote {
		err := m.check(ctx)
		if err == nil {
			// Fetched first, so that the compactor's lock is never held during a request.
			err = m.writer.Stage(ctx, s, func() error { return m.run(ctx, job) })
		}
		if err != nil {
			return false, err
		}
	}
	for {
		now := m.Manifest.Current()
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

// run gives up on the compactor in the background, where deletes may be waiting for the catalog.
func (m *mover) run(ctx context.Context, job compaction.Job) error {
	wait, start, locked := ctx, time.Now(), false
	if m.effort == InBackground {
		var cancel context.CancelFunc
		wait, cancel = context.WithTimeout(ctx, compactorTimeout-m.waited)
		defer cancel()
	}
	err := m.Compactor.Locked(wait, func() error {
		locked = true
		if m.effort == InBackground {
			m.waited += time.Since(start)
		}
		v := m.Manifest.Current()
		live := v.Segment(job.Inputs[0]) != nil
		v.Release()
		if !live {
			return nil
		}
		defer m.reserve()
		m.Rewrites.Add(1)
		return m.Compactor.RunJob(ctx, m.Manifest.Tree(), job, nil)
	})
	if !locked {
		m.waited = compactorTimeout
		return ctx.Err()
	}
	return err
}
