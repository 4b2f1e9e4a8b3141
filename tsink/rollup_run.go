package tsink

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tsink/internal/aggregate"
	"github.com/tsink/tsink-go/tsink/internal/rollup"
)

// rollUp brings every rollup up to the last flush, and compacts and expires its buckets.
// The caller is the compactor, so the flushed segments are still as small as they come.
func (db *DB) rollUp(ctx context.Context, full bool, pace func()) error {
	var errs []error
	list := db.rollups()
	for _, r := range list {
		err := db.materialise(ctx, r, pace)
		if err == nil {
			err = db.tidyRollup(ctx, r, full, pace)
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("rollup %q: %w", r.Name, err))
		}
	}
	db.setRollups(list)
	return errors.Join(errs...)
}

// materialise stores the buckets that have changed since the cursor, and moves it.
func (db *DB) materialise(ctx context.Context, r *rollupState, pace func()) (err error) {
	s := &selection{view: view{db: db, version: db.tree.Acquire(), now: db.opts.clock()}, first: math.MinInt64, last: math.MaxInt64, upkeep: true}
	defer s.release()
	stored := r.tree.Acquire()
	defer stored.Release()
	u := s.useRollup(rollupView{r, stored}, s.first, s.last)
	if u.cursor >= s.version.Flushed {
		return nil
	}
	defer func(start time.Time) { db.counters.rollup.ran(start, err) }(time.Now())

	pass := stored.Flushed + 1
	edit := compaction.Edit{Flushed: pass, Note: r.note(s.version.Flushed)}
	matching, err := db.registry.Select(r.selector)
	if err != nil {
		return err
	}
	u.findFresh(s.version.Segments)
	if s.ids, err = compaction.SeriesOf(u.fresh); err != nil {
		return err
	}
	for _, t := range s.version.Tombstones.All() {
		if t.Seq > u.cursor {
			s.ids.Or(t.Series)
			first, _ := r.grid(t.Min)
			_, last := r.grid(t.Max)
			series := rollup.StoredSeries(roaring64.And(t.Series, matching))
			edit.Tombstones = append(edit.Tombstones, &compaction.Tombstone{Series: series, Min: first, Max: last, Seq: pass})
		}
	}
	s.ids.And(matching)
	s.segments = s.version.Segments

	w := &rollup.Writer{Tree: r.tree, Meta: segfmt.Meta{MinSeq: pass, MaxSeq: pass, Applied: pass}, Encoding: db.encoding(), Needs: r.needs}
	if err = s.writeBuckets(ctx, u, w, pace); err != nil {
		r.tree.Abandon(w.Segments)
		return err
	}
	edit.Add = w.Segments
	if err := r.tree.Commit(edit); err != nil {
		return err
	}
	db.counters.rollup.wrote(w.Segments)
	db.counters.rollupBuckets.Add(w.Buckets)
	db.compactor.rolledDeletes = db.compactor.rolledDeletes || len(edit.Tombstones) > 0
	return nil
}

func (s *selection) writeBuckets(ctx context.Context, u *rollupUse, w *rollup.Writer, pace func()) error {
	if u.first > u.last {
		return nil
	}
	j := u.newJoin(u.needs)
	err := s.scan(ctx, roaring64.Values(s.ids), func(sc *scanner) error {
		if pace != nil {
			pace()
		}
		e, ok, err := sc.names.Entry(sc.id, sc.entry.Labels)
		if !ok || !Kind(e.Type).Numeric() {
			return err
		}
		sc.entry = e
		if err := j.findStale(sc); err != nil || len(j.stale) == 0 {
			return err
		}
		if err := j.stored.Load(sc.id, Kind(e.Type), 0, j.stale[0].First, j.stale[len(j.stale)-1].Last); err != nil {
			return err
		}
		for _, span := range j.stale {
			if err := j.recompute(sc, span, func(start int64, s *aggregate.State) error { return w.Add(e, start, s) }); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return w.Flush()
}

func (db *DB) tidyRollup(ctx context.Context, r *rollupState, full bool, pace func()) error {
	policy := compaction.Policy{TargetBytes: db.opts.segmentBytes, Unit: db.partition(), Full: full}
	if r.Retention > 0 {
		policy.MaxSpan = max(db.file.precision.units(r.Retention/4), 1)
		cutoff := db.retention.cutoff(db.opts.clock().Truncate(max(r.Retention/expirySteps, time.Second)), r.Retention)
		if c := &db.compactor; cutoff > math.MinInt64 && c.rollupsExpiredTo[r.ID] != cutoff {
			all, err := r.tree.HeldSeries()
			if err == nil {
				_, err = r.tree.Expire([]compaction.Cutoff{{Series: all, Last: cutoff - 1}})
			}
			if err != nil {
				return err
			} else if c.rollupsExpiredTo == nil {
				c.rollupsExpiredTo = make(map[uint64]int64)
			}
			c.rollupsExpiredTo[r.ID], c.shrunk = cutoff, true
		}
	}
	// Buckets are few, so deleted ones go at once.
	purge := func(t *compaction.Tombstone, _ *compaction.Segment) bool { return full || t.Seq > 0 }
	for ctx.Err() == nil {
		job, ok := db.nextJob(r.tree, policy, purge)
		if !ok {
			break
		}
		if err := db.runJob(ctx, r.tree, job, pace); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// holdBack returns the cutoff of expiry for that of reads. A point that a write may still
// add must find the rest of its bucket.
func (db *DB) holdBack(cutoff int64) int64 {
	var longest int64
	for _, r := range db.rollups() {
		longest = max(longest, r.step)
	}
	return addClamped(cutoff, -longest)
}

// rolledSeries returns the raw series that have buckets.
func (db *DB) rolledSeries() (*roaring64.Bitmap, error) {
	all := roaring64.New()
	for _, r := range db.rollups() {
		held, err := r.tree.HeldSeries()
		if err != nil {
			return all, err
		}
		all.Or(rollup.RawSeries(held))
	}
	return all, nil
}
