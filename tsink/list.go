package tsink

import (
	"context"
	"iter"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/scan"
)

// Series streams the series that q matches and that have points in its range. The
// caller may keep what it is given.
func (db *DB) Series(ctx context.Context, q Query) iter.Seq2[Identity, error] {
	return stream(func(visit func(Identity) error) error {
		return db.read(ctx, q, func(s *scan.Snapshot) (err error) {
			if s.IDs, err = s.Live(ctx); err != nil {
				return err
			}
			if !q.Sorted {
				return s.Entries(ctx, func(e registry.Entry) error { return visit(e.Identity) })
			}
			entries, err := s.SortedEntries(ctx)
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
	return db.listLabels(ctx, q, db.index.LabelNames)
}

// LabelValues returns the sorted values of one label among the series that Series would list.
func (db *DB) LabelValues(ctx context.Context, name string, q Query) ([]string, error) {
	return db.listLabels(ctx, q, func(within *roaring64.Bitmap) ([]string, error) { return db.index.LabelValues(name, within) })
}

func (db *DB) listLabels(ctx context.Context, q Query, list func(*roaring64.Bitmap) ([]string, error)) (out []string, err error) {
	err = db.read(ctx, q, func(s *scan.Snapshot) error {
		live, err := s.Live(ctx)
		if err == nil && !live.IsEmpty() {
			out, err = list(live)
		}
		return err
	})
	return out, err
}
