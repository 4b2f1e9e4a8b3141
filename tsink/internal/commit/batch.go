package commit

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/record"
	"github.com/tsink/tsink-go/tsink/internal/retention"
	"github.com/tsink/tsink-go/wal"
)

// MaxBlobBytes limits a string, a byte slice and an encoded histogram.
const MaxBlobBytes = 16 << 20

// Value is a number in Bits, or else a Blob. Without a kind, Blob says why it could not be made.
type Value struct {
	Bits uint64
	Blob string
	Kind codec.Kind
}

// check says why v cannot be stored.
func (v *Value) check() error {
	switch {
	case v.Kind == 0:
		return errs.Invalid("%s", cmp.Or(v.Blob, "no value"))
	case len(v.Blob) > MaxBlobBytes:
		return errs.Invalid("%s of %d bytes is over the limit of 16 MiB", v.Kind, len(v.Blob))
	}
	return nil
}

// family is the type that a value gives its series.
func family(k codec.Kind) codec.Kind {
	if k == codec.Hist {
		return codec.Float
	}
	return k
}

// Batch turns the rows of one write into points and their log record. Batches are pooled, so
// that steady writing allocates nothing.
type Batch struct {
	// Warmed keeps loads that only warm the processor's cache from being optimised away.
	Warmed byte

	committer *Committer
	resolver  *registry.Resolver
	encoder   record.Encoder
	points    chunkbuf.Batch
	labels    registry.Labels

	epoch uint32
	// A series' Note is the round in which the log last named it, or else the claim of a batch
	// that is about to.
	round, claim uint64
	unnamed      []*registry.Series
	bound        []binding

	rules          *retention.Rules
	now            time.Time
	oldest, newest int64 // timestamps that no series refuses

	refused  []Refusal
	limited  bool     // a row met a limit on series
	mistyped []uint64 // series that have another type than a row
	err      error    // not the fault of a row
}

// maxPooledPoints keeps one huge batch from pinning its memory.
const maxPooledPoints = 1 << 18

var claims atomic.Uint64

func (c *Committer) newBatch() *Batch {
	b, _ := c.batches.Get().(*Batch)
	if b == nil {
		b = &Batch{committer: c, resolver: c.Index.NewResolver()}
	}
	b.claim, b.refused, b.limited, b.err = 0, nil, false, nil
	b.rules, b.now, b.newest = c.policy.Rules(), c.Config.Clock(), math.MaxInt64
	if limit := c.Config.FutureLimit; limit > 0 {
		b.newest = c.Config.Unit.Clamp(b.now.Add(limit))
	}
	b.oldest = b.rules.Strictest(b.now)
	return b
}

func (b *Batch) release() {
	if cap(b.points.Points) > maxPooledPoints || len(b.points.Blobs) > 0 && b.encoder.Size() > 16*maxPooledPoints {
		return
	}
	b.points.Reset()
	clear(b.unnamed)
	clear(b.bound)
	b.unnamed, b.bound, b.mistyped = b.unnamed[:0], b.bound[:0], b.mistyped[:0]
	b.committer.batches.Put(b)
}

// Refuse leaves a row out.
func (b *Batch) Refuse(row int, err error) {
	b.refused = append(b.refused, Refusal{Index: row, Err: err})
}

// Refused returns the refusals so far, whose errors the caller may wrap.
func (b *Batch) Refused() []Refusal { return b.refused }

// Row adds a point of the series with these labels, or refuses it.
func (b *Batch) Row(i int, metric string, labels registry.Labels, t int64, v *Value) {
	if b.plain(t, v) || b.acceptable(i, metric, labels, t, v) {
		if s := b.resolve(i, metric, labels, v.Kind); s != nil {
			b.add(s.ID(), t, v)
		}
	}
}

// plain reports whether a point needs no closer look.
func (b *Batch) plain(t int64, v *Value) bool {
	return b.oldest <= t && t <= b.newest && v.Kind != 0 && len(v.Blob) <= MaxBlobBytes
}

// acceptable takes that look, and refuses the row if need be. It comes before the
// series is resolved, so that a refused row creates none.
func (b *Batch) acceptable(row int, metric string, labels registry.Labels, t int64, v *Value) bool {
	cfg := b.committer.Config
	err := v.check()
	if err == nil && t > b.newest {
		err = fmt.Errorf("%w: %s is over %s ahead; WithFutureLimit lifts this", errs.ErrFuture, cfg.Unit.Describe(t), cfg.FutureLimit)
	}
	if err == nil && t < b.oldest {
		var id registry.Identity
		if id, err = registry.NewIdentity(metric, labels); err == nil {
			if keep := b.rules.Keep(id); t < cfg.Unit.Cutoff(b.now, keep) {
				err = fmt.Errorf("%w: %s is over %s old", errs.ErrExpired, cfg.Unit.Describe(t), keep)
			}
		}
	}
	if err != nil {
		b.Refuse(row, err)
	}
	return err == nil
}

// resolve returns the series of a row, or refuses the row and returns nil.
func (b *Batch) resolve(row int, metric string, labels registry.Labels, k codec.Kind) *registry.Series {
	s, err := b.resolver.Resolve(metric, labels, uint8(family(k)), b.epoch)
	if err != nil || codec.Kind(s.Type()) != family(k) {
		b.refuseSeries(row, s, k, err)
		return nil
	}
	if note := s.Note.Load(); note != b.round && !b.introduce(row, s, note) {
		return nil
	}
	return s
}

func (b *Batch) refuseSeries(row int, s *registry.Series, k codec.Kind, err error) {
	switch {
	case err == nil:
		b.Refuse(row, fmt.Errorf("%w: %s holds %s, not %s", errs.ErrType, s.Identity(nil), codec.Kind(s.Type()), k))
		if ownRow := b.claim != 0 && s.Note.Load() == b.claim; !ownRow {
			b.mistyped = append(b.mistyped, s.ID())
		}
	case errors.Is(err, errs.ErrInvalid) || errors.Is(err, registry.ErrSeriesLimit):
		b.Refuse(row, err)
		b.limited = b.limited || errors.Is(err, registry.ErrSeriesLimit)
	default:
		b.err = err
	}
}

// introduce has this batch's record name the series, if the limits admit it. Every batch does so
// until one such record is committed, so no record depends on one that may fail.
func (b *Batch) introduce(row int, s *registry.Series, note uint64) bool {
	if b.claim == 0 {
		b.claim = 1<<63 | claims.Add(1)
	}
	if note == b.claim {
		return true
	}
	if x := b.committer.Index; x.Limiter != nil {
		if err := x.Limiter.Admit(s.ID(), x.Len()); err != nil {
			b.refuseSeries(row, s, 0, fmt.Errorf("%.200s: %w", s.Identity(nil), err))
			return false
		}
	}
	s.Note.CompareAndSwap(note, b.claim) // if another wins, the name is only repeated
	b.unnamed = append(b.unnamed, s)
	return true
}

func (b *Batch) add(id uint64, t int64, v *Value) {
	if v.Kind.Numeric() {
		b.points.Add(id, t, v.Kind, v.Bits)
	} else {
		b.points.AddBlob(id, t, v.Kind, v.Blob)
	}
}

// record returns the batch as the log holds it.
func (b *Batch) record() []byte {
	if b.committer.Config.Sync == wal.NoLog || b.err != nil || len(b.points.Points) == 0 {
		return nil
	}
	b.encoder.Start(len(b.unnamed))
	for _, s := range b.unnamed {
		id := s.Identity(b.labels)
		b.labels = id.Labels
		b.encoder.Series(registry.Entry{ID: s.ID(), Type: s.Type(), Identity: id})
	}
	return b.encoder.Points(&b.points)
}

// committed notes that the log has named the batch's series.
func (b *Batch) committed() {
	for _, s := range b.unnamed {
		s.Note.Store(b.round)
	}
	for _, bound := range b.bound {
		bound.handle.stamp.Store(bound.stamp)
	}
}
