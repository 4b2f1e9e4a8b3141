package tsink_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
)

var hourly = tsink.Rollup{Name: "hourly", Selector: "m", Resolution: time.Hour, Funcs: []tsink.Func{tsink.Sum, tsink.Increase}}

func (s *store) rollUp() {
	s.t.Helper()
	s.flush()
	s.must(s.Maintain(ctx))
}

func TestLateWritesAndDeletesRedoOnlyTheBucketsTheyTouch(t *testing.T) {
	s := newStore(t)
	s.put("m", 0, 90, 10, 100, hour, 5, hour+10, 120, 2*hour, 121, 3*hour, 122)
	s.must(s.AddRollup(ctx, hourly))
	s.rollUp()
	s.expectAggregate(all, tsink.Aggregation{Func: tsink.Increase, Step: hour}, "m 0=10 3600=120 7200=1 10800=1")
	s.put("m", 5, 1)
	s.delete(within("m", tsink.Between(hour+5, 2*hour)))
	before := s.Stats().Rollup
	check := func() {
		s.expectAggregate(all, tsink.Aggregation{Func: tsink.Sum, Step: hour}, "m 0=191 3600=5 7200=121 10800=122")
	}
	check()
	s.rollUp()
	if after := s.Stats().Rollup; before.BucketsRead != 4 || after.BucketsRead != 6 || after.BucketsWritten-before.BucketsWritten != 2 {
		t.Errorf("before %+v, after %+v", before, after)
	}
	s.inEveryState(check)
}

func TestARollupOutlastsTheRawPoints(t *testing.T) {
	s := newStore(t, tsink.WithRetention(24*time.Hour))
	policy := hourly
	policy.Retention = 10 * 24 * time.Hour
	s.must(s.AddRollup(ctx, policy))
	s.put("m", epoch-2*hour, 1, epoch-2*hour+1, 2, epoch-hour, 4, epoch-1, 8)
	s.rollUp()

	// A late point joins a bucket of which a part has expired, and waits out a stop.
	s.now.Store(epoch + day - 10)
	s.put("m", epoch-5, 16)
	s.now.Add(3 * day)
	s.crash()
	s.must(s.Maintain(ctx))
	sums := tsink.Aggregation{Func: tsink.Sum, Step: hour}
	s.inEveryState(func() {
		s.expectAggregate(all, sums, fmt.Sprintf("m %d=3 %d=28", epoch-2*hour, epoch-hour))
		if metrics, err := s.Metrics(ctx, all); len(metrics) > 0 || err != nil {
			t.Fatalf("listed %v, %v", metrics, err)
		}
	})
	if n := s.Stats().Points; n != 0 {
		t.Fatalf("%d raw points are left", n)
	}

	s.must(s.Snapshot(ctx, "/snap"))
	s.must(errors.Join(s.Close(), vfs.RemoveAll(s.fs, dir), s.fs.Rename("/snap", dir), s.fs.Remove(dir+"/series_index.bin")))
	s.open()
	if _, err := s.Delete(ctx, within("m", tsink.Between(epoch-2, epoch-1))); !errors.Is(err, tsink.ErrSplitsBucket) {
		t.Fatalf("a delete inside an expired bucket gave %v", err)
	}
	s.expectAggregate(all, sums, fmt.Sprintf("m %d=3 %d=28", epoch-2*hour, epoch-hour))
	s.delete(within("m", tsink.Between(epoch-hour, epoch)))
	s.inEveryState(func() { s.expectAggregate(all, sums, fmt.Sprintf("m %d=3", epoch-2*hour)) })

	s.now.Add(7 * day)
	s.expectAggregate(all, sums, "")
	if s.compact(); s.Stats().Series != 0 || s.Stats().Rollup.DiskBytes != 0 {
		t.Errorf("left: %+v", s.Stats())
	}
}

func TestPoliciesAreCheckedStoredAndDropped(t *testing.T) {
	s := newStore(t)
	s.must(errors.Join(s.AddRollup(ctx, hourly), s.AddRollup(ctx, hourly)))
	for _, bad := range []tsink.Rollup{
		{Name: "hourly", Selector: "n", Resolution: time.Hour},
		{Name: "x", Selector: "{", Resolution: time.Hour},
		{Name: "x", Selector: "m", Resolution: 1500 * time.Millisecond},
		{Name: "x", Selector: "m", Resolution: time.Hour, Funcs: []tsink.Func{tsink.Median}},
		{Selector: "m", Resolution: time.Hour},
	} {
		if err := s.AddRollup(ctx, bad); !errors.Is(err, tsink.ErrInvalid) {
			t.Errorf("%+v: %v", bad, err)
		}
	}
	s.put("m", 1, 1)
	s.rollUp()
	if s.crash(); fmt.Sprint(s.Rollups()) != fmt.Sprint([]tsink.Rollup{hourly}) {
		t.Errorf("got %v", s.Rollups())
	}
	s.must(s.DropRollup(ctx, "hourly"))
	if s.crash(); len(s.Rollups()) > 0 || len(s.files(dir+"/rollups")) > 0 || s.DropRollup(ctx, "hourly") == nil {
		t.Errorf("left: %v in %v", s.Rollups(), s.files(dir+"/rollups"))
	}
}

func TestRepairMakesDamagedBucketsAgain(t *testing.T) {
	for _, file := range []string{"chunks", "segments.list"} {
		s := newStore(t)
		s.must(s.AddRollup(ctx, hourly))
		s.fill("m", 0, 1000, 20_000)
		s.rollUp()
		sums := tsink.Aggregation{Func: tsink.Sum, Step: day}
		want, err := s.aggregate(all, sums)
		s.must(errors.Join(err, s.Close()))
		s.flipIn(dir+"/rollups", file)
		_, err = tsink.Repair(ctx, dir, s.options()...)
		s.must(err)
		s.open()
		s.inEveryState(func() { s.expectAggregate(all, sums, want) })
		if s.Stats().Rollup.BucketsRead < 5000 {
			t.Errorf("%s: the rollup is not used", file)
		}
	}
}

func TestExpiryWaitsForARollupThatFailsForAWhile(t *testing.T) {
	s := newStore(t, tsink.WithRetention(24*time.Hour))
	s.must(s.AddRollup(ctx, hourly))
	s.put("m", epoch, 7)
	s.now.Add(3 * day)
	s.fs.SetHook(func(op vfs.Op) error {
		if op.Mutates() && strings.Contains(op.Path, "rollups") {
			return errors.New("the cable is loose")
		}
		return nil
	})
	if s.Maintain(ctx) == nil {
		t.Error("the failure is not reported")
	}
	s.fs.SetHook(nil)
	s.compact()
	s.expectAggregate(all, tsink.Aggregation{Func: tsink.Sum, Step: hour}, fmt.Sprintf("m %d=7", epoch))
}
