package tsink_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/tiering/buckettest"
	"github.com/tsink/tsink-go/tsink"
)

func TestIdleStoreNoticesAMissingBucketAndItsReturn(t *testing.T) {
	for _, folder := range bucketFolders {
		s := newTiered(t, false)
		s.history()
		s.sync()
		mount := s.unmount(folder)
		before := s.Stats().Tier.Requests
		s.now.Add(59)
		if s.maintain(); s.Stats().Tier.Requests != before {
			t.Error("the buckets were probed twice in a minute")
		}
		for _, step := range []func(){func() { s.now.Add(1) }, func() {}, func() { s.reopen() }} {
			step()
			s.wantUnavailable(s.Maintain(ctx))
			s.wantUnavailable(s.Health())
		}
		mount()
		s.maintain()
		s.must(s.Health())
	}
}

func TestReplicaNoticesAMissingBucketAndItsReturn(t *testing.T) {
	for _, folder := range bucketFolders {
		s := newTiered(t, true)
		want := s.history()
		s.sync()
		replica := s.replica()
		mount := s.unmount(folder)
		s.wantUnavailable(replica.SyncTiers(ctx))
		s.wantUnavailable(replica.Health())
		mount()
		s.must(errors.Join(replica.SyncTiers(ctx), replica.Health()))
		s.expectIn(replica, want...)
	}
}

func TestFailedReadShowsInHealthUntilItWorks(t *testing.T) {
	s := newTiered(t, false)
	want := s.history()
	s.sync()
	failRead := func() {
		s.cold.SetHook(func(r buckettest.Request) error {
			if strings.HasSuffix(r.Key, "/chunks") {
				return errRefused
			}
			return nil
		})
		_, err := dump(s.DB, all)
		s.wantUnavailable(err)
		s.wantUnavailable(s.Health())
	}
	failRead()
	s.wantUnavailable(s.Maintain(ctx))
	s.setHook(nil)
	s.maintain()
	s.must(s.Health())

	s.reopen(tsink.ReadOnly()) // which has no rounds
	failRead()
	s.setHook(nil)
	s.expect(all, want...)
	s.must(s.Health())
}

func TestFailedReadOfADeletedSegmentLeavesHealth(t *testing.T) {
	s := newTiered(t, false)
	s.history()
	s.sync()
	s.must(s.remote.Rename("/second/cold", "/elsewhere"))
	_, err := dump(s.DB, all)
	s.wantUnavailable(err)
	s.wantUnavailable(s.Maintain(ctx))
	s.delete(query(`{__name__=~".+"}`))
	s.sync()
	s.must(s.Health())
}

func TestMissingBucketIsNeverDamage(t *testing.T) {
	for _, folder := range bucketFolders {
		s := newTiered(t, false)
		want := s.history()
		s.sync()
		mount := s.unmount(folder)
		_, err := s.Verify(ctx)
		s.wantUnavailable(err)
		_, err = dump(s.DB, all)
		s.wantUnavailable(err)
		s.wantUnavailable(s.Health())
		s.must(s.Close())
		for _, lost := range []string{"", "series_index.bin", "segments.list"} {
			if lost != "" {
				_ = s.fs.Remove(dir + "/" + lost) // a small index may have no such file
			}
			report, err := tsink.Repair(ctx, dir, s.options()...)
			if s.wantUnavailable(err); len(report.Lost) > 0 {
				t.Errorf("without %s and %q, the repair lost %v", folder, lost, report.Lost)
			}
		}
		mount()
		_, err = tsink.Repair(ctx, dir, s.options()...)
		s.must(err)
		s.open()
		s.expect(all, want...)
	}
}
