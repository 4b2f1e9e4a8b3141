package compaction

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/segfmt"
)

// Segment is a segment of a Tree. It may be read while a Version that lists it is held.
type Segment struct {
	*segfmt.Segment
	// Tier is 0 for a segment in the tree's folder; see Options.Remote.
	Tier uint8

	series   seriesSet
	versions int // that list it; guarded by Tree.mu
	expired  bool
	estimate atomic.Pointer[estimate]
}

// Version is one immutable state of a Tree.
type Version struct {
	// Segments are in order of precedence: a later one overwrites an earlier.
	Segments   []*Segment
	Tombstones *Tombstones
	// Flushed is the sequence up to which writes and deletes are in this state.
	Flushed uint64
	// Note is the owner's, committed with the rest.
	Note []byte

	tree   *Tree
	shards []shard
	refs   atomic.Int64
}

func precedence(a, b *segfmt.Manifest) int {
	return cmp.Or(cmp.Compare(a.Lane, b.Lane), cmp.Compare(a.MaxSeq, b.MaxSeq), cmp.Compare(a.ID, b.ID))
}

// Acquire returns the present state. The caller must Release it.
func (t *Tree) Acquire() *Version {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.current.refs.Add(1)
	return t.current
}

// Release ends the use of v. Segments that no version lists any more are removed.
func (v *Version) Release() {
	if v.refs.Add(-1) > 0 {
		return
	}
	t := v.tree
	var unused []*Segment
	t.mu.Lock()
	for _, s := range v.Segments {
		if s.versions--; s.versions == 0 {
			delete(t.held, s)
			unused = append(unused, s)
		}
	}
	closed := t.closed
	t.mu.Unlock()
	for _, s := range unused {
		_ = s.Close() // only unmaps
		if !closed {
			t.discard(s)
		}
	}
}

// Segment returns the segment with an ID, or nil.
func (v *Version) Segment(id uint64) *Segment {
	if i := slices.IndexFunc(v.Segments, func(s *Segment) bool { return s.ID == id }); i >= 0 {
		return v.Segments[i]
	}
	return nil
}

// install makes v the present state.
func (t *Tree) install(v *Version) {
	slices.SortFunc(v.Segments, func(a, b *Segment) int { return precedence(&a.Manifest, &b.Manifest) })
	v.tree = t
	v.refs.Store(1)
	t.mu.Lock()
	for _, s := range v.Segments {
		s.versions++
		t.held[s] = struct{}{}
	}
	old := t.current
	t.current = v
	t.mu.Unlock()
	if old != nil {
		old.Release()
	}
}

// Held returns the segments that any unreleased version lists. Only their
// manifests and tiers may be looked at.
func (t *Tree) Held() []*Segment {
	t.mu.Lock()
	defer t.mu.Unlock()
	held := make([]*Segment, 0, len(t.held))
	for s := range t.held {
		held = append(held, s)
	}
	return held
}

// HeldSeries returns the series that a reader of any unreleased version can meet.
func (t *Tree) HeldSeries() (*roaring64.Bitmap, error) {
	all := &Version{tree: t}
	all.refs.Store(1)
	t.mu.Lock()
	for s := range t.held {
		s.versions++
		all.Segments = append(all.Segments, s)
	}
	t.mu.Unlock()
	defer all.Release()
	return SeriesOf(all.Segments)
}

// SeriesOf returns the series that any of the segments holds.
func SeriesOf(segments []*Segment) (*roaring64.Bitmap, error) {
	all := roaring64.New()
	for _, s := range segments {
		ids, err := s.IDs()
		if err != nil {
			return nil, err
		}
		all.Or(ids)
	}
	return all, nil
}
