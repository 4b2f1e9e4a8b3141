package maintenance_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/internal/commit"
	"github.com/tsink/tsink-go/tsink/internal/compact"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/maintenance"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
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

func writeString(ctx context.Context, s *partstest.Store) (stored bool, err error) {
	result, err := s.Committer.Write(ctx, func(b *commit.Batch) { b.Row(0, "m", nil, 20, &commit.Value{Kind: codec.String}) })
	return result.Stored == 1, err
}

func TestRowsOfATypeThatAReaderHoldsUpFlushOnce(t *testing.T) {
	s, _ := open(t, config.Config{})
	s.Write("m", 0, 10, 1)
	reader, err := s.Scanner.Open(t.Context(), s.Request("m"))
	partstest.Must(t, err)
	s.Delete("m", 0, 9)
	for i := range int64(3) {
		s.Write("other", i, i+1, 1)
		if stored, err := writeString(t.Context(), s); stored || err != nil {
			t.Fatal(stored, err)
		}
	}
	if partstest.Must(t, reader.Close(nil)); s.Committer.Flusher.Work.Runs.Load() != 1 {
		t.Errorf("%d flushes", s.Committer.Flusher.Work.Runs.Load())
	}
}

func TestAWriteBehindAnotherThatWaitsToRetypeEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, r := open(t, config.Config{})
		s.Write("m", 0, 10, 1)
		s.Delete("m", 0, 9)
		var first sync.WaitGroup
		partstest.Must(t, r.Exclusive(t.Context(), func(context.Context) error { // as a long merge does
			first.Go(func() { _, _ = writeString(t.Context(), s) })
			synctest.Wait()
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			start := time.Now()
			if _, err := writeString(ctx, s); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != time.Second {
				t.Errorf("after %s: %v", time.Since(start), err)
			}
			return nil
		}))
		first.Wait()
	})
}

func TestARollupReadsWhatIsFlushedDuringARoundBeforeItIsMerged(t *testing.T) {
	s, r := open(t, config.Config{})
	partstest.Must(t, r.Rollups.Add(manifest.RollupPolicy{Name: "r", Selector: "{}", Resolution: 10 * time.Second, Funcs: []string{"sum"}}))
	var buckets int64
	flush := func() {
		s.Write("m", 10*buckets, 10*buckets+10, 1)
		s.Flush()
		buckets++
	}
	for range 11 {
		flush()
	}
	merges := r.Compactor.Work.Runs.Load
	r.Compactor.Changed = func() {
		if merges() <= 8 {
			flush()
		}
	}
	for range 3 {
		partstest.Must(t, r.Job.Run(t.Context()))
	}
	if got := r.Rollups.Buckets.Load(); got != buckets {
		t.Errorf("%d buckets were counted for %d", got, buckets)
	}
}

func TestARollupThatFailsHoldsUpNeitherMergesNorWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, r := open(t, config.Config{})
		partstest.Must(t, r.Rollups.Add(manifest.RollupPolicy{Name: "r", Selector: "{}", Resolution: time.Hour, Funcs: []string{"sum"}}))
		broken := errors.New("broken")
		s.Disk.SetHook(func(op vfs.Op) error {
			if op.Kind == vfs.OpMkdir && strings.Contains(op.Path, "rollups") {
				return broken
			}
			return nil
		})
		s.Jobs.Start()
		const flushes = 200
		for i := range int64(flushes) {
			s.Write("m", i, i+1, 1)
			s.Flush()
			time.Sleep(100 * time.Millisecond)
		}
		synctest.Wait()
		stalls, passes := s.Committer.Counters.Stalls.Load(), r.Rollups.Work.Runs.Load()
		if err := s.Jobs.Health(); stalls > 0 || passes > flushes/4 || !errors.Is(err, broken) {
			t.Errorf("%d stalls and %d passes; health: %v", stalls, passes, err)
		}
		s.Disk.SetHook(nil)
		time.Sleep(time.Minute)
		if err := s.Jobs.Health(); err != nil || r.Rollups.Buckets.Load() == 0 {
			t.Errorf("%d buckets once it is mended; health: %v", r.Rollups.Buckets.Load(), err)
		}
	})
}

func TestADeleteDuringTheLookForPointsIsNotForgotten(t *testing.T) {
	s, _ := open(t, config.Config{})
	s.Write("m", 0, 10, 1)
	s.Flush()
	var deleted atomic.Bool
	s.Disk.SetHook(func(op vfs.Op) error {
		if !op.Mutates() && strings.Contains(op.Path, "lane_") && deleted.CompareAndSwap(false, true) {
			s.Delete("m", 0, 9)
			s.Committer.Reclaimer.Worth(false, nil) // as any other refused write asks
		}
		return nil
	})
	if stored, err := writeString(t.Context(), s); stored || err != nil || !deleted.Load() {
		t.Fatal(stored, err, deleted.Load())
	}
	if stored, err := writeString(t.Context(), s); !stored {
		t.Errorf("an empty series keeps its type; error %v", err)
	}
}
