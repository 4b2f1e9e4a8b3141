package tenant

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/internal/refusal"
)

// isReserved tells the series that the server keeps about a tenant's. They have bounds of
// their own, and count against none of the tenant's.
func isReserved(metric string) bool { return strings.HasPrefix(metric, "__tsink_") }

// batch is the rows of one write that the tenant's limits let through, with the label.
type batch struct {
	rows    []tsink.Row
	origins []int
	labels  tsink.Labels
	hashes  []uint64
}

var batches = sync.Pool{New: func() any { return new(batch) }}

func (b *batch) release() {
	if cap(b.rows) <= 1<<15 && cap(b.labels) <= 1<<18 {
		clear(b.rows)
		clear(b.labels)
		*b = batch{b.rows[:0], b.origins[:0], b.labels[:0], b.hashes[:0]}
		batches.Put(b)
	}
}

// InsertWithResult implements tsink.Store. The rows are all clients' or all the server's.
func (s *Store) InsertWithResult(ctx context.Context, rows []tsink.Row) (result tsink.Result, err error) {
	clients := len(rows) > 0 && !isReserved(rows[0].Metric)
	limit, cutoff := s.Limits().Series, s.cutoff()
	if !clients {
		limit = 0
	} else if limit == 0 && s.series.counted.Load() {
		s.series.counted.Store(false) // the limit may come back
	}
	if s.value == "" && limit == 0 && cutoff == math.MinInt64 {
		result, err = s.all.InsertWithResult(ctx, rows)
	} else {
		result, err = s.insert(ctx, rows, limit, cutoff)
	}
	if clients {
		s.charge(len(rows), result.Stored, len(result.Refused))
	}
	return result, err
}

func (s *Store) insert(ctx context.Context, rows []tsink.Row, limit int, cutoff int64) (result tsink.Result, err error) {
	b := batches.Get().(*batch)
	defer b.release()
	var refused []tsink.Refusal
	for i := range rows {
		if rows[i].Timestamp >= cutoff {
			b.origins = append(b.origins, i)
		} else {
			refused = append(refused, tsink.Refusal{Index: i, Err: fmt.Errorf("%w: the tenant keeps %s", tsink.ErrExpired, s.Limits().Retention)})
		}
	}
	if limit > 0 {
		for _, i := range b.origins {
			b.hashes = append(b.hashes, hashOf(rows[i].Metric, rows[i].Labels))
		}
		if err := s.countFor(ctx, b.hashes, limit); err != nil {
			return result, err
		}
		var a admission
		a, refused = s.series.admit(b, limit, refused)
		defer func() { s.series.finish(b, a, result) }()
	}
	for _, i := range b.origins {
		if b.rows = append(b.rows, rows[i]); s.value != "" {
			start := len(b.labels)
			b.labels = appendLabelled(b.labels, rows[i].Labels, s.value)
			b.rows[len(b.rows)-1].Labels = slices.Clip(b.labels[start:])
		}
	}
	result, err = s.all.InsertWithResult(ctx, b.rows)
	if refusal.Failed(err) {
		return tsink.Result{}, Hide(err)
	}
	refused = refusal.Remap(refused, result.Refused, b.origins)
	for i := range refused {
		refused[i].Err = Hide(refused[i].Err)
	}
	return refusal.Report(result, refused)
}

// appendLabelled keeps sorted labels sorted, which spares the store the work.
func appendLabelled(dst, labels tsink.Labels, value string) tsink.Labels {
	at := 0
	for at < len(labels) && labels[at].Name < Label {
		at++
	}
	return append(append(append(dst, labels[:at]...), tsink.Label{Name: Label, Value: value}), labels[at:]...)
}
