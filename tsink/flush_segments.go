package tsink

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tsink/internal/limits"
)

// laneWriter is the segment of one lane that a flush makes, once it has points for it.
type laneWriter struct {
	*segfmt.Writer
	series uint64
}

// A generation with this much work, in points, is flushed in two halves at once.
const splitFlush = 1 << 20

// flushJob writes a generation, up to a sequence, into a tree.
type flushJob struct {
	db   *DB
	tree *compaction.Tree
	g    *generation
	seq  uint64
	last bool // the store is closing
}

// run returns the segments, or leaves none. save is given their series, and may run beside the writing.
func (j flushJob) run(ctx context.Context, save func(*roaring64.Bitmap) error) (segments []segfmt.Manifest, err error) {
	series := j.g.buf.Series()
	if j.g.buf.Points()+seriesCost*int64(len(series)) < splitFlush || len(series) < 2 || len(j.g.deletes) > 0 || limits.CPUs() < 2 {
		var ids *roaring64.Bitmap
		if segments, ids, err = j.write(ctx, series); err == nil {
			err = save(ids)
		}
	} else {
		var halves [2][]segfmt.Manifest
		var errs [3]error
		together(
			func() { halves[0], _, errs[0] = j.write(ctx, series[:len(series)/2]) },
			func() { halves[1], _, errs[1] = j.write(ctx, series[len(series)/2:]) },
			func() { errs[2] = save(roaring64.BitmapOf(series...)) }, // without deletes, all have points
		)
		segments, err = slices.Concat(halves[:]...), cmp.Or(errs[:]...)
	}
	if err != nil {
		j.tree.Abandon(segments)
		return nil, err
	}
	return segments, nil
}

// write encodes some series, and returns the segments that it finished and the series in them.
func (j flushJob) write(ctx context.Context, series []uint64) (segments []segfmt.Manifest, ids *roaring64.Bitmap, err error) {
	db, tree, g, seq := j.db, j.tree, j.g, j.seq
	// Short chunks are encoded again when they are merged, so they get the quick
	// treatment, unless the store is closing and they may stay as they are.
	encoding := db.encoding()
	if !j.last {
		encoding.Partial = CompressFast
	}
	v := tree.Acquire()
	defer v.Release()
	var (
		lanes   [2]laneWriter
		deletes = (*compaction.Tombstones)(nil).With(g.deletes...)
		blobs   = slices.DeleteFunc(slices.Clone(v.Segments), func(s *compaction.Segment) bool { return s.Lane != compaction.BlobLane })
		names   = db.registry.NewReader()
		reader  chunkbuf.Reader
		view    = chunkbuf.View{Min: math.MinInt64, Max: math.MaxInt64, Seq: seq}
		hide    []*compaction.Tombstone
		labels  Labels
	)
	defer func() {
		for _, w := range lanes {
			if w.Writer != nil && err != nil {
				w.Abort()
			}
		}
	}()
	ids = roaring64.New()
	for i, id := range series {
		if i%256 == 0 && ctx.Err() != nil {
			return nil, nil, ctx.Err()
		}
		if w := lanes[compaction.NumericLane]; i == 1<<14 && w.Writer != nil {
			w.Expect(len(series) - i)
		}
		entry, err := entryOf(names, id, labels)
		if err != nil {
			return nil, nil, err
		}
		labels, hide = entry.Labels, deletes.Of(hide[:0], id)
		view.Hide = appendHidden(view.Hide[:0], hide)
		reader.Open(g.buf, id, view)
		for times, values, ok := reader.Next(); ok; times, values, ok = reader.Next() {
			lane := uint8(compaction.NumericLane)
			if !values.Kind.Numeric() || values.Kind == KindFloat && mayHold(blobs, id, times) {
				lane = compaction.BlobLane
			}
			w := &lanes[lane]
			if w.Writer == nil {
				meta := segfmt.Meta{Lane: lane, MinSeq: min(g.base+1, seq), MaxSeq: seq, Applied: seq}
				if w.Writer, err = tree.Create(meta, encoding); err != nil {
					return nil, nil, err
				}
			}
			if w.series != id {
				w.series = id
				w.Series(entry)
				ids.Add(id)
			}
			if w.Append(times, values); w.Err() != nil {
				return nil, nil, w.Err()
			}
		}
	}
	for _, w := range lanes {
		if w.Writer != nil {
			m, err := w.Finish()
			if err != nil {
				return segments, nil, err
			}
			segments = append(segments, m)
		}
	}
	return segments, ids, nil
}

// mayHold reports whether floats may overwrite histograms of the blob lane. They
// then go there too, which is what lets that lane always win.
func mayHold(blobs []*compaction.Segment, id uint64, times []int64) bool {
	for _, s := range blobs {
		if !s.Overlaps(times[0], times[len(times)-1]) {
			continue
		}
		if s.Tier != 0 && !s.HasIDs() { // a flush never waits for a bucket
			return true
		}
		if ids, err := s.IDs(); err != nil || ids.Contains(id) {
			return true
		}
	}
	return false
}

func appendHidden(dst []chunkbuf.Hidden, deletes []*compaction.Tombstone) []chunkbuf.Hidden {
	for _, t := range deletes {
		dst = append(dst, chunkbuf.Hidden{Min: t.Min, Max: t.Max, Seq: t.Seq})
	}
	return dst
}

func (db *DB) encoding() segfmt.Encoding {
	return segfmt.Encoding{ChunkPoints: db.opts.chunkPoints, Full: db.opts.compression, Partial: db.opts.compression}
}
