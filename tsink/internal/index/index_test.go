package index_test

import (
	"errors"
	"testing"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/partstest"
)

func refused(t *testing.T, s *partstest.Store, metric string) bool {
	t.Helper()
	result, err := s.TryWrite(t.Context(), metric, 0, 1, 1)
	partstest.Must(t, err)
	return len(result.Refused) > 0 && errors.Is(result.Refused[0].Err, registry.ErrSeriesLimit)
}

func TestAnEmptySeriesCountsAgainOnceItIsWritten(t *testing.T) {
	s := partstest.Open(t, config.Config{SeriesLimit: 2})
	if refused(t, s, "a") || refused(t, s, "b") || !refused(t, s, "c") {
		t.Fatal("the limit is not 2")
	}
	s.Committer.BetweenWrites(s.Index.Limiter.BeginRecount)
	s.Write("b", 0, 1, 1) // after the count has found it empty
	all, err := s.Index.All()
	partstest.Must(t, err)
	s.Index.Limiter.EndRecount(all)
	if refused(t, s, "c") || !refused(t, s, "a") || refused(t, s, "b") {
		t.Error("c should have taken the place of a")
	}
}

func TestASeriesIsActiveForFifteenToThirtyMinutes(t *testing.T) {
	s := partstest.Open(t, config.Config{ActiveSeriesLimit: 1})
	s.Write("a", 0, 1, 1)
	if s.Now.Add(15*60 - 1); !refused(t, s, "b") {
		t.Error("a was idle too soon")
	}
	if s.Now.Add(15*60 + 1); refused(t, s, "b") || !refused(t, s, "a") {
		t.Error("b should have taken the place of a")
	}
}

func TestALostIndexIsRebuiltFromTheSegments(t *testing.T) {
	s := partstest.Open(t, config.Config{})
	s.Write("m", 0, 3, 1)
	s.Flush()
	partstest.Must(t, errors.Join(s.Disk.Remove("/store/series_index.bin"), s.Disk.SyncDir("/store")))
	after, err := s.Crash(config.Config{})
	if err != nil || len(after.Times("m")) != 3 || len(after.Report.Actions) != 1 {
		t.Errorf("did %q; error %v", after.Report.Actions, err)
	}
}
