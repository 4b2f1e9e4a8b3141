package tsink_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
)

func TestADeleteHidesOnlyWhatCameBeforeIt(t *testing.T) {
	s := newStore(t)
	s.put("m", 1, 1, 2, 1, 3, 1)
	s.put("n", 2, 1)
	s.put("other", 2, 1)
	s.flush()
	s.put("m", 2, 2, 4, 2)
	if n := s.delete(within(`{__name__=~"m|n"}`, tsink.Between(2, 5))); n != 2 {
		t.Errorf("deleted from %d series", n)
	}
	s.put("m", 3, 3)
	if _, err := s.Delete(ctx, all); !errors.Is(err, tsink.ErrInvalid) {
		t.Errorf("a delete of everything: %v", err)
	}
	s.inEveryState(func() { s.expect(all, "m 1=1 3=3", "other 2=1") })
	if st := s.Stats(); st.Points != 3 || st.Tombstones != 0 || st.Series != 2 {
		t.Errorf("%d points, %d tombstones and %d series are left", st.Points, st.Tombstones, st.Series)
	}
}

func TestASmallDeleteLeavesTheDiskInTheEnd(t *testing.T) {
	s := newStore(t)
	s.fill("m", 0, 1, 10_000)
	s.flush()
	s.delete(within("m", tsink.Between(5, 6)))
	for _, want := range []int64{10_000, 9_999} {
		s.now.Add(7 * hour)
		s.must(s.Maintain(ctx))
		if st := s.Stats(); st.Points != want {
			t.Fatalf("%d points on disk, want %d", st.Points, want)
		}
	}
	if st := s.Stats(); st.Tombstones != 0 || st.Compaction.CopiedChunks != 3 {
		t.Errorf("%d tombstones, %d chunks copied", st.Tombstones, st.Compaction.CopiedChunks)
	}
}

func TestRetentionFollowsTheClockAndTheFirstMatchingRule(t *testing.T) {
	s := newStore(t, tsink.WithRetention(7*24*time.Hour),
		tsink.WithRetentionRule(`{keep="always"}`, 0), tsink.WithRetentionRule(`{env="dev"}`, 48*time.Hour))
	series := []string{`m{env="dev"}`, `m{env="prod"}`, `m{env="dev",keep="always"}`}
	for range 20 * 4 {
		for _, name := range series {
			s.fill(name, s.now.Load()-6*hour, hour, 6)
		}
		s.must(s.Maintain(ctx))
		s.now.Add(6 * hour)
	}
	s.now.Add(-6 * hour)
	if stored := s.Stats().Points; stored > (48+168+480)*13/10 {
		t.Errorf("%d points are stored", stored)
	}
	check := func() {
		for i, want := range []int{48, 168, 480} {
			r := row(series[i], 0, tsink.Value{})
			if got, err := s.Get(ctx, r.Metric, r.Labels, tsink.Range{}); err != nil || len(got) != want {
				t.Fatalf("%s has %d points, %v", series[i], len(got), err)
			}
		}
	}
	s.inEveryState(check)
	s.opts = s.opts[:1] // what has expired stays gone
	s.reopen()
	check()
}

func TestTheDiskLimitExpiresTheOldestPoints(t *testing.T) {
	const limit = 200_000
	s := newStore(t, tsink.WithDiskLimit(limit), tsink.WithFlushPoints(5000))
	var end int64
	for ; end < 100_000; end += 1000 {
		for i := range 4 {
			s.fill(fmt.Sprint("m", i), end, 1, 1000)
		}
		s.must(s.Maintain(ctx))
		if size, err := vfs.DiskUsage(s.fs, dir); err != nil || size > limit {
			t.Fatalf("%d bytes at %d, %v", size, end, err)
		}
	}
	points, err := s.Get(ctx, "m0", nil, tsink.Range{})
	if n := int64(len(points)); err != nil || n == end || points[0].Timestamp != end-n || s.Stats().DiskBytes < limit/2 {
		t.Errorf("%d points from %d in %d bytes, %v", n, points[0].Timestamp, s.Stats().DiskBytes, err)
	}
}

func TestAFullDiskStillReadsAndExpires(t *testing.T) {
	s := newStore(t, tsink.WithRetention(48*time.Hour))
	s.fill("old", epoch-40_000, 1, 40_000)
	s.flush()
	s.now.Add(day)
	s.put("new", epoch+day, 1)
	s.must(s.Close())
	size, err := vfs.DiskUsage(s.fs, "/")
	s.must(err)
	s.fs.SetCapacity(size)
	s.open()
	if err := s.Insert(ctx, []tsink.Row{row("new", epoch+day+1, tsink.Int(2))}); !errors.Is(err, tsink.ErrDiskFull) {
		t.Fatalf("got %v", err)
	}
	s.now.Add(day + 2*hour)
	s.must(s.Maintain(ctx))
	s.put("new", epoch+day+1, 2)
	s.inEveryState(func() { s.expect(all, "new 1700092800=1 1700092801=2") })
}

func TestYearsOfSparsePointsMakeAHandfulOfSegments(t *testing.T) {
	s := newStore(t)
	for range 1000 {
		s.put("m", s.now.Add(day), 1)
		s.flush()
		s.must(s.Maintain(ctx))
	}
	if st := s.Stats(); st.Segments > 10 || s.count(all) != 1000 {
		t.Errorf("%d segments in levels %v", st.Segments, st.Levels)
	}
}

func TestASnapshotIsAStoreOfItsOwn(t *testing.T) {
	s := newStore(t)
	s.put("m", 1, 1, 2, 2)
	s.flush()
	s.delete(within("m", tsink.Before(2)))
	s.put("n", 1, 1)
	s.must(s.Snapshot(ctx, "/snap"))
	for _, dest := range []string{"/snap", dir + "/inside"} {
		if s.Snapshot(ctx, dest) == nil {
			t.Errorf("a snapshot went to %s", dest)
		}
	}
	s.put("m", 2, 9)
	s.compact()
	s.cutPower()
	s.must(vfs.RemoveAll(s.fs, dir))
	s.must(tsink.Restore(ctx, "/snap", dir, s.options()...))
	s.open()
	s.put("o", 1, 1)
	s.inEveryState(func() { s.expect(all, "m 2=2", "n 1=1", "o 1=1") })
}

func TestASmallDeleteLeavesTheDiskOfAStoreThatIsOnlyOpenBriefly(t *testing.T) {
	s := newStore(t)
	s.fill("m", epoch-1000, 1, 1000)
	s.flush()
	s.delete(within("m", tsink.Before(epoch-990)))
	for hours := range 9 {
		s.reopen()
		if points, due := s.Stats().Points, hours >= 6; due != (points == 990) {
			t.Fatalf("%d hours after the delete, the disk has %d points", hours, points)
		}
		s.now.Add(hour)
	}
}
