package tsink

import (
	"context"
	"math"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/segfmt"
)

// laneWriter is the segment of one lane that a flush makes, once it has points for it.
type laneWriter struct {
	*segfmt.Writer
	series uint64
}

// writeSegments encodes a generation up to a sequence, and returns its segments and their series.
func (db *DB) writeSegments(ctx context.Context, tree *compaction.Tree, g *generation, seq uint64, last bool) (segments []segfmt.Manifest, ids *roaring64.Bitmap, err error) {
	// Short chunks are encoded again when they are merged, so they get the quick
	// treatment, unless the store is closing and they may stay as they are.
	encoding := db.encoding()
	if !last {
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
		if err != nil {
			tree.Abandon(segments)
		}
	}()
	ids = roaring64.New()
	for i, id := range g.buf.Series() {
		if i%256 == 0 && ctx.Err() != nil {
			return nil, nil, ctx.Err()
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
