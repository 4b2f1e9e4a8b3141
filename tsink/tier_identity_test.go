package tsink_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tiering/buckettest"
	"github.com/tsink/tsink-go/tsink"
)

var bucketFolders = []string{"/first", "/second"}

// unmount leaves an empty folder in place of a bucket. mount fails if anything was written there.
func (s *tiered) unmount(folder string) (mount func()) {
	s.must(errors.Join(s.remote.Rename(folder, folder+".away"), s.remote.Mkdir(folder)))
	return func() {
		s.t.Helper()
		if names, _ := s.remote.List(folder); len(names) > 0 {
			s.t.Fatalf("the empty mount point %s got %q", folder, names)
		}
		s.must(errors.Join(s.remote.Remove(folder), s.remote.Rename(folder+".away", folder)))
	}
}

// asFirstRelease removes the objects that the first release did not write.
func (s *tiered) asFirstRelease() {
	s.must(errors.Join(s.warm.Delete(ctx, "cold_link"), s.cold.Delete(ctx, "cold_id")))
}

func (s *tiered) wantUnavailable(err error) {
	s.t.Helper()
	if !errors.Is(err, tsink.ErrUnavailable) || errors.Is(err, tsink.ErrCorrupt) || errors.Is(err, tsink.ErrQuarantined) {
		s.t.Fatalf("got error %v, want an unavailable bucket and no damage", err)
	}
}

func TestEmptyMountPointIsNotTakenForTheBucket(t *testing.T) {
	for _, folder := range bucketFolders {
		for _, held := range []string{"nothing", "mirror", "segments", "segments of the first release"} {
			for _, restart := range []bool{false, true} {
				t.Run(fmt.Sprintf("%s with %s, restart %t", folder, held, restart), func(t *testing.T) {
					s := newTiered(t, held == "mirror")
					if s.put("c", epoch, 1); held != "nothing" && held != "mirror" {
						s.history()
					}
					if s.sync(); held == "segments of the first release" {
						s.asFirstRelease()
					}
					s.put("late", epoch-30*day, 1, epoch-3*day, 2)
					want := s.lines(s.DB)
					mount := s.unmount(folder)
					if restart {
						s.reopen()
					}
					for range 2 {
						s.wantUnavailable(s.SyncTiers(ctx))
						s.wantUnavailable(s.Health())
					}
					mount()
					s.sync()
					s.must(s.Health())
					s.expect(all, want...)
				})
			}
		}
	}
}

func TestUnmountAtAnyRequestLosesNothing(t *testing.T) {
	t.Parallel()
	base, _, after := busyRound(t)
	for _, folder := range bucketFolders {
		for at, left := 0, -1; left < 0; at++ {
			s := base.clone()
			left = at
			s.setHook(func(buckettest.Request) error {
				if left--; left == -1 {
					s.unmount(folder)
				}
				return nil
			})
			if err := s.SyncTiers(ctx); err != nil {
				s.wantUnavailable(err)
			}
			if s.setHook(nil); left < 0 { // the one request that was under way may have left an object
				s.wantUnavailable(s.SyncTiers(ctx))
				s.must(errors.Join(vfs.RemoveAll(s.remote, folder), s.remote.Rename(folder+".away", folder)))
			}
			s.sync()
			s.expect(all, after...)
			s.must(errors.Join(s.Health(), s.Close()))
		}
	}
}

// clone opens a copy of the store and its buckets.
func (s *tiered) clone() *tiered {
	n := tiersOn(s.remote.Crash(vfs.KeepAll, 0), s.config.Mirror)
	n.store = &store{t: s.t, fs: s.fs.Crash(vfs.KeepAll, 0), opts: []tsink.Option{tsink.WithManualMaintenance(), tsink.WithTiering(n.config)}}
	n.now.Store(s.now.Load())
	n.open()
	return n
}

func TestBucketsInTheWrongRolesAreRefused(t *testing.T) {
	for _, name := range []string{"swapped", "swapped, of the first release", "cold alone", "first alone", "first twice"} {
		t.Run(name, func(t *testing.T) {
			s := newTiered(t, true)
			s.put("a", epoch, 1)
			s.sync()
			wrong := s.config
			switch name {
			case "swapped, of the first release":
				s.asFirstRelease()
				fallthrough
			case "swapped":
				wrong.Bucket, wrong.ColdBucket = s.cold, s.warm
			case "cold alone":
				wrong.Bucket, wrong.ColdBucket = s.cold, nil
			case "first alone":
				wrong.ColdBucket = nil
			case "first twice":
				wrong.ColdBucket = s.warm
			}
			s.reopen(tsink.WithTiering(wrong))
			s.put("a", epoch-30*day, 1)
			s.wantUnavailable(s.SyncTiers(ctx))
			for _, stray := range []string{"/first/cold", "/second/cold", "/second/hot", "/second/segment_catalog.bin"} {
				if _, err := s.remote.Stat(stray); err == nil {
					t.Errorf("%s was written", stray)
				}
			}
			s.reopen()
			s.sync()
			s.wantPoints(1, 0, 1)
		})
	}
}

func TestBucketsOfTheFirstReleaseGainTheirIdentity(t *testing.T) {
	s := newTiered(t, false)
	s.sync()
	s.asFirstRelease()
	s.reopen()
	s.maintain()
	mount := s.unmount("/second")
	s.reopen()
	s.history()
	s.wantUnavailable(s.SyncTiers(ctx))
	mount()
}

func TestColdBucketCanBeAddedLater(t *testing.T) {
	for _, coldAfter := range []time.Duration{0, 240 * time.Hour} {
		s := newTiered(t, false)
		s.reopen(tsink.WithTiering(tsink.Tiering{Bucket: s.warm, WarmAfter: 24 * time.Hour, ColdAfter: coldAfter}))
		want := s.history()
		s.sync()
		if s.reopen(); coldAfter > 0 { // the cold segments have to come along
			s.wantUnavailable(s.SyncTiers(ctx))
			s.must(errors.Join(s.remote.Mkdir("/second"), s.remote.Rename("/first/cold", "/second/cold")))
		}
		s.now.Add(11 * day)
		s.sync()
		s.wantPoints(0, 0, 2*20*24)
		s.expect(all, want...)
	}
}

func TestMissingColdBucketHoldsUpNoWarmMoveAfterARestart(t *testing.T) {
	s := newTiered(t, false)
	s.sync()
	mount := s.unmount("/second")
	s.reopen()
	s.history()
	s.wantUnavailable(s.SyncTiers(ctx))
	s.wantPoints(2*11*24, 2*9*24, 0)
	mount()
}
