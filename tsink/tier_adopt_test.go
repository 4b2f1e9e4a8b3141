package tsink_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
)

func TestLostBucketIsReplacedOnlyOnRequest(t *testing.T) {
	for folder, want := range map[string][]string{
		"/first":  {fmt.Sprintf("a %d=1", epoch), fmt.Sprintf("b %d=4 %d=3", epoch-20*day, epoch)},
		"/second": {fmt.Sprintf("a %d=2 %d=1", epoch-2*day, epoch), fmt.Sprintf("b %d=3", epoch)},
	} {
		s, _ := inAllTiers(t)
		s.must(errors.Join(s.Close(), s.tryTakeOver())) // a successor does not know the first writer's ID
		mount := s.unmount(folder)
		missing, err := tsink.AdoptBuckets(ctx, "/new", tsink.AdoptOptions{}, s.options()...)
		if s.wantUnavailable(err); len(missing) != 1 {
			t.Errorf("missing: %v", missing)
		}
		mount()

		s.must(vfs.RemoveAll(s.remote, folder))
		missing, err = tsink.AdoptBuckets(ctx, "/new", tsink.AdoptOptions{DropMissing: true}, s.options()...)
		if s.must(err); len(missing) != 1 || missing[0].Points != 1 {
			t.Errorf("lost: %v", missing)
		}
		s.expectIn(s.replica(), want...)
		db := s.openAt("/new")
		s.now.Add(20 * day)
		s.must(errors.Join(db.SyncTiers(ctx), db.Health()))
		s.expectIn(db, want...)
	}
}

func TestNewNodeGoesOnWithoutALostColdBucketOnlyOnRequest(t *testing.T) {
	s, _ := inAllTiers(t)
	mount := s.unmount("/second")
	_, err := tsink.AdoptBuckets(ctx, "/new", tsink.AdoptOptions{}, s.options()...)
	s.wantUnavailable(err)
	mount()
	s.sync()
	s.must(vfs.RemoveAll(s.remote, "/second"))
	lost, err := tsink.AdoptBuckets(ctx, "/new", tsink.AdoptOptions{DropMissing: true}, s.options()...)
	if s.must(err); len(lost) != 1 {
		t.Errorf("lost: %v", lost)
	}
	s.wantWriterAt("/new", []string{fmt.Sprintf("a %d=2 %d=1", epoch-2*day, epoch), fmt.Sprintf("b %d=3", epoch)})
	s.must(s.Close()) // it cannot be verified without its cold segment
}

func TestReplacedColdBucketIsRefusedWhenItComesBack(t *testing.T) {
	s := newTiered(t, false)
	s.sync()
	s.must(errors.Join(s.Close(), s.remote.Rename("/second", "/old")))
	_, err := tsink.AdoptBuckets(ctx, dir, tsink.AdoptOptions{}, s.options()...)
	s.must(err)
	s.open()
	s.sync()
	s.must(errors.Join(s.remote.Rename("/second", "/replacement"), s.remote.Rename("/old", "/second")))
	s.wantUnavailable(s.SyncTiers(ctx))
}

func TestSwappedOrForeignBucketsAreNotAdopted(t *testing.T) {
	s, want := inAllTiers(t)
	other, _ := inAllTiers(t)
	s.must(s.Close())
	for wrong, refusal := range map[tsink.Tiering]error{
		{Bucket: s.cold, ColdBucket: s.warm}:     tsink.ErrUnavailable,
		{Bucket: s.warm, ColdBucket: other.cold}: tsink.ErrSecondWriter,
		{Bucket: other.warm, ColdBucket: s.cold}: tsink.ErrSecondWriter,
	} {
		_, err := tsink.AdoptBuckets(ctx, dir, tsink.AdoptOptions{DropMissing: true}, s.options(tsink.WithTiering(wrong))...)
		s.wantError(err, refusal)
	}
	s.open()
	s.sync()
	s.expect(all, want...)
}
