package tier

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tsink/internal/compact"
)

// In the background, a segment below the top level stays this long after it is due,
// so that old points which arrive in many flushes are merged before they move.
const mergeDelay = 10 * time.Minute

// mover is one round of a writer.
type mover struct {
	*Tiers
	effort Effort
	policy tiering.Policy
	purge  compact.PurgeRule
	// What is written or deleted during the round is left to the next, or it might never end.
	flushed uint64
	tried   map[uint64]bool // segments, for a rewrite
	checked bool            // the bucket has answered, and is this store's
	waited  time.Duration   // for the compactor
}

func (t *Tiers) move(ctx context.Context, e Effort) error {
	if err := t.saveState(); err != nil {
		return err
	}
	defer t.Compactor.SetLeaving(nil)
	m := t.newMover(e)
	if e == Thorough {
		if err := m.check(ctx); err != nil {
			return err
		}
	}
	var failed error // a rewrite that fails must not hold up the catalog
	for {
		rewrote := false
		if failed == nil {
			if rewrote, failed = m.rewrite(ctx); failed != nil && !m.checked {
				return failed
			}
		}
		if more, err := m.publish(ctx); err != nil {
			return errors.Join(failed, err)
		} else if !more && !rewrote {
			return errors.Join(failed, m.finish(ctx))
		}
	}
}

// finish cleans up, and fails while a bucket does, even if the round had no need of it.
func (m *mover) finish(ctx context.Context) error {
	if err := m.writer.Sweep(ctx, m.remoteSegments()); err != nil {
		return err
	}
	if err := m.probe(ctx, m.effort, m.writer.Probe); err != nil {
		return err
	}
	c, err := m.writer.Catalog(ctx)
	if err != nil {
		return err
	}
	return m.remote.RetryReads(ctx, c)
}

func (t *Tiers) newMover(e Effort) *mover {
	unit, now := t.Config.Unit, t.Config.Clock()
	age := func(d time.Duration) int64 { return max(unit.Count(d), min(int64(d), 1)) }
	v := t.Manifest.Current()
	defer v.Release()
	m := &mover{Tiers: t, effort: e, purge: t.Compactor.PurgeDue(), flushed: v.Flushed, tried: make(map[uint64]bool)}
	m.policy = tiering.Policy{Now: unit.Clamp(now), WarmAfter: age(t.options.WarmAfter), ColdAfter: age(t.options.ColdAfter)}
	if e == Thorough {
		m.purge = compact.PurgeUpTo(v.Flushed)
	}
	dueSince := make(map[uint64]time.Time)
	for _, s := range v.Segments {
		if s.Tier == 0 && m.policy.Plan(&s.Manifest, tiering.Hot) != (tiering.Action{}) {
			dueSince[s.ID] = cmp.Or(t.dueSince[s.ID], now)
		}
	}
	t.dueSince = dueSince
	return m
}

func (m *mover) check(ctx context.Context) (err error) {
	if !m.checked {
		err = m.writer.Check(ctx)
		m.checked = err == nil
	}
	return err
}

// plan is the policy's plan, less what should wait.
func (m *mover) plan(s *compaction.Segment) tiering.Action {
	in, wait := tierOf(s.Tier), s.Damage() != nil
	if in == tiering.Hot && s.Level < compaction.TopLevel && m.effort == InBackground {
		since, due := m.dueSince[s.ID]
		wait = wait || !due || m.Config.Clock().Sub(since) < min(mergeDelay, cmp.Or(m.options.WarmAfter, m.options.ColdAfter))
	}
	if wait {
		return tiering.Action{To: in}
	}
	return m.policy.Plan(&s.Manifest, in)
}

// reserve keeps compaction from merging the segments that are due with ones that are not.
func (m *mover) reserve() {
	v := m.Manifest.Current()
	defer v.Release()
	leaving := make(map[uint64]bool)
	for _, s := range v.Segments {
		leaving[s.ID] = m.plan(s).To != tiering.Hot
	}
	m.Compactor.SetLeaving(leaving)
}
