// Package flush writes a generation of the memtable out as segments. It commits nothing.
package flush

import (
	"context"
	"math"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/limits"
	"github.com/tsink/tsink-go/tsink/internal/memtable"
	"github.com/tsink/tsink-go/tsink/internal/parallel"
)

const (
	// SeriesCost is the work that a series adds to a flush or a merge, in points.
	SeriesCost = 64
	// A generation with this much work is flushed in two halves at once.
	splitWork = 1 << 20
)

// Job writes a generation, up to a sequence, into a tree.
type Job struct {
	Config     *config.Config
	Tree       *compaction.Tree
	Names      *registry.Registry
	Generation *memtable.Generation
	Seq        uint64
	Deletes    []*compaction.Tombstone // of the generation, up to Seq
	// Final says that the segments may never be merged, so short chunks get full effort too.
	Final bool
	// Save, if set, is given the series that have points. It may run beside the writing.
	Save func(*roaring64.Bitmap) error
}

// Run returns the edit that makes the generation's writes and deletes live. After an error it
// leaves no segment.
func (j Job) Run(ctx context.Context) (compaction.Edit, error) {
	var halves [2][]segfmt.Manifest
	var err error
	if j.Save == nil {
		j.Save = func(*roaring64.Bitmap) error { return nil }
	}
	series := j.Generation.Buffer.Series()
	if j.Generation.Buffer.Points()+SeriesCost*int64(len(series)) < splitWork || len(series) < 2 || len(j.Deletes) > 0 || limits.CPUs() < 2 {
		var ids *roaring64.Bitmap
		if halves[0], ids, err = j.write(ctx, series); err == nil {
			err = j.Save(ids)
		}
	} else {
		half := func(i int, series []uint64) func(context.Context) error {
			return func(ctx context.Context) (err error) {
				halves[i], _, err = j.write(ctx, series)
				return err
			}
		}
		save := func(context.Context) error { return j.Save(roaring64.BitmapOf(series...)) } // without deletes, all have points
		err = parallel.Do(ctx, half(0, series[:len(series)/2]), half(1, series[len(series)/2:]), save)
	}
	segments := slices.Concat(halves[:]...)
	if err != nil {
		j.Tree.Abandon(segments)
		return compaction.Edit{}, err
	}
	return compaction.Edit{Add: segments, Tombstones: j.Deletes, Flushed: j.Seq}, nil
}

// Spill is Run for a view of the generation, which reads the segments in its place.
func (j Job) Spill(ctx context.Context) (s memtable.Spilled, err error) {
	edit, err := j.Run(ctx)
	for _, m := range edit.Add {
		s.Segments = append(s.Segments, &compaction.Segment{Segment: segfmt.New(m, j.Tree.Dir(&m.Meta), j.Config.FS.Map, j.Config.Cache)})
	}
	segments := s.Segments
	s.Remove = func(closed bool) {
		for _, segment := range segments {
			_ = segment.Close() // only unmaps
		}
		if !closed {
			j.Tree.Abandon(edit.Add)
		}
	}
	return s, err
}

// laneWriter is the segment of one lane, once there are points for it.
type laneWriter struct {
	*segfmt.Writer
	series uint64
}

// write encodes some series, and returns the segments that it finished and the series in them.
func (j Job) write(ctx context.Context, series []uint64) (segments []segfmt.Manifest, ids *roaring64.Bitmap, err error) {
	encoding := j.Config.Encoding()
	if !j.Final {
		encoding.Partial = codec.Fast
	}
	v := j.Tree.Acquire()
	defer v.Release()
	var (
		lanes   [2]laneWriter
		deletes = (*compaction.Tombstones)(nil).With(j.Deletes...)
		blobs   = slices.DeleteFunc(slices.Clone(v.Segments), func(s *compaction.Segment) bool { return s.Lane != compaction.BlobLane })
		names   = j.Names.NewReader()
		reader  chunkbuf.Reader
		view    = chunkbuf.View{Min: math.MinInt64, Max: math.MaxInt64, Seq: j.Seq}
		hide    []*compaction.Tombstone
		entry   registry.Entry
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
		if entry, err = index.Entry(names, id, entry.Labels); err != nil {
			return nil, nil, err
		}
		hide = deletes.Of(hide[:0], id)
		view.Hide = memtable.AppendHidden(view.Hide[:0], hide)
		reader.Open(j.Generation.Buffer, id, view)
		for times, values, ok := reader.Next(); ok; times, values, ok = reader.Next() {
			lane := uint8(compaction.NumericLane)
			if !values.Kind.Numeric() || values.Kind == codec.Float && mayHold(blobs, id, times) {
				lane = compaction.BlobLane
			}
			w := &lanes[lane]
			if w.Writer == nil {
				meta := segfmt.Meta{Lane: lane, MinSeq: min(j.Generation.Base+1, j.Seq), MaxSeq: j.Seq, Applied: j.Seq}
				if w.Writer, err = j.Tree.Create(meta, encoding); err != nil {
					return nil, nil, err
				}
			}
			if w.series != id {
				w.series = id
				w.Series(entry)
				ids.Add(id)
			}
			w.Append(times, values)
			if w.Err() != nil {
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
