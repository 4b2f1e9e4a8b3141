package tsink

import (
	"context"
	"iter"
	"slices"
	"unsafe"

	"github.com/tsink/tsink-go/tsink/internal/scan"
)

// Series is the points of one series, or a piece of them: a series of over 65,536
// points, or one that changes between floats and histograms, comes in several.
//
// A Series and its slices are reused once the next is asked for; Clone keeps it.
// The strings, byte slices and histograms in it may be kept as they are.
type Series struct {
	Identity
	Column
	// Continued is true for all but the first piece of a series.
	Continued bool
	// Inexact is nil unless an aggregate needs raw points that have expired, and no rollup has the
	// exact answer in their place. It then holds the times of all buckets of the series that may be
	// wrong or missing, on each of its pieces. It may be kept.
	Inexact *Range
}

// Clone returns a copy that shares no slice with s.
func (s *Series) Clone() *Series {
	return &Series{Identity: Identity{Metric: s.Metric, Labels: slices.Clone(s.Labels)}, Column: s.Column.Clone(), Continued: s.Continued, Inexact: s.Inexact}
}

// Point is a timestamp and a value.
type Point struct {
	Timestamp int64
	Value     Value
}

// fill makes s a view of a batch.
func (s *Series) fill(b *scan.Batch) error {
	s.Identity, s.Continued = b.Identity, b.Continued
	return s.show(b.Times, b.Values)
}

// pieces turns a visitor of series into one of batches, for one goroutine.
func pieces(visit func(*Series) error) func(*scan.Batch) error {
	var s Series
	return func(b *scan.Batch) error {
		if err := s.fill(b); err != nil {
			return err
		}
		return visit(&s)
	}
}

// Select streams the series that q matches and that have points in its range, as
// they all were when the loop began. An error ends the loop, and is never followed
// by more. Writes, flushes and compaction go on while the loop runs.
func (db *DB) Select(ctx context.Context, q Query) iter.Seq2[*Series, error] {
	return stream(func(visit func(*Series) error) error {
		return db.read(ctx, q, func(s *scan.Snapshot) error {
			visit := pieces(visit)
			return s.Each(ctx, func(c *scan.Cursor) error { return c.Read(q.Limit, visit) })
		})
	})
}

// SelectParallel is Select on all cores. It calls visit from several goroutines, in no
// order, except that the pieces of one series come in order from one. It returns the
// first error, which may be visit's own.
func (db *DB) SelectParallel(ctx context.Context, q Query, visit func(*Series) error) error {
	return db.read(ctx, q, func(s *scan.Snapshot) error {
		if err := s.CheckSeriesLimit(ctx); err != nil {
			return err
		}
		return s.Parallel(ctx, s.IDs.ToArray(), func() func(int, *scan.Cursor) error {
			visit := pieces(visit)
			return func(_ int, c *scan.Cursor) error { return c.Read(q.Limit, visit) }
		})
	})
}

// Get returns the points of the series with exactly these labels, and none if there
// is no such series.
func (db *DB) Get(ctx context.Context, metric string, labels Labels, r Range) ([]Point, error) {
	return db.get(ctx, Identity{Metric: metric, Labels: labels}, Query{Range: r})
}

// Latest returns the newest point of the series with exactly these labels.
func (db *DB) Latest(ctx context.Context, metric string, labels Labels) (p Point, ok bool, err error) {
	points, err := db.get(ctx, Identity{Metric: metric, Labels: labels}, Query{Descending: true, Limit: 1})
	if len(points) == 0 {
		return Point{}, false, err
	}
	return points[0], true, nil
}

func (db *DB) get(ctx context.Context, id Identity, q Query) (points []Point, err error) {
	err = db.scanner.Read(ctx, q.request(db.index.Exactly(id)), func(s *scan.Snapshot) error {
		keep := pieces(func(piece *Series) error {
			points = piece.appendPoints(points)
			return s.Charge(piece.Len()*int(unsafe.Sizeof(Point{})) + piece.blobBytes())
		})
		return s.Each(ctx, func(c *scan.Cursor) error { return c.Read(q.Limit, keep) })
	})
	if err != nil {
		return nil, err
	}
	return points, nil
}
