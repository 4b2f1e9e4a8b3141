package rollup

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tsink/internal/aggregate"
	"github.com/tsink/tsink-go/tsink/internal/scan"
)

// Advance brings the buckets up to the last flush: it stores those that have changed since the
// cursor, and moves it, in one commit. pace, if set, is called between series. If any point
// cannot be read the cursor stays, and with it the hold on expiry.
func (r *Rollup) Advance(ctx context.Context, pace func()) (err error) {
	raw, from := r.set.manifest.Current(), r.progress()
	defer raw.Release()
	if from.Cursor >= raw.Flushed {
		return nil
	}
	defer func(start time.Time) { r.set.Work.Ran(start, err) }(time.Now())
	deleted := false
	err = r.pass(ctx, buckets, math.MinInt64, math.MaxInt64, func(v *View, own []Version, w *writer, edit *compaction.Edit) error {
		edit.Note = r.encode(progress{Cursor: v.Version.Flushed})
		changed, err := compaction.SeriesOf(slices.DeleteFunc(slices.Clone(v.Segments()), func(s *compaction.Segment) bool { return s.MaxSeq <= from.Cursor }))
		if err != nil {
			return err
		}
		for _, t := range v.Version.Tombstones.All() {
			if t.Seq > from.Deletes {
				ids := roaring64.And(t.Series, v.IDs)
				changed.Or(ids)
				edit.Tombstones = append(edit.Tombstones,
					&compaction.Tombstone{Series: columnsOf(ids, buckets), Min: r.floor(t.Min), Max: r.ceil(t.Max), Seq: edit.Flushed},
					&compaction.Tombstone{Series: columnsOf(ids, checkpoints), Min: t.Min, Max: r.ceil(t.Max), Seq: edit.Flushed})
				deleted = true
			}
		}
		v.IDs.And(changed)
		return v.eachJoin(ctx, own, false, func(j *join) error {
			if pace != nil {
				pace()
			}
			return j.writeStale(w)
		})
	})
	if err == nil && deleted { // drops the tombstones that were kept for this
		err = r.set.manifest.Tree().Commit(compaction.Edit{})
	}
	return err
}

func (j *join) writeStale(w *writer) error {
	if err := j.findStale(j.storedFrom, math.MaxInt64); err != nil || len(j.stale) == 0 {
		return err
	}
	if err := j.load(j.wanted, j.stale[0].First, j.stale[len(j.stale)-1].Last); err != nil {
		return err
	}
	add := func(start int64, s *aggregate.State) error { return w.Add(*j.entry, start, s) }
	for _, stale := range j.stale {
		next, _ := slices.BinarySearch(j.stored.starts, stale.First)
		if _, err := j.refresh(stale, next, add); err != nil {
			return err
		}
	}
	return nil
}

// Checkpoint stores, for each bucket that a cutoff splits, what its points up to there come to.
func (r *Rollup) Checkpoint(ctx context.Context, cutoffs []compaction.Cutoff) error {
	cutoffs = slices.DeleteFunc(slices.Clone(cutoffs), func(c compaction.Cutoff) bool { return r.ceil(c.Last) == c.Last })
	slices.SortFunc(cutoffs, func(a, b compaction.Cutoff) int { return cmp.Compare(a.Last, b.Last) })
	for _, cut := range cutoffs {
		start := r.floor(cut.Last)
		err := r.pass(ctx, checkpoints, start, cut.Last, func(v *View, own []Version, w *writer, edit *compaction.Edit) error {
			v.IDs.And(cut.Series)
			written := roaring64.New()
			err := v.eachJoin(ctx, own, false, func(j *join) error {
				err := j.loadCheckpoint(start, r.ceil(start))
				if err != nil || j.lost.Last >= cut.Last || j.hasCheckpoint(start) && j.checkpointAt >= cut.Last {
					return err
				}
				s, err := j.head(start, cut.Last)
				if err != nil || s.Count == 0 {
					return err
				}
				written.Add(j.entry.ID)
				return w.Add(*j.entry, cut.Last, &s)
			})
			if !written.IsEmpty() {
				edit.Tombstones = []*compaction.Tombstone{{Series: columnsOf(written, checkpoints), Min: math.MinInt64, Max: cut.Last, Seq: edit.Flushed}}
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// pass commits what fill writes from the flushed points of the rollup's series in [first, last].
func (r *Rollup) pass(ctx context.Context, set columnSet, first, last int64, fill func(v *View, own []Version, w *writer, edit *compaction.Edit) error) error {
	s := r.set
	request := scan.Request{First: first, Last: last, Internal: true, Flushed: true, Series: func() (*roaring64.Bitmap, error) {
		return s.Scanner.Index.Select(r.selector)
	}}
	defer s.publish(s.List())
	return s.Read(ctx, request, func(v *View) error {
		v.coverBuckets()
		own := slices.DeleteFunc(slices.Clone(v.Rollups), func(o Version) bool { return o.Rollup != r })
		edit := compaction.Edit{Flushed: own[0].Stored.Flushed + 1} // its own sequences count passes
		meta := segfmt.Meta{MinSeq: edit.Flushed, MaxSeq: edit.Flushed, Applied: edit.Flushed}
		w := &writer{Tree: r.tree, Meta: meta, Encoding: s.cfg.Encoding(), Needs: r.needs, Set: set}
		err := fill(v, own, w, &edit)
		if err == nil {
			err = w.Flush()
		}
		if edit.Add = w.Segments; err != nil || len(edit.Add) == 0 && edit.Note == nil {
			r.tree.Abandon(w.Segments)
			return err
		}
		if err := r.tree.Commit(edit); err != nil {
			return err
		}
		s.Work.Wrote(w.Segments)
		s.Buckets.Add(w.Buckets)
		return nil
	})
}
