package tsink

import (
	"context"
	"iter"

	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/rollup"
	"github.com/tsink/tsink-go/tsink/internal/scan"
)

// Query chooses series and points. The zero Query chooses all.
type Query struct {
	// Metric is any if empty, but for those that start with "__tsink_", which are reserved.
	Metric   string
	Matchers []Matcher
	Range    Range
	// Limit is the most points of each series; 0 is no limit.
	Limit int
	// Descending gives the newest points first. With a Limit of 1, the latest point.
	Descending bool
	// Sorted orders series by metric and labels, at the cost of holding their labels.
	// Otherwise they come in the order in which they were created.
	Sorted bool
}

func (q *Query) matchers() []Matcher {
	if q.Metric == "" {
		return q.Matchers
	}
	return append([]Matcher{{Name: MetricLabel, Op: Equal, Value: q.Metric}}, q.Matchers...)
}

func (q *Query) request(series index.Lookup) scan.Request {
	first, last := q.Range.Bounds()
	return scan.Request{Series: series, First: first, Last: last, Limit: q.Limit, Descending: q.Descending, Sorted: q.Sorted}
}

// read runs body on a snapshot of what q chooses.
func (db *DB) read(ctx context.Context, q Query, body func(*scan.Snapshot) error) error {
	series, err := db.index.Matching(q.matchers())
	if err != nil {
		return err
	}
	return db.scanner.Read(ctx, q.request(series), body)
}

// readWithRollups is read with the rollups of the same instant.
func (db *DB) readWithRollups(ctx context.Context, q Query, body func(*rollup.View) error) error {
	series, err := db.index.Matching(q.matchers())
	if err != nil {
		return err
	}
	return db.rollups.Read(ctx, q.request(series), body)
}

// stream turns a function that calls visit into an iterator that ends with its error.
func stream[T any](run func(visit func(T) error) error) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		stopped := false
		err := run(func(v T) error {
			if stopped = !yield(v, nil); stopped {
				return errs.ErrStopped
			}
			return nil
		})
		if err != nil && !stopped {
			var none T
			yield(none, err)
		}
	}
}
