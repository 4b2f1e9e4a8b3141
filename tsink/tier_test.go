package tsink_test

import (
	"fmt"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tiering/buckettest"
	"github.com/tsink/tsink-go/tsink"
)

func TestPointsPassThroughTheTiersByAge(t *testing.T) {
	s := newTiered(t, false)
	want := s.history()
	before := s.Stats().DiskBytes
	s.maintain()
	s.wantPoints(2*24, 2*9*24, 2*10*24)
	if after := s.Stats().DiskBytes; after >= before {
		t.Errorf("the disk went from %d to %d bytes", before, after)
	}
	s.inEveryState(func() { s.expect(all, want...) })

	s.now.Add(11 * day)
	s.maintain()
	s.wantPoints(0, 0, 2*20*24)
	s.now.Add(hour)
	s.maintain()
	if s.expect(all, want...); s.stored() != s.Stats().Tier.Cold.Segments {
		t.Errorf("the buckets hold %d segments for %+v", s.stored(), s.Stats().Tier)
	}
}

func TestLastWriteWinsAcrossTiers(t *testing.T) {
	s := newTiered(t, false)
	for i, age := range []int64{0, 0, 20 * day, 0} {
		s.put("m", epoch-2*day, int64(i))
		s.now.Add(age)
		for _, step := range []func(){s.flush, s.compact, s.sync} {
			step()
			s.expect(all, fmt.Sprintf("m %d=%d", epoch-2*day, i))
		}
	}
}

func TestHotWorkMakesNoRequest(t *testing.T) {
	s := newTiered(t, false, tsink.WithRetention(19*24*time.Hour))
	s.fill("a", epoch-18*day, hour, 18*24)
	s.fill("b", epoch-18*day, hour, 18*24)
	s.must(s.Insert(ctx, []tsink.Row{row("text", epoch-5*day, tsink.String("x"))}))
	s.sync()
	s.setHook(func(r buckettest.Request) error {
		t.Errorf("request %v", r)
		return errRefused
	})
	s.maintain()
	s.reopen()
	s.delete(query("b"))
	s.must(s.Insert(ctx, []tsink.Row{row("a", epoch-5*day, tsink.Int(1)), row("f", epoch-5*day, tsink.Float(1))}))
	s.inEveryState(func() {
		if n := s.count(hotWindow); n != 24 || s.Stats().Tier.SegmentsSkipped == 0 {
			t.Errorf("%d hot points, with %+v", n, s.Stats().Tier)
		}
		if n := s.count(query("f")) + s.count(tsink.Query{Metric: "a", Limit: 1, Descending: true}); n != 2 {
			t.Errorf("%d points of a local series and a latest one", n)
		}
	})
	s.now.Add(10 * day)
	s.compact()
	if tier := s.Stats().Tier; tier.Cold.Segments > 0 || tier.Requests > 0 {
		t.Errorf("after the cold tier expired: %+v", tier)
	}
}

func TestUnreachableBucketFailsOnlyWhatNeedsIt(t *testing.T) {
	for name, fault := range map[string]error{"refusing": errRefused, "hanging": buckettest.ErrHang} {
		t.Run(name, func(t *testing.T) {
			s := newTiered(t, false)
			want := s.history()
			s.sync()
			impatient := s.config
			impatient.Timeout = 20 * time.Millisecond
			s.reopen(tsink.WithTiering(impatient))
			s.fail(fault)
			_, err := dump(s.DB, all)
			s.wantError(err, tsink.ErrUnavailable)
			for range 5 {
				s.wantError(s.Maintain(ctx), tsink.ErrUnavailable)
			}
			s.put("a", epoch-hour, (epoch-hour)*(epoch-hour)%1009)
			s.compact()
			if h := s.Stats().Health; s.count(hotWindow) != 48 || h.Healthy || h.RefusingWrites || h.Quarantined > 0 {
				t.Errorf("health is %+v", h)
			}
			s.setHook(nil)
			s.reopen()
			s.sync()
			s.expect(all, want...)
		})
	}
}

func TestColdBucketThatFailsHoldsUpNeitherWarmMovesNorDeletes(t *testing.T) {
	s := newTiered(t, false)
	s.history()
	s.sync()
	s.cold.SetHook(func(buckettest.Request) error { return errRefused })
	s.delete(query("b"))
	s.now.Add(9*day + hour)
	s.wantError(s.SyncTiers(ctx), tsink.ErrUnavailable)
	s.setHook(nil)
	s.expectIn(s.replica(), s.lines(s.DB)...)
}

func TestNothingWaitsForAHangingUpload(t *testing.T) {
	s := tiersOn(vfs.NewMem(), true)
	s.config.Timeout, s.config.Interval = time.Hour, time.Millisecond
	uploading := make(chan struct{})
	signal := sync.OnceFunc(func() { close(uploading) })
	s.setHook(func(r buckettest.Request) error {
		if r.Verb != "Put" {
			return nil
		}
		signal()
		return buckettest.ErrHang
	})
	s.store = newLiveStore(t, tsink.WithTiering(s.config))
	want := s.history()
	<-uploading
	s.put("c", epoch, 1)
	s.delete(query("c"))
	s.compact()
	s.expect(all, want...)
	s.must(s.Close())
}

func TestStoreOpensWithoutItsBucket(t *testing.T) {
	s := newTiered(t, false)
	want := s.history()
	s.sync()
	s.opts = []tsink.Option{tsink.WithManualMaintenance()}
	s.reopen()
	s.delete(query("b"))
	s.compact()
	s.must(s.Health())
	if _, err := dump(s.DB, all); err == nil || !strings.Contains(err.Error(), "WithTiering") || s.count(hotWindow) != 24 {
		t.Fatalf("got %v", err)
	}
	s.wantError(s.Health(), tsink.ErrUnavailable)
	s.must(s.Close())
	_, err := tsink.Open(dir, s.options(tsink.WithDiskLimit(1<<30))...)
	s.wantError(err, tsink.ErrInvalid)
	s.open(tsink.WithTiering(s.config))
	s.sync()
	s.expect(all, want[0])
}

func TestDeletesAndRetentionFreeTheBucket(t *testing.T) {
	s := newTiered(t, false, tsink.WithRetention(30*24*time.Hour))
	want := s.history()
	s.sync()
	s.delete(query("b"))
	s.flush()
	s.maintain()
	if tier := s.Stats().Tier; tier.Cold.Points != 2*10*24 {
		t.Errorf("a fresh delete was carried out at once: %+v", tier)
	}
	s.now.Add(6 * hour)
	s.maintain()
	if tier := s.Stats().Tier; tier.Cold.Points != 10*24 || tier.Warm.Points < 9*24 || tier.Warm.Points > 10*24 {
		t.Errorf("six hours on: %+v", tier)
	}
	s.expect(all, want[0])
	for _, wait := range []int64{32 * day, day, hour} { // the day is the grace period
		s.now.Add(wait)
		s.maintain()
	}
	if s.wantPoints(0, 0, 0); s.stored() > 0 {
		t.Errorf("%d segments outlive the retention", s.stored())
	}
}

func TestObjectsOutliveTheQueriesThatUseThem(t *testing.T) {
	s := newTiered(t, false)
	s.history()
	s.sync()
	points := 0
	for series, err := range s.Select(ctx, all) {
		s.must(err)
		points += series.Len()
		s.delete(query(`{__name__=~".+"}`))
		s.sync()
		s.now.Add(hour)
		if s.sync(); s.stored() != 2 {
			t.Fatalf("%d segments are left under a query", s.stored())
		}
	}
	if s.sync(); points != 2*20*24 || s.stored() > 0 {
		t.Errorf("read %d points, and left %d segments", points, s.stored())
	}
}

func TestDamagedSegmentStaysAndTheRestMoves(t *testing.T) {
	s := newTiered(t, false)
	s.put("a", epoch-2*day, 1)
	s.flush()
	s.must(vfs.WriteFile(s.fs, dir+"/lane_numeric/L0/00000001/postings", []byte("damage")))
	s.put("b", epoch-3*day, 1)
	s.sync()
	s.wantPoints(1, 1, 0)
	s.wantError(s.Health(), tsink.ErrQuarantined)
	s.must(s.Close())
}

func TestRepairFindsRemoteSegmentsAfterTheListIsLost(t *testing.T) {
	s := newTiered(t, false)
	s.history()
	s.sync()
	s.delete(within("a", tsink.Before(epoch-15*day)))
	s.maintain()
	want := s.lines(s.DB)
	s.must(s.Close())
	s.must(s.fs.Remove(dir + "/segments.list"))
	if _, err := tsink.Repair(ctx, dir, tsink.WithFS(s.fs)); err == nil || !strings.Contains(err.Error(), "WithTiering") {
		t.Fatalf("a repair without the bucket: %v", err)
	}
	_, err := tsink.Open(dir, s.options()...)
	s.wantError(err, tsink.ErrCorrupt)
	_, err = tsink.Repair(ctx, dir, s.options()...)
	s.must(err)
	s.open()
	s.sync()
	s.expect(all, want...)
}

func TestADeleteThatOnlyTheCatalogKeptHidesNoLaterWrite(t *testing.T) {
	s := newTiered(t, false)
	s.history()
	s.sync()
	s.put("b", epoch, 1)
	s.delete(query("a"))
	s.maintain()
	s.cutPower()
	s.must(s.fs.Remove(dir + "/segments.list"))
	s.must(vfs.RemoveAll(s.fs, dir+"/wal"))
	_, err := tsink.Repair(ctx, dir, s.options()...)
	s.must(err)
	s.open()
	s.put("a", epoch, 7)
	s.flush()
	s.expect(query("a"), fmt.Sprintf("a %d=7", epoch))
	s.compact()
	s.sync()
	s.expect(query("a"), fmt.Sprintf("a %d=7", epoch))
}

func TestLostCatalogIsWrittenAnewButOnlyWhereTheSegmentsAre(t *testing.T) {
	s := newTiered(t, false)
	want := s.history()
	s.sync()
	wrong := tiersOn(vfs.NewMem(), false)
	s.reopen(tsink.WithTiering(wrong.config))
	s.wantError(s.SyncTiers(ctx), tsink.ErrUnavailable)
	if names, _ := wrong.remote.List("/"); len(names) > 0 {
		t.Errorf("the wrong bucket got %q", names)
	}
	s.must(s.warm.Delete(ctx, "segment_catalog.bin"))
	s.reopen()
	s.now.Add(2 * day)
	s.sync()
	s.expectIn(s.replica(), want...)
}

func TestBadTieringIsRefused(t *testing.T) {
	s := newTiered(t, false)
	for _, opts := range [][]tsink.Option{
		{tsink.WithTiering(tsink.Tiering{})},
		{tsink.WithTiering(tsink.Tiering{Bucket: s.warm, Grace: -1})},
		{tsink.WithTiering(tsink.Tiering{Bucket: s.warm, MirrorLag: time.Minute})},
		{tsink.WithTiering(tsink.Tiering{Bucket: s.warm, WarmAfter: 2, ColdAfter: 1})},
		{tsink.WithTiering(s.config), tsink.WithDiskLimit(1 << 30)},
	} {
		_, err := tsink.Open("/other", append(opts, tsink.InMemory())...)
		s.wantError(err, tsink.ErrInvalid)
	}
	_, err := tsink.OpenReplica(ctx)
	s.wantError(err, tsink.ErrInvalid)
}

func TestRollupsCoverRemotePoints(t *testing.T) {
	s := newTiered(t, false)
	s.history()
	s.sync()
	s.must(s.AddRollup(ctx, tsink.Rollup{Name: "daily", Selector: "a", Resolution: 24 * time.Hour}))
	s.put("a", epoch-5*day+1, 1)
	s.sync()
	s.reopen()
	s.fail(errRefused)
	var points int64
	for series, err := range s.Aggregate(ctx, query("a"), tsink.Aggregation{Func: tsink.Count, Step: day}) {
		s.must(err)
		for i := range series.Len() {
			points += series.Value(i).Int()
		}
	}
	if points != 20*24+1 {
		t.Errorf("counted %d points", points)
	}
}

func TestAStoreThatWasMadeOnAFullDiskOpensAfterItsFirstRoundOfTiering(t *testing.T) {
	s := newTiered(t, false)
	s.must(s.Close())
	s.fs = vfs.NewMem()
	lists := 0
	s.fs.SetHook(func(op vfs.Op) error {
		if op.Kind == vfs.OpCreate && strings.Contains(op.Path, "segments.list") {
			if lists++; lists == 2 { // the first with the engine's note
				return syscall.ENOSPC
			}
		}
		return nil
	})
	s.open()
	s.maintain()
	s.crash()
	s.put("m", epoch, 1)
}
