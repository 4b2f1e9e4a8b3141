package promql

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/tsink/tsink-go/tsink"
)

// eagerBytes is how much one querier reads ahead. Past it a series is read when its
// iterator is asked for, which is slower and holds one series at a time.
const eagerBytes = 128 << 20

var errTooBig = errors.New("the selection is too big to hold")

// Queryable presents store as Prometheus' storage, with timestamps in milliseconds.
// Series always come sorted by labels. Its queriers are safe for concurrent use.
func Queryable(store tsink.Store) storage.Queryable { return queryable{store, eagerBytes} }

type queryable struct {
	store tsink.Store
	eager int64
}

func (q queryable) Querier(first, last int64) (storage.Querier, error) {
	return &querier{queryable: q, first: first, last: last}, nil
}

type querier struct {
	queryable
	first, last int64
	held        atomic.Int64
}

func (q *querier) Close() error { return nil }

func (q *querier) LabelNames(ctx context.Context, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	names, err := q.store.LabelNames(ctx, storeQuery(q.store.Precision(), q.first, q.last, matchers))
	names, _ = hints.ApplyLimit(names)
	return names, nil, err
}

func (q *querier) LabelValues(ctx context.Context, name string, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	values, err := q.store.LabelValues(ctx, name, storeQuery(q.store.Precision(), q.first, q.last, matchers))
	values, _ = hints.ApplyLimit(values)
	return values, nil, err
}

// Select sorts whether asked to or not. The store's order is a matter of scheduling,
// and the last bit of a sum depends on it.
func (q *querier) Select(ctx context.Context, _ bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	if hints == nil {
		hints = &storage.SelectHints{Start: q.first, End: q.last}
	}
	query := storeQuery(q.store.Precision(), hints.Start, hints.End, matchers)
	var all []storage.Series
	err := errTooBig
	if hints.Func != "series" { // which is how Prometheus asks for labels alone
		all, err = q.read(ctx, query)
	}
	if errors.Is(err, errTooBig) {
		all, err = q.list(ctx, query)
	}
	if err != nil {
		return storage.ErrSeriesSet(err)
	}
	if hints.Limit > 0 && len(all) > hints.Limit {
		all = all[:hints.Limit]
	}
	return &seriesSet{rest: all}
}

var builders = sync.Pool{New: func() any { return new(labels.ScratchBuilder) }}

// read returns the series with their samples, or errTooBig.
func (q *querier) read(ctx context.Context, query tsink.Query) ([]storage.Series, error) {
	var (
		mu     sync.Mutex
		pieces []*series
		held   int64
	)
	precision := q.store.Precision()
	err := q.store.SelectParallel(ctx, query, func(piece *tsink.Series) error {
		s := new(series)
		if s.add(&piece.Column, precision); len(s.times) == 0 {
			return nil
		}
		b := builders.Get().(*labels.ScratchBuilder)
		s.labels = labelsOf(b, piece.Identity)
		builders.Put(b)
		size := s.size()
		mu.Lock()
		defer mu.Unlock()
		pieces, held = append(pieces, s), held+size
		if q.held.Add(size) > q.eager {
			return errTooBig
		}
		return nil
	})
	if err != nil {
		q.held.Add(-held)
		return nil, err
	}
	slices.SortFunc(pieces, (*series).compare)
	all := make([]storage.Series, 0, len(pieces))
	for len(pieces) > 0 {
		s := pieces[0]
		for pieces = pieces[1:]; len(pieces) > 0 && labels.Equal(pieces[0].labels, s.labels); pieces = pieces[1:] {
			s.join(pieces[0])
		}
		s.finish()
		all = append(all, s)
	}
	return all, nil
}

// list returns the series unread.
func (q *querier) list(ctx context.Context, query tsink.Query) ([]storage.Series, error) {
	var all []storage.Series
	var b labels.ScratchBuilder
	for id, err := range q.store.Series(ctx, query) {
		if err != nil {
			return nil, err
		}
		all = append(all, &storage.SeriesEntry{
			Lset: labelsOf(&b, id),
			SampleIteratorFn: func(reuse chunkenc.Iterator) chunkenc.Iterator {
				s, err := q.readOne(ctx, id, query.Range)
				if err != nil {
					return &iterator{series: new(series), err: err}
				}
				return s.Iterator(reuse)
			},
		})
	}
	slices.SortFunc(all, func(a, b storage.Series) int { return labels.Compare(a.Labels(), b.Labels()) })
	return all, nil
}

func (q *querier) readOne(ctx context.Context, id tsink.Identity, r tsink.Range) (*series, error) {
	query := tsink.Query{Metric: id.Metric, Range: r, Matchers: make([]tsink.Matcher, len(id.Labels))}
	for i, l := range id.Labels {
		query.Matchers[i] = tsink.Matcher{Name: l.Name, Op: tsink.Equal, Value: l.Value}
	}
	s := new(series)
	for piece, err := range q.store.Select(ctx, query) {
		if err != nil {
			return nil, err
		}
		if piece.Compare(id) == 0 { // and not a series with more labels
			s.add(&piece.Column, q.store.Precision())
		}
	}
	s.finish()
	return s, nil
}

type seriesSet struct {
	at   storage.Series
	rest []storage.Series
}

func (s *seriesSet) Next() bool {
	if len(s.rest) == 0 {
		return false
	}
	s.at, s.rest = s.rest[0], s.rest[1:]
	return true
}

func (s *seriesSet) At() storage.Series              { return s.at }
func (*seriesSet) Err() error                        { return nil }
func (*seriesSet) Warnings() annotations.Annotations { return nil }
