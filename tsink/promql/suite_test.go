package promql

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	prom "github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/promqltest"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/tsink/tsink-go/tsink"
)

func TestPrometheusSuitePasses(t *testing.T) {
	for name, mode := range map[string]suiteStore{
		"from the buffer":  {precision: tsink.Nanosecond},
		"after compaction": {precision: tsink.Millisecond, compact: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			engine := &suiteEngine{Engine: promqltest.NewTestEngine(t, false, 0, promqltest.DefaultMaxSamplesPerQuery), t: t}
			promqltest.RunBuiltinTestsWithStorage(t, engine, func(t testing.TB) storage.Storage {
				s := mode
				s.db, s.starts = open(t, s.precision), map[string]map[int64]int64{}
				if s.mayHaveStarts = strings.HasSuffix(t.Name(), "/start_timestamps.test"); s.mayHaveStarts {
					t.Log("the test supplies these start timestamps, which the store does not keep")
				}
				return &s
			})
			if t.Logf("%d queries also took the fast path", engine.fast); engine.fast < 1500 {
				t.Errorf("only %d queries took the fast path", engine.fast)
			}
		})
	}
}

// suiteEngine is Prometheus' engine with the options that its suite needs. It also
// holds the fast path to the reference engine on each query that takes it, in whole or in part.
type suiteEngine struct {
	*prom.Engine
	t    *testing.T
	fast int
}

func (e *suiteEngine) NewInstantQuery(ctx context.Context, s storage.Queryable, o prom.QueryOpts, expr string, at time.Time) (prom.Query, error) {
	q, err := e.Engine.NewInstantQuery(ctx, s, o, expr, at)
	if err == nil {
		e.compare(s, request{expr: expr, start: at.UnixMilli()})
	}
	return q, err
}

func (e *suiteEngine) NewRangeQuery(ctx context.Context, s storage.Queryable, o prom.QueryOpts, expr string, start, end time.Time, step time.Duration) (prom.Query, error) {
	q, err := e.Engine.NewRangeQuery(ctx, s, o, expr, start, end, step)
	if err == nil {
		e.compare(s, request{expr, start.UnixMilli(), end.UnixMilli(), step.Milliseconds()})
	}
	return q, err
}

func (e *suiteEngine) compare(s storage.Queryable, r request) {
	engine := New(s.(*suiteStore).db, Options{})
	got, err := r.ask(ctx, engine)
	if err != nil || !got.FastPath && got.fastParts == 0 {
		return
	}
	e.fast++
	engine.opts.NoFastPath = true
	if g, w := r.describe(got, nil), r.describe(r.ask(ctx, engine)); g != w {
		e.t.Errorf("%+v\nwith the fast path:\n%s\nwithout:\n%s", r, g, w)
	}
}

// suiteStore is a DB as the suite's storage, and its own appender.
type suiteStore struct {
	storage.Storage // for the methods that the suite does not call
	precision       tsink.Precision
	compact         bool
	db              *tsink.DB
	rows            []tsink.Row

	mayHaveStarts bool
	starts        map[string]map[int64]int64 // by series and time
}

func (s *suiteStore) AppenderV2(context.Context) storage.AppenderV2 { return s }
func (s *suiteStore) Close() error                                  { return s.db.Close() }
func (s *suiteStore) Rollback() error                               { s.rows = nil; return nil }

func (s *suiteStore) Append(_ storage.SeriesRef, ls labels.Labels, start, t int64, v float64, h *histogram.Histogram, fh *histogram.FloatHistogram, _ storage.AppendV2Options) (storage.SeriesRef, error) {
	row := tsink.Row{Timestamp: t * int64(1e6/s.precision.Duration()), Value: tsink.Float(v)}
	ls.Range(func(l labels.Label) {
		if l.Name == tsink.MetricLabel {
			row.Metric = l.Value
		} else {
			row.Labels = append(row.Labels, tsink.Label{Name: l.Name, Value: l.Value})
		}
	})
	if h != nil {
		row.Value = tsink.Hist(FromHistogram(h))
	} else if fh != nil {
		row.Value = tsink.Hist(FromFloatHistogram(fh))
	}
	s.rows = append(s.rows, row)
	if start != 0 {
		if !s.mayHaveStarts {
			return 0, errors.New("another file needs start timestamps; count its cases in docs/promql.md")
		}
		if s.starts[ls.String()] == nil {
			s.starts[ls.String()] = map[int64]int64{}
		}
		s.starts[ls.String()][t] = start
	}
	return 0, nil
}

// Commit spreads each series over two segments, so that there is something to merge.
func (s *suiteStore) Commit() error {
	rows := s.rows
	if s.rows = nil; !s.compact {
		return s.db.Insert(ctx, rows)
	}
	var halves [2][]tsink.Row
	for _, r := range rows {
		half := uint64(r.Timestamp) * 0x9e3779b97f4a7c15 >> 63
		halves[half] = append(halves[half], r)
	}
	return errors.Join(s.db.Insert(ctx, halves[0]), s.db.Flush(ctx), s.db.Insert(ctx, halves[1]), s.db.Compact(ctx))
}

func (s *suiteStore) Querier(first, last int64) (storage.Querier, error) {
	q, err := Queryable(s.db).Querier(first, last)
	if len(s.starts) > 0 {
		q = startQuerier{q, s}
	}
	return q, err
}

// startQuerier lays start timestamps over the samples that come from the store.
type startQuerier struct {
	storage.Querier
	store *suiteStore
}

func (q startQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	set, out := q.Querier.Select(ctx, sorted, hints, matchers...), &seriesSet{}
	for set.Next() {
		s := set.At()
		out.rest = append(out.rest, &storage.SeriesEntry{Lset: s.Labels(), SampleIteratorFn: func(chunkenc.Iterator) chunkenc.Iterator {
			return startIterator{s.Iterator(nil), q.store.starts[s.Labels().String()]}
		}})
	}
	if set.Err() != nil {
		return set
	}
	return out
}

type startIterator struct {
	chunkenc.Iterator
	starts map[int64]int64
}

func (it startIterator) AtST() int64 { return it.starts[it.AtT()] }
