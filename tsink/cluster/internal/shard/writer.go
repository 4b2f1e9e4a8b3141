package shard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
	"github.com/tsink/tsink-go/tsink/internal/refusal"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

const (
	// handleLife is how long series stay cached, so that those that have ended leave memory.
	handleLife = int64(10 * time.Minute)
	// A reader can keep an emptied series in the engine for a while.
	retypeTries = 10
	retypePause = 200 * time.Millisecond
)

// writer stores the rows of an entry as one batch.
type writer struct {
	db      *tsink.DB
	now     *atomic.Int64 // the log's clock
	samples []tsink.Sample
	origins []origin

	// The engine's handles, by the name on the wire. To parse each name and have the engine look it
	// up would add about 100 ns to a row, on every replica.
	handles         map[string]*cachedSeries
	last            *cachedSeries
	bytes, maxBytes int64 // of handles
	since           int64
}

type cachedSeries struct {
	handle  *tsink.Handle
	refusal error // if there is no handle
	name    string
	next    *cachedSeries // that followed it last time, as senders keep their order
	kind    tsink.Kind    // of its last row
}

// origin is where a sample came from.
type origin struct {
	series    *cachedSeries
	part, row int
}

func (w *writer) lookUp(name []byte) *cachedSeries {
	last := w.last
	if last != nil && last.next != nil && last.next.name == string(name) {
		w.last = last.next
		return w.last
	}
	if n := w.handles[string(name)]; n != nil {
		if w.last = n; last != nil {
			last.next = n
		}
		return n
	}
	n := &cachedSeries{name: string(name)}
	id := wire.ParseName(n.name, nil)
	if id.Metric == ledgerMetric {
		n.refusal = fmt.Errorf("%w: the name %s is reserved", tsink.ErrInvalid, ledgerMetric)
	} else if n.handle, n.refusal = w.db.Handle(id.Metric, id.Labels); n.refusal == nil {
		w.handles[n.name] = n
		w.bytes += int64(192 + len(name) + 32*len(id.Labels))
	}
	return n
}

// forget empties the cache when it is full or old.
func (w *writer) forget() {
	if now := w.now.Load(); w.handles == nil || w.bytes > w.maxBytes || now-w.since > handleLife {
		*w = writer{db: w.db, now: w.now, maxBytes: w.maxBytes, handles: map[string]*cachedSeries{}, since: now}
	}
}

func (w *writer) write(ctx context.Context, parts [][]byte, outcomes []wire.Outcome) error {
	w.forget()
	w.samples, w.origins = w.samples[:0], w.origins[:0]
	mixed := false
	for part, data := range parts {
		row := 0
		err := wire.EachRow(data, w.lookUp, func(n *cachedSeries, t int64, v tsink.Value) {
			if n.refusal != nil {
				outcomes[part].Refused = append(outcomes[part].Refused, tsink.Refusal{Index: row, Err: n.refusal})
			} else {
				mixed, n.kind = mixed || n.kind != 0 && n.kind != v.Kind(), v.Kind()
				w.samples = append(w.samples, tsink.Sample{Series: n.handle, Timestamp: t, Value: v})
				w.origins = append(w.origins, origin{n, part, row})
			}
			row++
		})
		if err != nil {
			return err
		}
	}
	defer clear(w.samples) // lets go of large values
	store := w.store
	if mixed {
		store = w.storeByType
	}
	err := store(ctx, outcomes)
	for _, o := range outcomes {
		slices.SortFunc(o.Refused, func(a, b tsink.Refusal) int { return a.Index - b.Index })
	}
	return err
}

func (w *writer) hasPoints(ctx context.Context, n *cachedSeries) (bool, error) {
	id := wire.ParseName(n.name, nil)
	_, has, err := w.db.Latest(ctx, id.Metric, id.Labels)
	return has, err
}

// storeByType is store for samples that may bring one series several types. If it has no points,
// those of its first type go first, or a type that only some replicas remember would pick the winner.
func (w *writer) storeByType(ctx context.Context, outcomes []wire.Outcome) (err error) {
	for samples, origins := slices.Clone(w.samples), slices.Clone(w.origins); len(samples) > 0; {
		first, has, later := map[*cachedSeries]tsink.Kind{}, map[*cachedSeries]bool{}, 0
		w.samples, w.origins = w.samples[:0], w.origins[:0]
		for i, o := range origins {
			kind := samples[i].Value.Kind()
			if kind == tsink.KindHistogram { // which shares a series with floats
				kind = tsink.KindFloat
			}
			first[o.series] = cmp.Or(first[o.series], kind)
			if _, asked := has[o.series]; kind != first[o.series] && !asked {
				if has[o.series], err = w.hasPoints(ctx, o.series); err != nil {
					return err
				}
			}
			if kind == first[o.series] || has[o.series] {
				w.samples, w.origins = append(w.samples, samples[i]), append(w.origins, o)
			} else {
				samples[later], origins[later] = samples[i], o
				later++
			}
		}
		if err := w.store(ctx, outcomes); err != nil {
			return err
		}
		samples, origins = samples[:later], origins[:later]
	}
	return nil
}

// store appends the samples. A series of which reads see nothing has no type, or replicas would
// differ: an engine keeps the type while a reader or expired points still hold the series.
func (w *writer) store(ctx context.Context, outcomes []wire.Outcome) error {
	for try := 0; ; try++ {
		result, err := w.db.Append(ctx, w.samples)
		if err == nil || refusal.Failed(err) {
			return err
		}
		again, empty := 0, map[*cachedSeries]bool{}
		for _, r := range result.Refused {
			o, mistyped := w.origins[r.Index], errors.Is(r.Err, tsink.ErrType)
			if _, known := empty[o.series]; mistyped && !known && try < retypeTries {
				if empty[o.series], err = w.deleteIfEmpty(ctx, o.series); err != nil {
					return err
				}
			}
			if mistyped && empty[o.series] {
				w.samples[again], w.origins[again] = w.samples[r.Index], o
				again++
			} else {
				outcomes[o.part].Refused = append(outcomes[o.part].Refused, tsink.Refusal{Index: o.row, Err: r.Err})
			}
		}
		if w.samples = w.samples[:again]; again == 0 {
			return nil
		}
		if try > 0 && !sched.Sleep(ctx, retypePause) {
			return ctx.Err()
		}
	}
}

// deleteIfEmpty reports whether a series has neither points nor buckets, and if so deletes its
// expired points, which each replica drops at a time of its own.
func (w *writer) deleteIfEmpty(ctx context.Context, n *cachedSeries) (bool, error) {
	if has, err := w.hasPoints(ctx, n); has || err != nil {
		return false, err
	}
	id := wire.ParseName(n.name, nil)
	q := tsink.Query{Metric: id.Metric}
	for _, l := range id.Labels {
		q.Matchers = append(q.Matchers, tsink.Matcher{Name: l.Name, Op: tsink.Equal, Value: l.Value})
	}
	further := map[string]bool{} // labels of the other series that q matches
	for s, err := range w.db.Aggregate(ctx, q, tsink.Aggregation{Func: tsink.Count}) {
		if err != nil || len(s.Labels) == len(id.Labels) {
			return false, err
		}
		for _, l := range s.Labels {
			further[l.Name] = id.Labels.Get(l.Name) == ""
		}
	}
	for name, absent := range further {
		if absent {
			q.Matchers = append(q.Matchers, tsink.Matcher{Name: name, Op: tsink.Equal})
		}
	}
	_, err := w.db.Delete(ctx, q)
	return err == nil, err
}
