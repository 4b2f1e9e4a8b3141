package tsink_test

import (
	"context"
	"errors"
	"io"
	iofs "io/fs"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
)

// before runs then, once, ahead of the first operation of a kind on a path that holds part.
func (s *store) before(kind vfs.OpKind, part string, then func()) {
	var done atomic.Bool
	s.fs.SetHook(func(op vfs.Op) error {
		if op.Kind == kind && strings.Contains(op.Path, part) && done.CompareAndSwap(false, true) {
			then()
		}
		return nil
	})
}

func TestACallThatWaitsForItsTurnEndsWithItsContext(t *testing.T) {
	s := newTiered(t, false)
	s.put("m", epoch, 1)
	giveUp := func(calls map[string]func(context.Context) error) func() {
		return func() {
			for name, call := range calls {
				done := make(chan error, 1)
				go func() { done <- call(cancelled()) }()
				select {
				case err := <-done:
					if !errors.Is(err, context.Canceled) {
						t.Errorf("%s: got %v", name, err)
					}
				case <-time.After(2 * time.Second):
					t.Errorf("%s goes on waiting", name)
				}
			}
		}
	}
	calls := map[string]func(context.Context) error{
		"Compact": s.Compact, "Maintain": s.Maintain, "SyncTiers": s.SyncTiers,
		"AddRollup":  func(ctx context.Context) error { return s.AddRollup(ctx, rollUpAll) },
		"DropRollup": func(ctx context.Context) error { return s.DropRollup(ctx, rollUpAll.Name) },
	}
	s.flush()
	s.before(vfs.OpCreate, ".compaction-replacements", giveUp(calls))
	s.compact()

	calls["Flush"], calls["Snapshot"] = s.Flush, func(ctx context.Context) error { return s.Snapshot(ctx, "/copy") }
	s.put("m", epoch, 2)
	s.before(vfs.OpCreate, "L0", giveUp(calls))
	s.flush()
}

func TestASnapshotThatLosesTheRaceForAFolderLeavesTheWinnerAlone(t *testing.T) {
	s := newStore(t)
	s.put("m", 1, 1)
	s.before(vfs.OpLock, "/copy", func() { s.must(s.Snapshot(ctx, "/copy")) })
	if err := s.Snapshot(ctx, "/copy"); !errors.Is(err, iofs.ErrExist) {
		t.Errorf("got %v, want that the folder is not empty", err)
	}
	s.must(tsink.Restore(ctx, "/copy", "/restored", s.options()...))
}

func TestVerifyTakesNeitherCloseNorADroppedRollupForDamage(t *testing.T) {
	s := newStore(t)
	s.must(s.AddRollup(ctx, rollUpAll))
	s.before(vfs.OpStat, dir, func() { s.must(s.DropRollup(ctx, rollUpAll.Name)) })
	if _, err := s.Verify(ctx); err != nil {
		t.Error(err)
	}
	s.before(vfs.OpStat, dir, func() { s.must(s.Close()) })
	if _, err := s.Verify(ctx); !errors.Is(err, tsink.ErrClosed) {
		t.Errorf("got %v, want ErrClosed", err)
	}
}

func TestAnyFlushThatSucceedsLetsWritesInAgain(t *testing.T) {
	s := newStore(t)
	s.put("m", 1, 1)
	s.fs.SetHook(func(vfs.Op) error { return errors.New("broken") })
	for range 3 {
		if s.Flush(ctx) == nil {
			t.Fatal("the flush succeeded")
		}
	}
	s.fs.SetHook(nil)
	s.must(s.Snapshot(ctx, "/copy"))
	s.must(s.Health())
	s.put("m", 2, 2)
}

func TestADescendingReadOfDeletedPointsEndsWithItsContext(t *testing.T) {
	s := newStore(t, tsink.WithChunkPoints(2))
	s.fill("m", 0, 1, 200)
	s.flush()
	s.delete(query("m"))
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s.before(vfs.OpRead, "chunk_index", cancel)
	if _, _, err := s.Latest(ctx, "m", nil); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestAPanicInALargeFlushMakesTheStoreUnhealthy(t *testing.T) {
	logged, log := io.Pipe()
	defer logged.Close()
	s := newLiveStore(t, tsink.WithFlushPoints(1<<20), tsink.WithLogger(slog.New(slog.NewTextHandler(log, nil))))
	s.fs.SetHook(func(op vfs.Op) error {
		if op.Kind == vfs.OpMkdir && strings.HasSuffix(op.Path, ".tmp") {
			panic("a fault in the file system")
		}
		return nil
	})
	s.fill("a", 0, 1, 1<<19)
	s.fill("b", 0, 1, 1<<19)
	_, err := logged.Read(make([]byte, 1))
	s.must(err)
	if err := s.Health(); !errors.Is(err, tsink.ErrUnhealthy) || !strings.Contains(err.Error(), "a fault in the file system") {
		t.Errorf("the store's health is %v", err)
	}
}
