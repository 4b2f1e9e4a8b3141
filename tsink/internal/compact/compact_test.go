package compact_test

import (
	"slices"
	"testing"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/compact"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/partstest"
)

// flushes returns a compactor of a store with some flushes of 100 points each.
func flushes(t *testing.T, n int64) (*partstest.Store, *compact.Compactor) {
	s := partstest.Open(t, config.Config{})
	for i := range n {
		s.Write("m", 100*i, 100*i+100, 1)
		s.Flush()
	}
	return s, compact.New(s.Config, s.Manifest)
}

func points(s *partstest.Store) (sizes []int64) {
	v := s.Manifest.Current()
	defer v.Release()
	for _, segment := range v.Segments {
		sizes = append(sizes, segment.Points)
	}
	return sizes
}

func TestJobsLeaveBusyAndLeavingSegmentsAlone(t *testing.T) {
	s, c := flushes(t, 6)
	if c.SetLeaving(map[uint64]bool{1: true}); c.Backlog() != 5 {
		t.Errorf("the backlog is %d", c.Backlog())
	}
	_, err := c.Run(t.Context(), compact.Task{Tree: s.Manifest.Tree(), Full: true, Busy: func(s *compaction.Segment) bool { return s.ID == 6 }}, 0)
	if got := points(s); err != nil || !slices.Equal(got, []int64{100, 400, 100}) {
		t.Errorf("got %v; error %v", got, err)
	}
}

func TestAPurgeMergesNothing(t *testing.T) {
	s, c := flushes(t, 6)
	s.Delete("m", 100, 209)
	s.Flush()
	_, err := c.Run(t.Context(), compact.Task{Tree: s.Manifest.Tree(), PurgeOnly: true, Purge: compact.PurgeUpTo(s.Table.Newest())}, 0)
	if got := points(s); err != nil || !slices.Equal(got, []int64{100, 90, 100, 100, 100}) {
		t.Errorf("got %v; error %v", got, err)
	}
}

func TestUnderADiskLimitNoMergeTakesOverAQuarterOfIt(t *testing.T) {
	s, c := flushes(t, 1)
	for range 30 { // each over all the others
		s.Write("m", 0, 100, 1)
		s.Flush()
	}
	v := s.Manifest.Current()
	s.Config.DiskLimit = 17 * v.Segments[0].Bytes()
	v.Release()
	task := compact.Task{Tree: s.Manifest.Tree(), Full: true}
	for job, ok := c.Next(task); ok; job, ok = c.Next(task) {
		before := c.Source.Bytes.Load()
		partstest.Must(t, c.RunJob(t.Context(), task.Tree, job, nil))
		if took := c.Source.Bytes.Load() - before; took > s.Config.DiskLimit/4 {
			t.Errorf("a merge of %d bytes under a limit of %d", took, s.Config.DiskLimit)
		}
	}
	if got := points(s); len(got) > 8 {
		t.Errorf("%d segments are left", len(got))
	}
}
