package scan

import (
	"context"
	"iter"
	"slices"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/limits"
	"github.com/tsink/tsink-go/tsink/internal/parallel"
)

// Order returns the series in the order that the request asks for.
func (s *Snapshot) Order(ctx context.Context) (iter.Seq[uint64], error) {
	if !s.Sorted || s.IDs.GetCardinality() < 2 {
		return roaring64.Values(s.IDs), nil
	}
	entries, err := s.SortedEntries(ctx)
	return func(yield func(uint64) bool) {
		for i := range entries {
			if !yield(entries[i].ID) {
				return
			}
		}
	}, err
}

// SortedEntries returns the series by metric and labels.
func (s *Snapshot) SortedEntries(ctx context.Context) (entries []registry.Entry, err error) {
	err = s.Entries(ctx, func(e registry.Entry) error {
		entries = append(entries, e)
		return s.Charge(64 + 32*len(e.Labels))
	})
	slices.SortFunc(entries, func(a, b registry.Entry) int { return a.Compare(b.Identity) })
	return entries, err
}

// Entries visits the series in order of their IDs, with labels that may be kept.
func (s *Snapshot) Entries(ctx context.Context, visit func(registry.Entry) error) error {
	const slab = 256
	names := s.Names()
	var room registry.Labels
	for it, n := s.IDs.Iterator(), 0; it.HasNext(); n++ {
		if n%slab == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		if cap(room) < 16 {
			room = make(registry.Labels, 0, min(16*(n+1), slab))
		}
		e, ok, err := names.Entry(it.Next(), room)
		if err != nil {
			return err
		} else if !ok { // it had no points, and has left the index meanwhile
			continue
		}
		used := len(e.Labels)
		e.Labels = e.Labels[:used:used]
		if used <= cap(room) {
			room = room[used:used]
		}
		if err := visit(e); err != nil {
			return err
		}
	}
	return nil
}

// Names returns a reader of labels for one goroutine.
func (s *Snapshot) Names() *registry.Reader { return s.scanner.Index.NewReader() }

// Live returns the series that have a point in the range. A segment that lies wholly inside it
// stands for those of its series that no tombstone touches; only the others are looked up one by one.
func (s *Snapshot) Live(ctx context.Context) (*roaring64.Bitmap, error) {
	live, unknown := roaring64.New(), roaring64.New()
	first := max(s.oldest, s.Rules.Strictest(s.now))
	for _, seg := range s.segments {
		if !seg.Overlaps(s.oldest, s.Last) {
			continue
		}
		ids, err := seg.IDs()
		if err != nil {
			return nil, errs.Quarantined(err)
		}
		ids = roaring64.And(ids, s.IDs)
		unknown.Or(ids)
		if seg.MinTime < first || seg.MaxTime > s.Last {
			continue
		}
		for _, tombstones := range [...][]*compaction.Tombstone{s.Version.Tombstones.All(), s.view.Deletes.All()} {
			for _, t := range tombstones {
				if t.Covers(&seg.Manifest) {
					ids.AndNot(t.Series)
				}
			}
		}
		live.Or(ids)
	}
	if s.view.Len() > 0 {
		unknown = s.IDs.Clone()
	}
	unknown.AndNot(live)
	if unknown.IsEmpty() {
		return live, nil
	}
	return live, s.Visit(ctx, roaring64.Values(unknown), func(c *Cursor) error {
		_, ok, err := c.FirstTime(c.First, c.Last)
		if ok {
			live.Add(c.ID)
		}
		return err
	})
}

// Each turns a cursor to every series in the request's order.
func (s *Snapshot) Each(ctx context.Context, visit func(*Cursor) error) error {
	if err := s.CheckSeriesLimit(ctx); err != nil {
		return err
	}
	order, err := s.Order(ctx)
	if err != nil {
		return err
	}
	return s.Visit(ctx, order, visit)
}

// Visit turns a cursor to each of some series.
func (s *Snapshot) Visit(ctx context.Context, ids iter.Seq[uint64], visit func(*Cursor) error) error {
	c := s.Cursor(ctx)
	defer c.Close()
	for id := range ids {
		if err := c.Seek(id); err != nil {
			return err
		}
		if err := visit(c); err != nil {
			return err
		}
	}
	return nil
}

// Parallel visits some series, with their positions, on all cores. Each goroutine gets its visitor
// from newVisitor, which is called on the caller's, and takes runs of neighbouring series, since
// those share index blocks and timestamps.
func (s *Snapshot) Parallel(ctx context.Context, ids []uint64, newVisitor func() func(int, *Cursor) error) error {
	visitors := make([]func(int, *Cursor) error, min(limits.CPUs(), len(ids)))
	for i := range visitors {
		visitors[i] = newVisitor()
	}
	var taken atomic.Int64
	size := int64(min(max(len(ids)/max(len(visitors), 1)/8, 1), 1024))
	return parallel.Each(ctx, len(visitors), len(visitors), func(ctx context.Context, worker int) error {
		at := 0
		return s.Visit(ctx, func(yield func(uint64) bool) {
			for end := taken.Add(size); end-size < int64(len(ids)); end = taken.Add(size) {
				for at = int(end - size); at < min(int(end), len(ids)); at++ {
					if !yield(ids[at]) {
						return
					}
				}
			}
		}, func(c *Cursor) error { return visitors[worker](at, c) })
	})
}
