package shard

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

const (
	maxHandles = 1 << 17
	// A reader can keep an emptied series in the engine for a while.
	retypeTries = 10
	retypePause = 200 * time.Millisecond
)

// writer stores the rows of an entry as one batch.
type writer struct {
	db      *tsink.DB
	ledger  *ledger
	handles map[string]*named
	last    *named
	samples []tsink.Sample
	origins []origin
}

type named struct {
	handle *tsink.Handle
	name   string
	next   *named // that followed it last time, as senders keep their order
	pinned bool   // has no points, yet the engine keeps its type, as for a rollup
}

// origin is where a sample came from.
type origin struct {
	series    *named
	part, row int
}

func (w *writer) lookUp(name []byte) (*named, error) {
	last := w.last
	if last != nil && last.next != nil && last.next.name == string(name) {
		w.last = last.next
		return w.last, nil
	}
	if n := w.handles[string(name)]; n != nil {
		if w.last = n; last != nil {
			last.next = n
		}
		return n, nil
	}
	if w.handles == nil || len(w.handles) >= maxHandles {
		w.handles, w.last = map[string]*named{}, nil
	}
	n := &named{name: string(name)}
	id := wire.ParseName(n.name, nil)
	if id.Metric == ledgerMetric {
		return nil, fmt.Errorf("%w: the name %s is reserved", tsink.ErrInvalid, ledgerMetric)
	}
	var err error
	if n.handle, err = w.db.Handle(id.Metric, id.Labels); err == nil {
		w.handles[n.name] = n
	}
	return n, err
}

func (w *writer) write(ctx context.Context, parts [][]byte, outcomes []wire.Outcome) error {
	w.samples, w.origins = w.samples[:0], w.origins[:0]
	for part, data := range parts {
		row := 0
		err := wire.EachRow(data, func(name []byte, t int64, v tsink.Value) {
			if n, err := w.lookUp(name); err != nil {
				outcomes[part].Refused = append(outcomes[part].Refused, tsink.Refusal{Index: row, Err: err})
			} else {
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
	err := w.store(ctx, outcomes)
	for _, o := range outcomes {
		slices.SortFunc(o.Refused, func(a, b tsink.Refusal) int { return a.Index - b.Index })
	}
	return err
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
		again, empty := 0, map[*named]bool{}
		for _, r := range result.Refused {
			o := w.origins[r.Index]
			if _, known := empty[o.series]; !known && errors.Is(r.Err, tsink.ErrType) && !o.series.pinned {
				id := wire.ParseName(o.series.name, nil)
				_, has, err := w.db.Latest(ctx, id.Metric, id.Labels)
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
