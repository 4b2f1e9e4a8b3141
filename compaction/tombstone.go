package compaction

import (
	"slices"
	"sync"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/segfmt"
)

// Tombstone hides the points of some series in an inclusive range of time. It is
// immutable once shared. A delete sets Seq, and hides what was written before that
// sequence. An expiry has no place in the sequence: it sets Below, and hides what
// the segments with a lower ID hold.
type Tombstone struct {
	Series   *roaring64.Bitmap
	Min, Max int64
	Seq      uint64
	Below    uint64
}

// Covers reports whether t applies to the segment and meets its range of time.
func (t *Tombstone) Covers(m *segfmt.Manifest) bool {
	return (t.Seq > m.Applied || m.ID < t.Below) && m.Overlaps(t.Min, t.Max)
}

// Touches reports whether t may hide a point of the segment.
func (t *Tombstone) Touches(s *Segment) bool {
	if !t.Covers(&s.Manifest) {
		return false
	}
	if s.Tier != 0 && !s.HasIDs() { // not worth a request, or a wait for one that fails
		return true
	}
	ids, err := s.IDs()
	return err != nil || ids.Intersects(t.Series)
}

// subsumes reports whether t is an expiry that makes the expiry old redundant.
func (t *Tombstone) subsumes(old *Tombstone) bool {
	return old.Seq == 0 && t.Below >= old.Below && t.Min <= old.Min && t.Max >= old.Max &&
		t.Series.AndCardinality(old.Series) == old.Series.GetCardinality()
}

// Tombstones is an immutable list that finds the tombstones of a series quickly.
// A nil *Tombstones is empty.
type Tombstones struct {
	list []*Tombstone

	once   sync.Once
	narrow map[uint64][]*Tombstone // those of few series, by series
	broad  []*Tombstone
}

// All returns the list, which must not be changed.
func (ts *Tombstones) All() []*Tombstone {
	if ts == nil {
		return nil
	}
	return ts.list
}

// With returns a list of these tombstones and more.
func (ts *Tombstones) With(more ...*Tombstone) *Tombstones {
	return &Tombstones{list: slices.Concat(ts.All(), more)}
}

// Of appends the tombstones of one series.
func (ts *Tombstones) Of(dst []*Tombstone, id uint64) []*Tombstone {
	if len(ts.All()) == 0 {
		return dst
	}
	ts.once.Do(ts.index)
	for _, t := range ts.broad {
		if t.Series.Contains(id) {
			dst = append(dst, t)
		}
	}
	return append(dst, ts.narrow[id]...)
}

func (ts *Tombstones) index() {
	const few = 64
	ts.narrow = make(map[uint64][]*Tombstone)
	for _, t := range ts.list {
		if t.Series.GetCardinality() > few {
			ts.broad = append(ts.broad, t)
			continue
		}
		for _, id := range t.Series.ToArray() {
			ts.narrow[id] = append(ts.narrow[id], t)
		}
	}
}

// needed returns the tombstones that still hide something in segments, or are
// deletes after the sequence keepAfter.
func needed(old, added []*Tombstone, segments []*Segment, keepAfter uint64) *Tombstones {
	kept := slices.DeleteFunc(slices.Clone(old), func(t *Tombstone) bool {
		return slices.ContainsFunc(added, func(a *Tombstone) bool { return a.subsumes(t) })
	})
	return &Tombstones{list: slices.DeleteFunc(append(kept, added...), func(t *Tombstone) bool {
		return t.Seq <= keepAfter && !slices.ContainsFunc(segments, t.Touches)
	})}
}
