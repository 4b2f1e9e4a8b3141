package flush_test

import (
	"errors"
	"syscall"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/flush"
	"github.com/tsink/tsink-go/tsink/internal/partstest"
)

func job(s *partstest.Store) flush.Job {
	g, seq := s.Table.Active(), s.Table.Newest()
	return flush.Job{Config: s.Config, Tree: s.Manifest.Tree(), Names: s.Index.Registry, Generation: g, Seq: seq, Deletes: s.Table.DeletesOf(g, seq)}
}

func TestAFlushLeavesOutWhatItsDeletesHide(t *testing.T) {
	s := partstest.Open(t, config.Config{})
	s.Write("kept", 0, 100, 1)
	s.Write("gone", 0, 100, 1)
	s.Delete("gone", 0, 99)
	s.Delete("kept", 0, 59)
	j := job(s)
	var saved *roaring64.Bitmap
	j.Save = func(ids *roaring64.Bitmap) error { saved = ids; return nil }
	edit, err := j.Run(t.Context())
	partstest.Must(t, err)
	if len(edit.Add) != 1 || edit.Add[0].Points != 40 || len(edit.Tombstones) != 2 || edit.Flushed != 4 || saved.GetCardinality() != 1 {
		t.Errorf("got %+v and series %v", edit, saved)
	}
}

func TestAFailedFlushLeavesNoSegment(t *testing.T) {
	s := partstest.Open(t, config.Config{})
	s.Write("m", 0, 100, 1)
	j := job(s)
	j.Save = func(*roaring64.Bitmap) error { return syscall.EIO }
	if _, err := j.Run(t.Context()); !errors.Is(err, syscall.EIO) {
		t.Errorf("got %v", err)
	}
	if left, err := vfs.DiskUsage(s.Disk, "/store/lane_numeric"); left > 0 || err != nil {
		t.Errorf("%d bytes are left; error %v", left, err)
	}
}
