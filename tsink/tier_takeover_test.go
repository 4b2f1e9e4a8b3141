package tsink_test

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tiering/buckettest"
	"github.com/tsink/tsink-go/tsink"
)

// inAllTiers returns a store with a mirrored, a warm and a cold segment.
func inAllTiers(t *testing.T) (*tiered, []string) {
	s := newTiered(t, true)
	s.put("a", epoch, 1, epoch-2*day, 2)
	s.put("b", epoch, 3, epoch-20*day, 4)
	s.sync()
	return s, s.lines(s.DB)
}

func (s *tiered) tryTakeOver() error { return tsink.TakeOver(ctx, "/new", s.options()...) }

func (s *tiered) wantWriterAt(dir string, want []string) {
	s.t.Helper()
	db, err := tsink.Open(dir, s.options(tsink.MustExist())...)
	s.must(err)
	s.expectIn(db, want...)
	s.must(errors.Join(db.SyncTiers(ctx), db.Close()))
	s.wantError(s.SyncTiers(ctx), tsink.ErrSecondWriter)
}

func TestTakeOverThatFailsAtAnyStepLeavesTheWriterInPlace(t *testing.T) {
	t.Parallel()
	base, want := inAllTiers(t)
	for _, fault := range []error{errRefused, errors.Join(buckettest.ErrLostAnswer, errRefused), syscall.EIO} {
		for at, left := 0, -1; left < 0; at++ {
			s := base.clone()
			left = at
			countDown := func() error {
				if left--; left == -1 {
					return fault
				}
				return nil
			}
			if errors.Is(fault, syscall.EIO) {
				s.fs.SetHook(func(vfs.Op) error { return countDown() })
			} else {
				s.setHook(func(buckettest.Request) error { return countDown() })
			}
			err := s.tryTakeOver()
			s.fs.SetHook(nil)
			if s.setHook(nil); err != nil {
				if refused := s.SyncTiers(ctx); refused != nil {
					t.Fatalf("after %v, the writer gets %v", err, refused)
				}
				s.must(s.tryTakeOver())
			}
			s.wantWriterAt("/new", want)
			s.must(s.Close())
		}
	}
}

func TestTakeOverNeedsEveryBucketAndIntactMirrors(t *testing.T) {
	s, want := inAllTiers(t)
	for _, folder := range bucketFolders {
		mount := s.unmount(folder)
		s.wantUnavailable(s.tryTakeOver())
		mount()
		s.sync()
	}
	keys, err := s.warm.List(ctx, "hot/")
	s.must(err)
	intact, err := vfs.ReadFile(s.remote, "/first/"+keys[0])
	s.must(errors.Join(err, vfs.WriteFile(s.remote, "/first/"+keys[0], make([]byte, len(intact)))))
	s.wantUnavailable(s.tryTakeOver())
	s.sync()
	s.must(errors.Join(vfs.WriteFile(s.remote, "/first/"+keys[0], intact), s.tryTakeOver()))
	s.wantWriterAt("/new", want)
}

func TestTakeOverNeedsAColdBucketThatIsStillEmpty(t *testing.T) {
	s := newTiered(t, true)
	s.sync()
	mount := s.unmount("/second")
	s.wantUnavailable(s.tryTakeOver())
	mount()
	s.sync()
}

func TestTakeOverKeepsWhatTheWriterCommitsMeanwhile(t *testing.T) {
	for _, change := range []func(*tiered){
		func(s *tiered) { s.delete(query("a")) },
		func(s *tiered) { s.put("c", epoch, 1); s.flush() },
	} {
		s, _ := inAllTiers(t)
		s.setHook(func(r buckettest.Request) error {
			if strings.HasPrefix(r.Key, "hot/") {
				s.setHook(nil)
				change(s)
				s.maintain()
			}
			return nil
		})
		s.must(s.tryTakeOver())
		s.wantWriterAt("/new", s.lines(s.DB))
	}
}

func TestTakeOverThatLosesPowerAtItsCommitIsFinishedByASecondRun(t *testing.T) {
	for _, state := range []string{"committed", "not committed", "overtaken"} {
		s, want := inAllTiers(t)
		var disk *vfs.Mem
		s.setHook(func(r buckettest.Request) error {
			if r.Verb == "Swap" && r.Key == "segment_catalog.bin" {
				if disk = s.fs.Crash(vfs.LoseUnsynced, 0); state != "committed" {
					return errRefused
				}
			}
			return nil
		})
		_ = s.tryTakeOver() // the process is gone
		s.setHook(nil)
		s.opts = append(s.opts, tsink.WithFS(disk))
		if state == "overtaken" {
			s.delete(query("a"))
			s.maintain()
			s.wantError(s.tryTakeOver(), tsink.ErrSecondWriter)
			s.sync()
			continue
		}
		s.must(s.tryTakeOver())
		s.wantWriterAt("/new", want)
	}
}
