package kept

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"math"
	"slices"
	"sync"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/otlp"
	"github.com/tsink/tsink-go/tsink/internal/refusal"
	"github.com/tsink/tsink-go/tsink/promql"
)

var (
	errLate      = errors.New("the delta is older than its series' latest total")
	errTooShort  = errors.New("the delta's interval is shorter than the store's precision")
	errNotFinite = errors.New("a delta that is not finite would spoil every later total")
)

// Totals turns deltas into cumulative series. A series' latest point is its total, and
// that point's time says which deltas are in it. So there is no state beside the
// samples, and none that a crash could leave at odds with them.
type Totals struct {
	store tsink.Store
	// A sender's lock is held from reading its totals to writing them.
	senders [64]sync.Mutex
}

// NewTotals returns the totals in store.
func NewTotals(store tsink.Store) *Totals { return &Totals{store: store} }

// source is the series whose totals one query reads.
type source struct{ metric, job, instance string }

type stream struct {
	id     tsink.Identity
	deltas []int
	total  tsink.Point // without a kind if there is none yet
}

// Add adds each delta to its series, once however often it is sent.
func (t *Totals) Add(ctx context.Context, deltas []otlp.Delta) (refused []tsink.Refusal, err error) {
	var streams []*stream
	sources := map[source]map[string]*stream{}
	var needed [len(t.senders)]bool
	for i, d := range deltas {
		id, err := registry.NewIdentity(d.Metric, d.Labels)
		if err = cmp.Or(err, checkNames(d.Metric, d.Labels)); err != nil {
			refused = append(refused, tsink.Refusal{Index: i, Err: err})
			continue
		}
		from, key := source{id.Metric, id.Labels.Get("job"), id.Labels.Get("instance")}, id.String()
		if sources[from] == nil {
			sources[from] = map[string]*stream{}
			needed[maphash.Comparable(seed, [2]string{from.job, from.instance})%uint64(len(needed))] = true
		}
		s := sources[from][key]
		if s == nil {
			s = &stream{id: id}
			sources[from][key], streams = s, append(streams, s)
		}
		s.deltas = append(s.deltas, i)
	}
	for i := range needed {
		if needed[i] {
			t.senders[i].Lock()
			defer t.senders[i].Unlock()
		}
	}
	for from, wanted := range sources {
		if err := t.readTotals(ctx, from, wanted); err != nil {
			return nil, err
		}
	}

	var rows []tsink.Row
	var origins []int
	for _, s := range streams {
		slices.SortStableFunc(s.deltas, func(a, b int) int { return cmp.Compare(deltas[a].Timestamp, deltas[b].Timestamp) })
		for _, i := range s.deltas {
			d := &deltas[i]
			var fault error
			if s.total.Value.Kind() != 0 && d.Timestamp <= s.total.Timestamp {
				if fault, err = t.judgeOld(ctx, s, d); err != nil {
					return nil, err
				}
			} else if fault = s.add(d); fault == nil {
				rows = append(rows, tsink.Row{Metric: s.id.Metric, Labels: s.id.Labels, Timestamp: d.Timestamp, Value: s.total.Value})
				origins = append(origins, i)
			}
			if fault != nil {
				refused = append(refused, tsink.Refusal{Index: i, Err: fmt.Errorf("%.200s: %w", s.id, fault)})
			}
		}
	}
	unstored, err := Insert(ctx, t.store, rows)
	return refusal.Remap(refused, unstored, origins), err
}

func (t *Totals) readTotals(ctx context.Context, from source, wanted map[string]*stream) error {
	q := tsink.Query{Metric: from.metric, Limit: 1, Descending: true,
		Matchers: []tsink.Matcher{{Name: "job", Value: from.job}, {Name: "instance", Value: from.instance}}}
	for series, err := range t.store.Select(ctx, q) {
		if err != nil {
			return err
		}
		if s := wanted[series.String()]; s != nil {
			s.total = tsink.Point{Timestamp: series.Timestamps[0], Value: series.Value(0)}
		}
	}
	return nil
}

// judgeOld tells a delta that was sent before, which is no fault, from one that is late.
func (t *Totals) judgeOld(ctx context.Context, s *stream, d *otlp.Delta) (fault, err error) {
	if d.Timestamp == s.total.Timestamp {
		if d.Start == d.Timestamp && t.store.Precision() != tsink.Nanosecond {
			return errTooShort, nil // it may as well be new
		}
		return nil, nil
	}
	q := tsink.Query{Metric: s.id.Metric, Range: tsink.Inclusive(d.Timestamp, d.Timestamp)}
	for _, l := range s.id.Labels {
		q.Matchers = append(q.Matchers, tsink.Matcher{Name: l.Name, Value: l.Value})
	}
	for id, err := range t.store.Series(ctx, q) {
		if err != nil || id.Compare(s.id) == 0 {
			return nil, err
		}
	}
	return errLate, nil
}

func (s *stream) add(d *otlp.Delta) error {
	sum := d.Value
	if h := sum.Histogram(); h != nil {
		total := floatHistogram(h)
		if !finite(total.Sum) {
			return errNotFinite
		}
		if before := s.total.Value.Histogram(); before != nil && finite(before.Sum) {
			if _, _, _, err := total.Add(floatHistogram(before)); err != nil {
				return err
			}
		}
		total.CounterResetHint = histogram.UnknownCounterReset
		sum = tsink.Hist(promql.FromFloatHistogram(total.Compact(2)))
	} else if !finite(sum.Float()) {
		return errNotFinite
	} else if before := s.total.Value.Float(); finite(before) {
		sum = tsink.Float(before + sum.Float())
	}
	s.total = tsink.Point{Timestamp: d.Timestamp, Value: sum}
	return nil
}

func finite(f float64) bool { return !math.IsNaN(f) && !math.IsInf(f, 0) }

func floatHistogram(h *tsink.Histogram) *histogram.FloatHistogram {
	counted, float := promql.ToHistogram(h)
	if counted != nil {
		return counted.ToFloat(nil)
	}
	return float
}
