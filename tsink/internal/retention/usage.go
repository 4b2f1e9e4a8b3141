package retention

import (
	"iter"
	"math"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/memtable"
)

// sampleSize is how many series stand for all those of a segment or a buffer.
const sampleSize = 128

// treeUsage is the Usage of a version of a tree, and for raw points of the buffers too.
type treeUsage struct {
	version *compaction.Version
	buffers *memtable.View // or nil
	// series returns those of a scope as the tree numbers them, or nil for all.
	series func(manifest.Scope) *roaring64.Bitmap

	merger compaction.Merger
}

func (u *treeUsage) Span() Span {
	span := noSpan
	for _, s := range u.version.Segments {
		span = span.widened(Span{First: s.MinTime, Last: s.MaxTime})
	}
	return span
}

func (u *treeUsage) Buffered() bool { return u.buffers != nil && u.buffers.Len() > 0 }

func (u *treeUsage) Bytes() int64 { return manifest.LocalBytes(u.version) }

func (u *treeUsage) OldestAfter(seq uint64) int64 {
	oldest := int64(math.MaxInt64)
	for _, s := range u.version.Segments {
		if s.MaxSeq > seq {
			oldest = min(oldest, s.MinTime)
		}
	}
	for _, t := range u.version.Tombstones.All() {
		if t.Seq > seq {
			oldest = min(oldest, t.Min)
		}
	}
	return oldest
}

func (u *treeUsage) Points(of manifest.Scope, in Span) (n int64) {
	ids := u.series(of)
	for _, s := range u.version.Segments {
		n += int64(math.Ceil(u.share(s, ids, in) * float64(s.Points)))
	}
	for i := 0; u.Buffered() && i < u.buffers.Len(); i++ {
		n += u.buffered(i, ids, in)
	}
	return n
}

func (u *treeUsage) BytesUpTo(last int64) (n int64) {
	for _, s := range u.version.Segments {
		if s.Tier == 0 {
			n += int64(math.Ceil(u.share(s, nil, Span{First: math.MinInt64, Last: last}) * float64(s.Bytes())))
		}
	}
	return n
}

// share returns the part of a segment's points that are of some series, in a span, and not
// hidden. Of one that is in a bucket or cannot be read, it takes them to be evenly spread.
func (u *treeUsage) share(s *compaction.Segment, ids *roaring64.Bitmap, in Span) float64 {
	if !s.Overlaps(in.First, in.Last) {
		return 0
	}
	first, last := max(in.First, s.MinTime), min(in.Last, s.MaxTime)
	even := (float64(uint64(last-first)) + 1) / (float64(uint64(s.MaxTime-s.MinTime)) + 1)
	if s.Tier != 0 && !s.HasIDs() {
		return even
	}
	held, err := s.IDs()
	if err != nil {
		return even
	}
	chosen := held
	if ids != nil {
		chosen = roaring64.And(held, ids)
	}
	count := chosen.GetCardinality()
	hidden := slices.ContainsFunc(u.version.Tombstones.All(), func(t *compaction.Tombstone) bool { return t.Touches(s) })
	whole := first == s.MinTime && last == s.MaxTime && count == held.GetCardinality()
	if count == 0 || s.Tier != 0 || whole && !hidden {
		return even * float64(count) / float64(held.GetCardinality())
	}
	u.merger.Use([]*compaction.Segment{s})
	inside, err := u.estimate(chosen, first, last, u.version.Tombstones)
	all := float64(s.Points)
	if err == nil && count > sampleSize {
		all, err = u.estimate(held, math.MinInt64, math.MaxInt64, nil)
	}
	if err != nil {
		return even * float64(count) / float64(held.GetCardinality())
	}
	if missed := float64(s.Points) - all; missed > all/3 { // a few series have much of the points
		return min((inside+missed*even)/float64(s.Points), 1)
	}
	return min(inside/all, 1)
}

// estimate counts the points of some series in [first, last] from a sample of them.
func (u *treeUsage) estimate(ids *roaring64.Bitmap, first, last int64, hide *compaction.Tombstones) (points float64, err error) {
	for id := range sample(ids) {
		n, err := u.count(id, first, last, hide.Of(nil, id))
		if err != nil {
			return 0, err
		}
		points += n
	}
	return points * max(float64(ids.GetCardinality())/sampleSize, 1), nil
}

func (u *treeUsage) count(id uint64, first, last int64, hide []*compaction.Tombstone) (n float64, err error) {
	m := &u.merger
	for m.Start(id, first, last, hide); m.Next(); {
		if c := m.Chunk(); c != nil {
			n += float64(c.Chunk().Count)
			continue
		}
		times, _, err := m.Points()
		if err != nil {
			return 0, err
		}
		n += float64(len(times))
	}
	return n, m.Err()
}

func (u *treeUsage) buffered(gen int, ids *roaring64.Bitmap, in Span) int64 {
	series, points := u.buffers.Content(gen)
	if ids == nil && in == allTime {
		return points
	}
	chosen := roaring64.BitmapOf(series...)
	if ids != nil {
		chosen.And(ids)
	}
	var r memtable.Reader
	n := 0
	for id := range sample(chosen) {
		for ok := r.Open(u.buffers, gen, id, in.First, in.Last, u.buffers.Deletes.Of(nil, id)); ok; {
			var times []int64
			times, _, ok = r.Next()
			n += len(times)
		}
	}
	return int64(float64(n) * max(float64(chosen.GetCardinality())/sampleSize, 1))
}

// sample yields up to sampleSize evenly spread members of a set.
func sample(ids *roaring64.Bitmap) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		total := ids.GetCardinality()
		n := min(total, sampleSize)
		for i := range n {
			id, _ := ids.Select((2*i + 1) * total / (2 * n)) // the rank is below total
			if !yield(id) {
				return
			}
		}
	}
}
