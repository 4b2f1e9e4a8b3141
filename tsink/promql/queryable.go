package promql

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/tsink/tsink-go/tsink"
)

// eagerBytes is how much one querier reads ahead. Past it a series is read when its
// iterator is asked for, which is slower and holds one series at a time.
const eagerBytes = 128 << 20

// hintReach is how far before a range the sample before a histogram is looked for.
const hintReach = 15 * time.Minute

var errTooBig = errors.New("the selection is too big to hold")

// Queryable presents store as Prometheus' storage, with timestamps in milliseconds.
// Series always come sorted by labels. Its queriers are safe for concurrent use. Their
// series and iterators must not be used after Close; labels and histograms may be kept.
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

	mu         sync.Mutex
	held       int64
	selections []*selection
}

// selection is the pieces that one Select has read, and their memory.
type selection struct {
	pieces []*series
	bytes  int64
	times  arena[int64]
	floats arena[float64]
}

func (s *selection) release() {
	s.times.release()
	s.floats.release()
}

func (q *querier) Close() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, s := range q.selections {
		s.release()
	}
	q.selections, q.held = nil, 0
	return nil
}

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

// gather copies out the pieces of every series, or returns errTooBig.
func (q *querier) gather(ctx context.Context, query tsink.Query) ([]*series, error) {
	sel := &selection{times: arena[int64]{pool: &timeSlabs}, floats: arena[float64]{pool: &floatSlabs}}
	precision := q.store.Precision()
	err := q.store.SelectParallel(ctx, query, func(piece *tsink.Series) error {
		n := len(piece.Timestamps)
		if n == 0 || !piece.Kind.Numeric() && piece.Kind != tsink.KindHistogram {
			return nil
		}
		b := builders.Get().(*labels.ScratchBuilder)
		s := &series{labels: labelsOf(b, piece.Identity)}
		builders.Put(b)
		size := sizeOf(&piece.Column)

		q.mu.Lock()
		sel.bytes, q.held = sel.bytes+size, q.held+size
		if q.held > q.eager {
			q.mu.Unlock()
			return errTooBig
		}
		s.times, s.floats, sel.pieces = sel.times.take(n)[:0], sel.floats.take(n)[:0], append(sel.pieces, s)
		q.mu.Unlock()

		s.add(&piece.Column, precision)
		return nil
	})
	q.mu.Lock()
	defer q.mu.Unlock()
	if err != nil {
		q.held -= sel.bytes
		sel.release()
		return nil, err
	}
	q.selections = append(q.selections, sel)
	return sel.pieces, nil
}

// read returns the series with their samples, or errTooBig.
func (q *querier) read(ctx context.Context, query tsink.Query) ([]storage.Series, error) {
	pieces, err := q.gather(ctx, query)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(pieces, (*series).compare)
	var joined []*series
	for len(pieces) > 0 {
		s := pieces[0]
		for pieces = pieces[1:]; len(pieces) > 0 && labels.Equal(pieces[0].labels, s.labels); pieces = pieces[1:] {
			s.join(pieces[0])
		}
		s.finish()
		joined = append(joined, s)
	}
	all := make([]storage.Series, len(joined))
	for i, s := range joined {
		all[i] = s
	}
	return all, q.setResetHints(ctx, query, joined...)
}

// setResetHints sets the reset hints of the histograms that query gave. That of a series'
// first depends on the sample before the range, which takes a second read.
func (q *querier) setResetHints(ctx context.Context, query tsink.Query, all ...*series) error {
	before := map[string]native{}
	if first, _ := query.Range.Bounds(); slices.ContainsFunc(all, (*series).startsWithCounter) {
		reach := int64(hintReach / q.store.Precision().Duration())
		query.Range = tsink.Between(max(first, math.MinInt64+reach)-reach, first)
		query.Descending, query.Limit = true, 1
		var b labels.ScratchBuilder
		for piece, err := range q.store.Select(ctx, query) {
			if err != nil {
				return err
			}
			if piece.Kind == tsink.KindHistogram && piece.Len() > 0 {
				ints, floats := ToHistogram(piece.Histograms[0])
				before[string(labelsOf(&b, piece.Identity).Bytes(nil))] = native{ints, floats}
			}
		}
	}
	for _, s := range all {
		if len(s.natives) > 0 {
			deriveHints(before[string(s.labels.Bytes(nil))], s.natives)
		}
	}
	return nil
}

// list returns the series unread.
func (q *querier) list(ctx context.Context, query tsink.Query) ([]storage.Series, error) {
	var all []storage.Series
	var b labels.ScratchBuilder
	for id, err := range q.store.Series(ctx, query) {
		if err != nil {
			return nil, err
		}
		ls := labelsOf(&b, id)
		all = append(all, &storage.SeriesEntry{
			Lset: ls,
			SampleIteratorFn: func(reuse chunkenc.Iterator) chunkenc.Iterator {
				s, err := q.readOne(ctx, id, ls, query.Range)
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

func (q *querier) readOne(ctx context.Context, id tsink.Identity, ls labels.Labels, r tsink.Range) (*series, error) {
	query := tsink.Query{Metric: id.Metric, Range: r, Matchers: make([]tsink.Matcher, len(id.Labels))}
	for i, l := range id.Labels {
		query.Matchers[i] = tsink.Matcher{Name: l.Name, Op: tsink.Equal, Value: l.Value}
	}
	s := &series{labels: ls}
	for piece, err := range q.store.Select(ctx, query) {
		if err != nil {
			return nil, err
		}
		if piece.Compare(id) == 0 { // and not a series with more labels
			s.add(&piece.Column, q.store.Precision())
		}
	}
	s.finish()
	return s, q.setResetHints(ctx, query, s)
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
