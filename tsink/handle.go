package tsink

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/registry"
)

// Handle is a series of one DB, named once so that writes need not look it up. It
// stays valid while the DB is open, needs no closing, and is safe for concurrent use.
type Handle struct {
	db *DB
	// While stamp is the present epoch and a type, id is the series and the log has named it.
	stamp    atomic.Uint64
	id       atomic.Uint64
	identity *Identity // apart, so that the handles of a batch take few cache lines
}

// Sample is one point of the series that a Handle names.
type Sample struct {
	Series    *Handle
	Timestamp int64
	Value     Value
}

// Handle checks and returns the handle of a series. The series is created by its
// first write.
func (db *DB) Handle(metric string, labels Labels) (*Handle, error) {
	id, err := registry.NewIdentity(metric, labels)
	if err != nil {
		return nil, err
	}
	return &Handle{db: db, identity: &id}, nil
}

// Append stores samples as one batch, like Insert.
func (db *DB) Append(ctx context.Context, samples []Sample) (Result, error) {
	return db.write(ctx, func(w *writer) {
		for i := range samples {
			s := &samples[i]
			h := s.Series
			switch {
			case h == nil || h.db != db:
				w.refuse(i, fmt.Errorf("%w: no handle of this store", ErrInvalid))
			case !w.plain(s.Timestamp, &s.Value) && !w.acceptable(i, h.identity.Metric, h.identity.Labels, s.Timestamp, &s.Value):
			case h.stamp.Load() == w.stamp(s.Value.kind):
				w.add(h.id.Load(), s.Timestamp, &s.Value)
			default:
				if id := w.bind(i, h, s.Value.kind); id != 0 {
					w.add(id, s.Timestamp, &s.Value)
				}
			}
		}
	})
}

// Append stores one point.
func (h *Handle) Append(ctx context.Context, t int64, v Value) error {
	_, err := h.db.Append(ctx, []Sample{{h, t, v}})
	return err
}

// AppendColumn stores the points of a column as one batch, like Insert.
func (h *Handle) AppendColumn(ctx context.Context, c Column) (Result, error) {
	if err := c.check(); err != nil {
		return Result{}, err
	}
	c.Kind = c.kind()
	words := c.words()
	return h.db.write(ctx, func(w *writer) {
		w.batch.Points = slices.Grow(w.batch.Points, c.Len())
		var id uint64
		for i, t := range c.Timestamps {
			if words != nil && id != 0 && w.oldest <= t && t <= w.newest {
				w.batch.Points = append(w.batch.Points, chunkbuf.Point{Series: id, Time: t, Bits: words[i], Kind: c.Kind})
				continue
			}
			v := c.Value(i)
			if !w.plain(t, &v) && !w.acceptable(i, h.identity.Metric, h.identity.Labels, t, &v) {
				continue
			}
			if id == 0 {
				if id = w.bind(i, h, c.Kind); id == 0 {
					continue
				}
			}
			w.add(id, t, &v)
		}
	})
}

// binding is a handle to stamp once the log has named its series.
type binding struct {
	handle *Handle
	stamp  uint64
}

func (w *writer) stamp(k Kind) uint64 { return uint64(w.epoch)<<8 | uint64(family(k)) }

// bind returns the ID of a handle's series, or refuses the row and returns 0.
func (w *writer) bind(row int, h *Handle, k Kind) uint64 {
	if h.stamp.Load() == w.stamp(k) {
		return h.id.Load()
	}
	s := w.resolve(row, h.identity.Metric, h.identity.Labels, k)
	if s == nil {
		return 0
	}
	h.id.Store(s.ID())
	w.bound = append(w.bound, binding{h, w.stamp(k)})
	return s.ID()
}
