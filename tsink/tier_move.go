package tsink

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tiering"
)

// In the background, a segment below the top level stays this long after it is due,
// so that old points which arrive in many flushes are merged before they move.
const mergeDelay = 10 * time.Minute

// effort is how far a round of tiering goes.
type effort int

const (
	inBackground effort = iota
	allDue
	thorough // also carries out every delete
)

// SyncTiers flushes, and brings the bucket up to date: afterwards all that is due has
// moved, and the catalog names no deleted point. Background work does this by itself, but
// rewrites a segment for a delete only after some hours. On a replica it reads the catalog anew.
func (db *DB) SyncTiers(ctx context.Context) error {
	switch {
	case db.tiers.remote == nil:
		return fmt.Errorf("%w: %w", ErrInvalid, errNoTiering)
	case db.opts.replica:
		return db.workers.tier.report(db.refresh(ctx, thorough))
	}
	if err := db.Flush(ctx); err != nil {
		return err
	}
	return errors.Join(db.workers.compact.report(db.compact(ctx, false, nil)), db.workers.tier.report(db.moveTiers(ctx, thorough)))
}

// tierRound runs one round at a time, and ends it at Close.
func (db *DB) tierRound(ctx context.Context, round func(context.Context) error) error {
	if err := db.tiers.mu.take(ctx); err != nil {
		return err
	}
	defer db.tiers.mu.Unlock()
	if db.closed.Load() {
		return ErrClosed
	}
	ctx, cancel := db.workers.untilClose(ctx)
	defer cancel()
	switch err := round(ctx); {
	case err == nil:
		return nil
	case db.closed.Load():
		return ErrClosed
	case errors.Is(err, ErrSecondWriter):
		return fmt.Errorf("tiering: %w; use another prefix, or `tsink tier take-over` if this store replaces that one", err)
	case errors.Is(err, tiering.ErrWrongBucket):
		return fmt.Errorf("tiering: %w (`tsink tier adopt` accepts a replacement)", err)
	default:
		return markFull(fmt.Errorf("tiering: %w", err))
	}
}

// mover is one round of tiering.
type mover struct {
	db     *DB
	effort effort
	policy tiering.Policy
	purge  purgeRule
	// What is written or deleted during the round is left to the next, or it might never end.
	flushed uint64
	tried   map[uint64]bool // segments, for a rewrite
	checked bool            // the bucket has answered, and is this store's
	waited  time.Duration   // for the compactor
}

func (db *DB) moveTiers(ctx context.Context, e effort) error {
	if db.tiers.remote == nil {
		return nil
	}
	return db.tierRound(ctx, func(ctx context.Context) error {
		if err := db.ensureNote(ctx); err != nil {
			return err
		}
		defer db.tiers.leaving.Store(nil)
		m := db.newMover(e)
		if e == thorough {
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
	})
}

// finish cleans up, and fails while a bucket does, even if the round had no need of it.
func (m *mover) finish(ctx context.Context) error {
	t := &m.db.tiers
	if err := t.writer.Sweep(ctx, m.db.remoteSegments()); err != nil {
		return err
	}
	if err := t.probe(ctx, m.db.opts.clock(), m.effort, t.writer.Probe); err != nil {
		return err
	}
	c, err := t.writer.Catalog(ctx)
	if err != nil {
		return err
	}
	return t.remote.RetryReads(ctx, c)
}

func (db *DB) newMover(e effort) *mover {
	t, o, p, now := &db.tiers, &db.opts.tiering, db.file.precision, db.opts.clock()
	age := func(d time.Duration) int64 { return max(p.units(d), min(int64(d), 1)) }
	m := &mover{db: db, effort: e, purge: db.purgeDue(), tried: make(map[uint64]bool)}
	m.policy = tiering.Policy{WarmAfter: age(o.WarmAfter), ColdAfter: age(o.ColdAfter)}
	if m.policy.Now, _ = p.convert(now); e == thorough {
		m.purge = purgeAll
	}
	v := db.tree.Acquire()
	defer v.Release()
	dueSince := make(map[uint64]time.Time)
	for _, s := range v.Segments {
		if s.Tier == 0 && m.policy.Plan(&s.Manifest, tiering.Hot) != (tiering.Action{}) {
			dueSince[s.ID] = cmp.Or(t.dueSince[s.ID], now)
		}
	}
	m.flushed, t.dueSince = v.Flushed, dueSince
	return m
}

func (m *mover) check(ctx context.Context) (err error) {
	if !m.checked {
		err = m.db.tiers.writer.Check(ctx)
		m.checked = err == nil
	}
	return err
}

// plan is the policy's plan, less what should wait.
func (m *mover) plan(s *compaction.Segment) tiering.Action {
	in, o := tierOf(s.Tier), &m.db.opts
	wait := s.Damage() != nil
	if in == tiering.Hot && s.Level < compaction.TopLevel && m.effort == inBackground {
		since, due := m.db.tiers.dueSince[s.ID]
		wait = wait || !due || o.clock().Sub(since) < min(mergeDelay, cmp.Or(o.tiering.WarmAfter, o.tiering.ColdAfter))
	}
	if wait {
		return tiering.Action{To: in}
	}
	return m.policy.Plan(&s.Manifest, in)
}

// hold keeps compaction from merging the segments that are due with ones that are not.
func (m *mover) hold() {
	v := m.db.tree.Acquire()
	defer v.Release()
	leaving := make(map[uint64]bool)
	for _, s := range v.Segments {
		leaving[s.ID] = m.plan(s).To != tiering.Hot
	}
	m.db.tiers.leaving.Store(&leaving)
}
