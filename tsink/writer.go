package tsink

import (
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/record"
)

// writer turns the rows of one call into a batch and its log record. Writers are
// pooled, so that steady writing allocates nothing.
type writer struct {
	db       *DB
	resolver *registry.Resolver
	encoder  record.Encoder
	batch    chunkbuf.Batch
	labels   Labels
	warmed   byte // keeps the loads of warm from being optimised away

	epoch uint32
	// A series' Note is the epoch in which the log last named it, or else the claim
	// of a batch that is about to.
	claim   uint64
	unnamed []*registry.Series
	bound   []binding

	now            time.Time
	oldest, newest int64 // timestamps that no series refuses
	refused        []Refusal
	err            error // not the fault of a row
}

// maxPooledPoints keeps one huge batch from pinning its memory.
const maxPooledPoints = 1 << 18

var claims atomic.Uint64

func (db *DB) newWriter(epoch uint32) *writer {
	w, _ := db.writers.Get().(*writer)
	if w == nil {
		w = &writer{db: db, resolver: db.registry.NewResolver()}
	}
	w.epoch, w.claim, w.refused, w.err = epoch, 0, nil, nil
	w.now, w.newest = db.opts.clock(), math.MaxInt64
	if limit := db.opts.futureLimit; limit > 0 {
		w.newest, _ = db.file.precision.convert(w.now.Add(limit))
	}
	w.oldest = db.retention.strictest(w.now)
	return w
}

func (w *writer) release() {
	if cap(w.batch.Points) > maxPooledPoints || len(w.batch.Blobs) > 0 && w.encoder.Size() > 16*maxPooledPoints {
		return
	}
	w.batch.Reset()
	clear(w.unnamed)
	clear(w.bound)
	w.unnamed, w.bound = w.unnamed[:0], w.bound[:0]
	w.db.writers.Put(w)
}

func (w *writer) refuse(row int, err error) { w.refused = append(w.refused, Refusal{row, err}) }

// row adds a point of the series with these labels, or refuses it.
func (w *writer) row(i int, metric string, labels Labels, t int64, v *Value) {
	if w.plain(t, v) || w.acceptable(i, metric, labels, t, v) {
		if s := w.resolve(i, metric, labels, v.kind); s != nil {
			w.add(s.ID(), t, v)
		}
	}
}

// plain reports whether a point needs no closer look.
func (w *writer) plain(t int64, v *Value) bool {
	return w.oldest <= t && t <= w.newest && v.kind != 0 && len(v.blob) <= maxBlobBytes
}

// acceptable takes that look, and refuses the row if need be. It comes before the
// series is resolved, so that a refused row creates none.
func (w *writer) acceptable(row int, metric string, labels Labels, t int64, v *Value) bool {
	p := w.db.file.precision
	err := v.check()
	if err == nil && t > w.newest {
		err = fmt.Errorf("%w: %d (%s) is over %s ahead; WithFutureLimit lifts this", ErrFuture, t, describe(p, t), w.db.opts.futureLimit)
	}
	if err == nil && t < w.oldest {
		var id Identity
		if id, err = registry.NewIdentity(metric, labels); err == nil {
			if keep := w.db.retention.of(id); t < w.db.retention.cutoff(w.now, keep) {
				err = fmt.Errorf("%w: %d (%s) is over %s old", ErrExpired, t, describe(p, t), keep)
			}
		}
	}
	if err != nil {
		w.refuse(row, err)
	}
	return err == nil
}

func describe(p Precision, t int64) string { return p.Time(t).Format(time.RFC3339) }

// resolve returns the series of a row, or refuses the row and returns nil.
func (w *writer) resolve(row int, metric string, labels Labels, k Kind) *registry.Series {
	s, err := w.resolver.Resolve(metric, labels, uint8(family(k)), w.epoch)
	if err != nil || Kind(s.Type()) != family(k) {
		w.refuseSeries(row, s, k, err)
		return nil
	}
	if note := s.Note.Load(); note != uint64(w.epoch) {
		w.introduce(s, note)
	}
	return s
}

func (w *writer) refuseSeries(row int, s *registry.Series, k Kind, err error) {
	switch {
	case err == nil:
		w.refuse(row, fmt.Errorf("%w: %s holds %s, not %s", ErrType, s.Identity(nil), Kind(s.Type()), k))
	case errors.Is(err, ErrInvalid) || errors.Is(err, ErrSeriesLimit):
		w.refuse(row, err)
	default:
		w.err = err
	}
}

// introduce has this batch's record name the series. Every writer does so until one
// such record is committed, so no record depends on one that may fail.
func (w *writer) introduce(s *registry.Series, note uint64) {
	if w.claim == 0 {
		w.claim = 1<<63 | claims.Add(1)
	}
	if note != w.claim {
		s.Note.CompareAndSwap(note, w.claim) // if another wins, the name is only repeated
		w.unnamed = append(w.unnamed, s)
	}
}

func (w *writer) add(id uint64, t int64, v *Value) {
	if v.kind.Numeric() {
		w.batch.Add(id, t, v.kind, v.bits)
	} else {
		w.batch.AddBlob(id, t, v.kind, v.blob)
	}
}

// record returns the batch as the log holds it.
func (w *writer) record() []byte {
	if w.db.opts.sync == NoLog {
		return nil
	}
	w.encoder.Start(len(w.unnamed))
	for _, s := range w.unnamed {
		id := s.Identity(w.labels)
		w.labels = id.Labels
		w.encoder.Series(registry.Entry{ID: s.ID(), Type: s.Type(), Identity: id})
	}
	return w.encoder.Points(&w.batch)
}

// committed notes that the log has named the batch's series.
func (w *writer) committed() {
	for _, s := range w.unnamed {
		s.Note.Store(uint64(w.epoch))
	}
	for _, b := range w.bound {
		b.handle.stamp.Store(b.stamp)
	}
}

func (w *writer) result(seq uint64, durable bool) (Result, error) {
	r := Result{Stored: len(w.batch.Points), Refused: w.refused, Durable: durable, Sequence: seq}
	if len(r.Refused) == 0 {
		return r, nil
	}
	w.db.counters.refused.Add(int64(len(r.Refused)))
	return r, &RefusedError{Stored: r.Stored, Refused: r.Refused}
}
