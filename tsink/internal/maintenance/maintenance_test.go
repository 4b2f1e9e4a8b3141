package maintenance_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/internal/commit"
	"github.com/tsink/tsink-go/tsink/internal/compact"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/maintenance"
	"github.com/tsink/tsink-go/tsink/internal/partstest"
	"github.com/tsink/tsink-go/tsink/internal/rollup"
)

func open(t *testing.T, cfg config.Config) (*partstest.Store, *maintenance.Runner) {
	s := partstest.Open(t, cfg)
	rollups, err := rollup.Open(s.Config, s.Manifest, &s.Report)
	partstest.Must(t, err)
	rollups.Scanner = s.Scanner
	r := &maintenance.Runner{Parts: s.Parts, Committer: s.Committer, Compactor: compact.New(s.Config, s.Manifest), Rollups: rollups, Expirer: s.Expirer()}
	r.Register(s.Jobs)
	return s, r
}

func TestWritesWaitFromADeepBacklogUntilItIsMerged(t *testing.T) {
	s, r := open(t, config.Config{WriteTimeout: time.Nanosecond})
	var err error
	flushes := int64(0)
	for ; err == nil && flushes < 100; flushes++ {
		_, err = s.TryWrite(t.Context(), "m", flushes, flushes+1, 1)
		s.Flush()
	}
	if !errors.Is(err, errs.ErrOverloaded) || flushes < 20 {
		t.Fatalf("after %d flushes: %v", flushes, err)
	}
	partstest.Must(t, r.RunDue(t.Context()))
	s.Write("m", 0, 1, 1)
}

func TestADeletedSeriesTakesANewTypeButNotUnderAReader(t *testing.T) {
	s, _ := open(t, config.Config{})
	s.Write("m", 0, 10, 1)
	s.Flush()
	retyped := func() bool {
		result, err := s.Committer.Write(t.Context(), func(b *commit.Batch) { b.Row(0, "m", nil, 20, &commit.Value{Kind: codec.String}) })
		partstest.Must(t, err)
		return result.Stored == 1
	}
	reader, err := s.Scanner.Open(t.Context(), s.Request("m"))
	partstest.Must(t, err)
	if retyped() {
		t.Error("a series with points has lost its type")
	}
	if s.Delete("m", 0, 9); retyped() {
		t.Error("a series has lost its type while a reader sees its points")
	}
	if partstest.Must(t, reader.Close(nil)); !retyped() {
		t.Fatal("an empty series keeps its type")
	}
	after, err := s.Crash(config.Config{})
	if err != nil || !slices.Equal(after.Times("m"), []int64{20}) {
		t.Errorf("after a crash: error %v", err)
	}
}
