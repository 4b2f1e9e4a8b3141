package compaction_test

import (
	"context"
	"errors"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/segfmt"
)

var chunksOf100 = segfmt.Encoding{ChunkPoints: 100}

type fixture struct {
	*compaction.Tree
	t   *testing.T
	seq uint64
}

func openTree(t *testing.T, fs vfs.FS, dir string) *fixture {
	tree, err := compaction.Open(dir, compaction.Options{FS: fs})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(tree.Close)
	return &fixture{Tree: tree, t: t}
}

// flush adds a segment in which series 1 has its sequence as the value in [from, to).
func (f *fixture) flush(from, to int64) {
	f.seq++
	w, err := f.Create(segfmt.Meta{MinSeq: f.seq, MaxSeq: f.seq, Applied: f.seq}, chunksOf100)
	if err != nil {
		f.t.Fatal(err)
	}
	w.Series(registry.Entry{ID: 1, Identity: registry.Identity{Metric: "m"}})
	for t := from; t < to; t++ {
		w.Append([]int64{t}, codec.Column{Kind: codec.Int, Bits: []uint64{f.seq}})
	}
	m, err := w.Finish()
	if err = errors.Join(err, f.Commit(compaction.Edit{Add: []segfmt.Manifest{m}, Flushed: f.seq})); err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) run(job compaction.Job, pace func()) compaction.Outcome {
	out, err := f.Run(context.Background(), job, chunksOf100, pace)
	if err != nil {
		f.t.Fatal(err)
	}
	return out
}

// census counts the points of series 1 by value.
func census(t *testing.T, v *compaction.Version) (counts [4]int) {
	var m compaction.Merger
	m.Use(v.Segments)
	for m.Start(1, math.MinInt64, math.MaxInt64, v.Tombstones.Of(nil, 1)); m.Next(); {
		_, values, err := m.Points()
		if err != nil {
			t.Fatal(err)
		}
		for _, v := range values.Bits {
			counts[v]++
		}
	}
	if m.Err() != nil {
		t.Fatal(m.Err())
	}
	return counts
}

func TestAMergeCopiesUntouchedChunksAndDropsItsTombstones(t *testing.T) {
	fs := vfs.NewMem()
	f := openTree(t, fs, "/")
	f.flush(0, 1000)
	f.flush(150, 160)
	hide := &compaction.Tombstone{Series: roaring64.BitmapOf(1), Min: 155, Max: 204, Seq: 3}
	if err := f.Commit(compaction.Edit{Tombstones: []*compaction.Tombstone{hide}, Flushed: 3}); err != nil {
		t.Fatal(err)
	}
	before := f.Acquire()
	out := f.run(compaction.Job{Inputs: []uint64{1, 2}, Level: 2, Step: 500}, nil)
	after := f.Acquire()
	defer after.Release()
	for _, v := range []*compaction.Version{before, after} {
		if got := census(t, v); got != [4]int{1: 945, 2: 5} {
			t.Errorf("got %v", got)
		}
	}
	if out.CopiedChunks != 8 || len(out.Outputs) != 2 || out.Outputs[1].MinTime != 500 || len(after.Tombstones.All()) != 0 {
		t.Errorf("%+v with %d tombstones", out, len(after.Tombstones.All()))
	}
	held, _ := fs.List("/lane_numeric/L0")
	before.Release()
	if released, _ := fs.List("/lane_numeric/L0"); len(held) != 2 || len(released) != 0 {
		t.Errorf("inputs while held: %v; afterwards: %v", held, released)
	}
}

func TestOpenFinishesAReplacementWhoseMarkerIsDurable(t *testing.T) {
	fs := vfs.NewMem()
	f := openTree(t, fs, "/")
	f.flush(0, 300)
	f.flush(200, 400)
	var states []*vfs.Mem
	var marked []bool
	fs.SetHook(func(op vfs.Op) error {
		states = append(states, fs.Crash(vfs.LoseUnsynced, 0))
		names, _ := states[len(states)-1].List("/lane_numeric/.compaction-replacements")
		marked = append(marked, slices.Contains(marked, true) || slices.ContainsFunc(names, func(n string) bool { return strings.HasPrefix(n, "replace-") }))
		return nil
	})
	f.run(compaction.Job{Inputs: []uint64{1, 2}, Level: 1}, nil)
	fs.SetHook(nil)
	for i, state := range states {
		v := openTree(t, state, "/").Acquire()
		left, _ := state.List("/lane_numeric/.compaction-replacements")
		if census(t, v) != [4]int{1: 200, 2: 200} || (len(v.Segments) == 1) != marked[i] || len(left) > 0 {
			t.Fatalf("state %d: %d segments, marked %v, left %v", i, len(v.Segments), marked[i], left)
		}
		v.Release()
	}
	if marked[0] || !marked[len(marked)-1] {
		t.Error("the marker was not seen to appear")
	}
}

func TestTheMemoryOfAMergeDoesNotGrowWithItsInput(t *testing.T) {
	peak := func(points int64) (most uint64) {
		f := openTree(t, vfs.OS(), t.TempDir())
		f.flush(0, points)
		f.flush(1, points)
		f.run(compaction.Job{Inputs: []uint64{1, 2}, Level: 1}, func() {
			var m runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&m)
			most = max(most, m.HeapAlloc)
		})
		return most
	}
	// The points of the larger take 16 MB more when decoded.
	if small, large := peak(300_000), peak(800_000); small == 0 || large > small+2<<20 {
		t.Errorf("%d bytes for the smaller, %d for the larger", small, large)
	}
}

func TestWhatNoListCouldHoldIsRefused(t *testing.T) {
	f := openTree(t, vfs.NewMem(), "/")
	f.flush(0, 10)
	for _, job := range []compaction.Job{{Level: compaction.TopLevel + 1}, {Step: -3}} {
		job.Inputs = []uint64{1}
		if _, err := f.Run(context.Background(), job, chunksOf100, nil); err == nil {
			t.Errorf("%+v was run", job)
		}
	}
	for _, m := range []segfmt.Meta{{Level: compaction.TopLevel + 1}, {Lane: compaction.BlobLane + 1}} {
		if _, err := f.Create(m, chunksOf100); err == nil {
			t.Errorf("%+v was created", m)
		}
		if f.Commit(compaction.Edit{Add: []segfmt.Manifest{{Meta: m}}}) == nil {
			t.Errorf("%+v was committed", m)
		}
	}
}

func TestTheDeletesOfOneCommitShareAFile(t *testing.T) {
	fs := vfs.NewMem()
	f := openTree(t, fs, "/")
	f.flush(0, 2000)
	for round := range 3 {
		var e compaction.Edit
		for range 300 {
			f.seq++
			e.Tombstones = append(e.Tombstones, &compaction.Tombstone{Series: roaring64.BitmapOf(1), Min: int64(f.seq), Max: int64(f.seq), Seq: f.seq})
		}
		written := 0
		fs.SetHook(func(op vfs.Op) error {
			if op.Kind == vfs.OpCreate && strings.Contains(op.Path, "tombstones") {
				written++
			}
			return nil
		})
		if err := f.Commit(e); err != nil || written != 1 {
			t.Fatalf("commit %d wrote %d files: %v", round, written, err)
		}
		if round > 0 {
			f.Close()
			f.Tree = openTree(t, fs, "/").Tree
		}
	}
	v := f.Acquire()
	defer v.Release()
	if left := census(t, v)[1]; left != 1100 {
		t.Errorf("%d points are left, want 1100", left)
	}
}
