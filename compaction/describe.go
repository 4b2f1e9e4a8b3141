package compaction

import (
	"math"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/segfmt"
)

// estimate is how much of a segment some tombstones hide.
type estimate struct {
	tombstones []*Tombstone
	dead       float64
}

// Describe returns what Plan needs to know about the segments. purge, which may be
// nil, picks the tombstones that are worth a rewrite however little they hide.
func (v *Version) Describe(purge func(*Tombstone, *Segment) bool) []Info {
	infos := make([]Info, len(v.Segments))
	for i, s := range v.Segments {
		info := Info{
			ID: s.ID, Lane: s.Lane, Level: s.Level, MaxSeq: s.MaxSeq, MinTime: s.MinTime, MaxTime: s.MaxTime,
			Bytes: s.Bytes(), Remote: s.Tier != 0,
		}
		var touching []*Tombstone
		for _, t := range v.Tombstones.All() {
			if t.Touches(s) {
				touching = append(touching, t)
				info.Purge = info.Purge || purge != nil && purge(t, s)
			}
		}
		if len(touching) > 0 && info.Remote { // a sample would take requests
			info.Gone = s.HasIDs() && gone(s, touching)
		} else if len(touching) > 0 {
			e := s.estimate.Load()
			if e == nil || !slices.Equal(e.tombstones, touching) {
				e = &estimate{touching, deadShare(s, touching)}
				s.estimate.Store(e)
			}
			info.Dead, info.Gone = e.dead, gone(s, touching)
		}
		info.Damaged = s.Damage() != nil
		infos[i] = info
	}
	return infos
}

// deadShare estimates the share of a segment's points that the tombstones hide.
func deadShare(s *Segment, tombstones []*Tombstone) float64 {
	ids, err := s.IDs()
	if err != nil {
		return 0
	}
	touched := roaring64.New()
	for _, t := range tombstones {
		touched.Or(t.Series)
	}
	touched = roaring64.And(touched, ids)
	dead := 0.0
	sampled := sample(s, touched, func(c segfmt.Chunk) {
		hidden := 0.0
		for _, t := range tombstones {
			if t.Series.Contains(c.Series) {
				hidden += share(c.Min, c.Max, t.Min, t.Max)
			}
		}
		dead += min(hidden, 1) * float64(c.Count)
	})
	if sampled == 0 {
		return 0
	}
	return min(dead/float64(sampled)*float64(touched.GetCardinality())/float64(s.Points), 1)
}

// sample visits the chunks of some evenly spread series of ids, and returns how
// many series. It skips what it cannot read.
func sample(s *Segment, ids *roaring64.Bitmap, visit func(segfmt.Chunk)) int {
	total := ids.GetCardinality()
	n := min(total, 32)
	c := s.Cursor(new(segfmt.Scratch))
	for i := range n {
		id, _ := ids.Select((2*i + 1) * total / (2 * n)) // the rank is below total
		for ok, _ := c.Seek(id, math.MinInt64); ok; ok, _ = c.Next() {
			visit(c.Chunk())
		}
	}
	return int(n)
}

// share returns the part of the inclusive range [lo, hi] that lies in [first, last].
func share(lo, hi, first, last int64) float64 {
	if first, last = max(lo, first), min(hi, last); first > last {
		return 0
	}
	return (float64(uint64(last-first)) + 1) / (float64(uint64(hi-lo)) + 1)
}
