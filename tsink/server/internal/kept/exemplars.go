package kept

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"unicode/utf8"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
)

const (
	exemplarKind = "exemplar"
	// maxExemplarRunes is OpenMetrics' limit on the labels of an exemplar.
	maxExemplarRunes = 128
)

// Exemplar is an exemplar with the name of its series.
type Exemplar struct {
	Metric string
	Series tsink.Labels
	prom.Exemplar
}

// SeriesExemplars are those of one series, oldest first.
type SeriesExemplars struct {
	tsink.Identity
	Exemplars []prom.Exemplar
}

// Exemplars keeps the newest exemplars, one for a series and timestamp, so that one
// which is sent again takes no room.
type Exemplars struct {
	store tsink.Store
	limit int
	// room is how many may come before the next trim. The first write trims, since
	// nothing says how many came before the start.
	room atomic.Int64
}

// NewExemplars returns the exemplars in store. It keeps limit of them, and between
// trims up to a quarter more.
func NewExemplars(store tsink.Store, limit int) *Exemplars {
	return &Exemplars{store: store, limit: limit}
}

// ExemplarsOf returns the query of the hidden series that hold the exemplars of q.
func ExemplarsOf(q tsink.Query) tsink.Query { return about(exemplarKind, q) }

// Put stores those of all that are valid, and returns how many.
func (x *Exemplars) Put(ctx context.Context, all []Exemplar) (stored int, err error) {
	if x.limit == 0 {
		return 0, nil
	}
	var rows []tsink.Row
	var data []byte
	for _, e := range all {
		data = binary.LittleEndian.AppendUint64(append(data[:0], recordVersion), math.Float64bits(e.Value))
		data = binary.AppendUvarint(data, uint64(len(e.Labels)))
		runes := 0
		for _, l := range e.Labels {
			runes += max(1, utf8.RuneCountInString(l.Name)) + utf8.RuneCountInString(l.Value)
			data = binio.AppendString(binio.AppendString(data, l.Name), l.Value)
		}
		if runes <= maxExemplarRunes && e.Metric != "" && checkNames(e.Metric, e.Series) == nil {
			rows = append(rows, hiddenRow(exemplarKind, e.Metric, e.Series, e.Timestamp, data))
		}
	}
	refused, err := Insert(ctx, x.store, rows)
	if err != nil {
		return 0, err
	}
	stored = len(rows) - len(refused)
	if room := x.room.Add(-int64(stored)); room < 0 && x.room.CompareAndSwap(room, int64(x.limit/4)) {
		if err = x.trim(ctx); err != nil {
			x.room.Store(0)
		}
	}
	return stored, err
}

func (x *Exemplars) trim(ctx context.Context) error {
	q := about(exemplarKind, tsink.Query{})
	var times []int64
	for s, err := range x.store.Select(ctx, q) {
		if err != nil {
			return err
		}
		times = append(times, s.Timestamps...)
	}
	if len(times) <= x.limit {
		return nil
	}
	slices.Sort(times)
	q.Range = tsink.Inclusive(math.MinInt64, times[len(times)-x.limit-1])
	_, err := x.store.Delete(ctx, q)
	return err
}

// Select returns the exemplars of the series that q matches.
func (x *Exemplars) Select(ctx context.Context, q tsink.Query) (all []SeriesExemplars, err error) {
	if err := CheckQuery(q); err != nil {
		return nil, err
	}
	q.Sorted = true
	for s, err := range x.store.Select(ctx, about(exemplarKind, q)) {
		if err != nil {
			return nil, err
		}
		if !s.Continued {
			all = append(all, SeriesExemplars{Identity: owner(s.Identity)})
		}
		series := &all[len(all)-1]
		for i, data := range s.Bytes {
			d := binio.NewDecoder(data)
			if d.Byte() != recordVersion {
				continue
			}
			e := prom.Exemplar{Timestamp: s.Timestamps[i], Value: math.Float64frombits(d.Uint64())}
			for range d.Count(2) {
				e.Labels = append(e.Labels, tsink.Label{Name: d.Text(), Value: d.Text()})
			}
			if err := d.Err(); err != nil {
				return nil, fmt.Errorf("exemplar of %s: %w", series.Identity, err)
			}
			series.Exemplars = append(series.Exemplars, e)
		}
	}
	return all, nil
}
