package tsink

import (
	"context"
	"errors"
	"iter"
	"slices"
	"unsafe"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/registry"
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
}

// Clone returns a copy that shares no slice with s.
func (s *Series) Clone() *Series {
	return &Series{Identity{Metric: s.Metric, Labels: slices.Clone(s.Labels)}, s.Column.Clone(), s.Continued}
}

// Point is a timestamp and a value.
type Point struct {
	Timestamp int64
	Value     Value
}

var errStopped = errors.New("the caller has stopped")

// stream turns a function that calls visit into an iterator that ends with its error.
func stream[T any](run func(visit func(T) error) error) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		stopped := false
		err := run(func(v T) error {
			if stopped = !yield(v, nil); stopped {
				return errStopped
			}
			return nil
		})
		if err != nil && !stopped {
			var none T
			yield(none, err)
		}
	}
}

// use runs body on a selection and finishes it, also if the caller's code panics.
func (s *selection) use(body func(*selection) error) (err error) {
	defer func() {
		if errors.Is(err, errStopped) {
			err = nil
		}
		err = s.finish(err)
	}()
	return body(s)
}

// query runs body on the selection of q.
func (db *DB) query(ctx context.Context, q Query, body func(*selection) error) error {
	s, err := db.selection(ctx, q)
	if err != nil {
		return err
	}
	return s.use(body)
}

// Select streams the series that q matches and that have points in its range, as
// they all were when the loop began. An error ends the loop, and is never followed
// by more. Writes, flushes and compaction go on while the loop runs.
func (db *DB) Select(ctx context.Context, q Query) iter.Seq2[*Series, error] {
	return stream(func(visit func(*Series) error) error {
		return db.query(ctx, q, func(s *selection) error {
			return s.each(ctx, func(sc *scanner) error { return sc.read(q.Limit, visit) })
		})
	})
}

// SelectParallel is Select on all cores. It calls visit from several goroutines, in no
// order, except that the pieces of one series come in order from one. It returns the
// first error, which may be visit's own.
func (db *DB) SelectParallel(ctx context.Context, q Query, visit func(*Series) error) error {
	return db.query(ctx, q, func(s *selection) error {
		if err := s.limitSeries(ctx); err != nil {
			return err
		}
		return s.parallel(ctx, func() func(*scanner) error {
			return func(sc *scanner) error { return sc.read(q.Limit, visit) }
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
	s, err := db.choose(ctx, q, func() (*roaring64.Bitmap, error) { return db.find(id) })
	if err != nil {
		return nil, err
	}
	err = s.use(func(s *selection) error {
		return s.each(ctx, func(sc *scanner) error {
			return sc.read(q.Limit, func(piece *Series) error {
				points = piece.appendPoints(points)
				return s.hold(piece.Len()*int(unsafe.Sizeof(Point{})) + piece.blobBytes())
			})
		})
	})
	if err != nil {
		return nil, err
	}
	return points, nil
}

func (db *DB) find(id registry.Identity) (*roaring64.Bitmap, error) {
	ids := roaring64.New()
	n, ok, err := db.registry.Find(id)
	if ok {
		ids.Add(n)
	}
	return ids, err
}
