package shard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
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
	ledger  *ledger
	samples []tsink.Sample
	origins []origin

	handles         map[string]*cachedSeries
	last            *cachedSeries
	bytes, maxBytes int64 // of handles
	since           int64 // by the log's clock
}

type cachedSeries struct {
	handle  *tsink.Handle
	refusal error // if there is no handle
	name    string
	next    *cachedSeries // that followed it last time, as senders keep their order
	kind    tsink.Kind    // of its last row
	pinned  bool          // has no points, yet the engine keeps its type, as for a rollup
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

// forget empties the cache when it is full or old. Pinned series stay, being slow to find.
func (w *writer) forget() {
	if now := w.ledger.At.Time; w.handles == nil || w.bytes > w.maxBytes || now-w.since > handleLife {
		kept := map[string]*cachedSeries{}
		for name, n := range w.handles {
			if n.pinned {
				kept[name], n.next = n, nil
			}
		}
		*w = writer{db: w.db, ledger: w.ledger, maxBytes: w.maxBytes, handles: kept, since: now}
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

// store appends the samples. An engine forgets the type of an emptied series whenever it
// happens to compact, which differs between replicas. So here a series without points has
// no type: an engine that still knows one is made to forget it.
func (w *writer) store(ctx context.Context, outcomes []wire.Outcome) error {
	for try := 0; ; try++ {
		result, err := w.db.Append(ctx, w.samples)
		if _, partial := errors.AsType[*tsink.RefusedError](err); !partial {
			return err
		}
		again, empty := 0, map[*cachedSeries]bool{}
		for _, r := range result.Refused {
			o := w.origins[r.Index]
			if _, known := empty[o.series]; !known && errors.Is(r.Err, tsink.ErrType) && !o.series.pinned {
				has, err := w.hasPoints(ctx, o.series)
				if err != nil {
					return err
				}
				empty[o.series], o.series.pinned = !has && try < retypeTries, !has && try == retypeTries
			}
			if empty[o.series] && errors.Is(r.Err, tsink.ErrType) {
				w.samples[again], w.origins[again] = w.samples[r.Index], o
				again++
			} else {
				outcomes[o.part].Refused = append(outcomes[o.part].Refused, tsink.Refusal{Index: o.row, Err: r.Err})
			}
		}
		if w.samples = w.samples[:again]; again == 0 {
			return nil
		}
		if try > 0 {
			time.Sleep(retypePause)
		}
		// A series that was just asked for leaves memory only after a flush, which needs a write.
		if err := w.ledger.commit(ctx, w.ledger.begin(w.ledger.At)); err != nil {
			return err
		}
		if err := w.db.Compact(ctx); err != nil {
			return err
		}
	}
}
