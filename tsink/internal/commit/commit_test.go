package commit_test

import (
	"errors"
	"math"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/internal/commit"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/partstest"
)

func TestAReplayGivesBackWritesAndDeletesInOrder(t *testing.T) {
	s := partstest.Open(t, config.Config{})
	s.Write("m", 0, 4, 1)
	s.Flush()
	s.Delete("m", 1, 2)
	s.Write("m", 2, 3, 1)
	after, err := s.Crash(config.Config{})
	partstest.Must(t, err)
	if got := after.Times("m"); !slices.Equal(got, []int64{0, 2, 3}) || after.Report.Records != 2 {
		t.Errorf("got %v from %d records", got, after.Report.Records)
	}
}

func TestALogThatIsGoneIsNoEmptyLog(t *testing.T) {
	s := partstest.Open(t, config.Config{})
	s.Write("m", 0, 4, 1)
	partstest.Must(t, errors.Join(vfs.RemoveAll(s.Disk, "/store/wal"), s.Disk.SyncDir("/store")))
	if _, err := s.Crash(config.Config{}); !errors.Is(err, errs.ErrCorrupt) || s.Committer.Log.Verify() == nil {
		t.Errorf("got %v", err)
	}
	salvaged, err := s.Crash(config.Config{Salvage: true})
	if err != nil || len(salvaged.Report.Lost) != 1 {
		t.Fatalf("lost %v; error %v", salvaged.Report.Lost, err)
	}
	_, err = salvaged.Crash(config.Config{})
	partstest.Must(t, err)
}

func TestPressureHoldsWritesButNoDelete(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := partstest.Open(t, config.Config{})
		s.Write("m", 0, 4, 1)
		relieved := false
		s.Committer.SetPressure(commit.Pressure{Backlog: true, LogRoom: math.MaxInt64, Relieve: func() { relieved = true }})
		if _, err := s.TryWrite(t.Context(), "m", 4, 5, 1); !errors.Is(err, errs.ErrOverloaded) || !relieved {
			t.Errorf("got %v; asked for relief: %t", err, relieved)
		}
		s.Delete("m", 0, 2)

		done := make(chan error)
		go func() {
			_, err := s.TryWrite(t.Context(), "m", 4, 5, 1)
			done <- err
		}()
		synctest.Wait()
		s.Committer.SetPressure(commit.Pressure{LogRoom: math.MaxInt64})
		if err := <-done; err != nil || !slices.Equal(s.Times("m"), []int64{3, 4}) {
			t.Errorf("got %v; error %v", s.Times("m"), err)
		}
	})
}
