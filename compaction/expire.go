package compaction

import (
	"errors"
	iofs "io/fs"
	"math"
	"path/filepath"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/segfmt"
)

// expiredFile is a manifest's name once its segment was dropped on a full disk.
const expiredFile = "expired"

// Cutoff expires the points of some series up to and including a time.
type Cutoff struct {
	Series *roaring64.Bitmap
	Last   int64
}

// Expire hides what the present segments hold before the cutoffs, for good, and
// drops the segments of which nothing is left. It returns those segments'
// manifests. On a full disk it drops them all the same, which makes room.
func (t *Tree) Expire(cutoffs []Cutoff) (dropped []segfmt.Manifest, err error) {
	v := t.Acquire()
	var e Edit
	for _, c := range cutoffs {
		ts := &Tombstone{Series: c.Series, Min: math.MinInt64, Max: c.Last, Below: t.NextID()}
		if slices.ContainsFunc(v.Segments, ts.Touches) {
			e.Tombstones = append(e.Tombstones, ts)
		}
	}
	all := slices.Concat(v.Tombstones.All(), e.Tombstones)
	for _, s := range v.Segments {
		if gone(s, all) {
			e.Remove, dropped = append(e.Remove, s.ID), append(dropped, s.Manifest)
		}
	}
	v.Release()
	if len(e.Tombstones) == 0 && len(e.Remove) == 0 {
		return nil, nil
	}
	if err = t.Commit(e); vfs.IsFull(err) && len(e.Remove) > 0 {
		if err = t.dropWithoutSpace(e.Remove); err == nil {
			err = t.Commit(e)
		}
	}
	if err != nil {
		return nil, err
	}
	return dropped, nil
}

// gone reports whether the tombstones hide all of a segment.
func gone(s *Segment, tombstones []*Tombstone) bool {
	var left *roaring64.Bitmap
	for _, t := range tombstones {
		if !t.Covers(&s.Manifest) || t.Min > s.MinTime || t.Max < s.MaxTime {
			continue
		}
		if left == nil {
			ids, err := s.IDs()
			if err != nil {
				return false
			}
			left = ids.Clone()
		}
		left.AndNot(t.Series)
	}
	return left != nil && left.IsEmpty()
}

// dropWithoutSpace takes segments out without writing a list: renaming a manifest
// needs no room, and tells Open that the segment is not missing. As no tombstone
// can be written either, it spares a segment that may overwrite one that stays.
func (t *Tree) dropWithoutSpace(ids []uint64) (err error) {
	t.commitMu.Lock()
	defer t.commitMu.Unlock()
	old := t.Acquire()
	defer old.Release()
	next := &Version{Tombstones: old.Tombstones, Flushed: old.Flushed, Note: old.Note, shards: old.shards}
	for _, s := range old.Segments {
		overwrites := slices.ContainsFunc(next.Segments, func(o *Segment) bool { return mayOverwrite(s, o) })
		if err == nil && s.Tier == 0 && !overwrites && slices.Contains(ids, s.ID) {
			err = t.fs.Rename(filepath.Join(s.Dir(), segfmt.ManifestFile), filepath.Join(s.Dir(), expiredFile))
			if err == nil {
				s.expired = true
				err = t.fs.SyncDir(s.Dir())
				continue
			}
		}
		next.Segments = append(next.Segments, s)
	}
	t.install(next)
	return err
}

func mayOverwrite(s, older *Segment) bool {
	if !s.Overlaps(older.MinTime, older.MaxTime) || s.Lane == older.Lane && s.MaxSeq == older.MaxSeq {
		return false
	}
	a, errA := s.IDs()
	b, errB := older.IDs()
	return errA != nil || errB != nil || a.Intersects(b)
}

func (t *Tree) markedExpired(s *listed) (bool, error) {
	if s.tier != 0 {
		return false, nil
	}
	_, err := t.fs.Stat(filepath.Join(t.Dir(&s.Meta), expiredFile))
	if errors.Is(err, iofs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}

// removeDataFiles frees the space of an expired segment, and keeps the mark for as long as
// the list on disk may name it.
func (t *Tree) removeDataFiles(m *segfmt.Manifest) {
	dir := t.Dir(&m.Meta)
	if t.fs.SyncDir(dir) == nil { // the mark must outlast the files
		for _, f := range m.Files {
			_ = t.fs.Remove(filepath.Join(dir, f.Name)) // or else with its folder
		}
	}
	t.postpone(dir)
}

// CutoffFor returns a time such that the local segments hold about the given bytes
// up to and including it. It judges from a sample of their series.
func (v *Version) CutoffFor(bytes int64) (last int64, ok bool) {
	type weighed struct {
		min, max int64
		bytes    float64
	}
	var chunks []weighed
	first, last := int64(math.MaxInt64), int64(math.MinInt64)
	for _, s := range v.Segments {
		if s.Tier != 0 {
			continue
		}
		first, last = min(first, s.MinTime), max(last, s.MaxTime)
		start, points := len(chunks), 0.0
		if ids, err := s.IDs(); err == nil {
			sample(s, ids, func(c segfmt.Chunk) {
				chunks, points = append(chunks, weighed{c.Min, c.Max, float64(c.Count)}), points+float64(c.Count)
			})
		}
		for i := start; i < len(chunks); i++ {
			chunks[i].bytes *= float64(s.Bytes()) / points
		}
	}
	if first > last {
		return 0, false
	}
	for first < last {
		middle, sum := first+int64(uint64(last-first)/2), 0.0
		for _, c := range chunks {
			sum += c.bytes * share(c.min, c.max, math.MinInt64, middle)
		}
		if sum >= float64(bytes) {
			last = middle
		} else {
			first = middle + 1
		}
	}
	return last, true
}
