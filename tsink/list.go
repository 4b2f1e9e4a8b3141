package tsink

import (
	"context"
	"iter"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
)

// Series streams the series that q matches and that have points in its range. The
// caller may keep what it is given.
func (db *DB) Series(ctx context.Context, q Query) iter.Seq2[Identity, error] {
	return stream(func(visit func(Identity) error) error {
		return db.query(ctx, q, func(s *selection) (err error) {
			if s.ids, err = s.live(ctx); err != nil {
				return err
			}
			if !q.Sorted {
				return s.entries(ctx, func(e registry.Entry) error { return visit(e.Identity) })
			}
			entries, err := s.sorted(ctx)
			for i := 0; err == nil && i < len(entries); i++ {
				err = visit(entries[i].Identity)
			}
			return err
		})
	})
}

// Metrics returns the sorted metric names of the series that Series would list.
func (db *DB) Metrics(ctx context.Context, q Query) ([]string, error) {
	return db.LabelValues(ctx, MetricLabel, q)
}

// LabelNames returns the sorted label names, MetricLabel among them, of the series
// that Series would list.
func (db *DB) LabelNames(ctx context.Context, q Query) ([]string, error) {
	return db.listLabels(ctx, q, db.registry.LabelNames)
}

// LabelValues returns the sorted values of one label among the series that Series would list.
func (db *DB) LabelValues(ctx context.Context, name string, q Query) ([]string, error) {
	return db.listLabels(ctx, q, func(within *roaring64.Bitmap) ([]string, error) { return db.registry.LabelValues(name, within) })
}

func (db *DB) listLabels(ctx context.Context, q Query, list func(*roaring64.Bitmap) ([]string, error)) (out []string, err error) {
	err = db.query(ctx, q, func(s *selection) error {
		live, err := s.live(ctx)
		if err == nil && !live.IsEmpty() {
			out, err = list(live)
		}
		return err
	})
	return out, err
}

func (db *DB) liveSeries(ctx context.Context, q Query) (live *roaring64.Bitmap, err error) {
	err = db.query(ctx, q, func(s *selection) (err error) {
		live, err = s.live(ctx)
		return err
	})
	return live, err
}

// live returns the series that have a point in the range. A segment that lies wholly
// inside it vouches for those of its series that no tombstone touches; only the
// others are looked up one by one.
func (s *selection) live(ctx context.Context) (*roaring64.Bitmap, error) {
	live, doubtful := roaring64.New(), roaring64.New()
	first := max(s.first, s.db.retention.strictest(s.now))
	for _, seg := range s.segments {
		if !seg.Overlaps(s.first, s.last) {
			continue
		}
		ids, err := seg.IDs()
		if err != nil {
			return nil, quarantined(err)
		}
		ids = roaring64.And(ids, s.ids)
		if doubtful.Or(ids); seg.MinTime < first || seg.MaxTime > s.last {
			continue
		}
		for _, tombstones := range [...][]*compaction.Tombstone{s.version.Tombstones.All(), s.deletes.All()} {
			for _, t := range tombstones {
				if t.Covers(&seg.Manifest) {
					ids.AndNot(t.Series)
				}
			}
		}
		live.Or(ids)
	}
	if len(s.gens) > 0 {
		doubtful = s.ids.Clone()
	}
	if doubtful.AndNot(live); doubtful.IsEmpty() {
		return live, nil
	}
	return live, s.scan(ctx, roaring64.Values(doubtful), func(sc *scanner) error {
		ok, err := sc.hasPoints()
		if ok {
			live.Add(sc.id)
		}
		return err
	})
}
