package conformance

import (
	"errors"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

// threeTiers returns a store, just opened, with one series in each tier and one in all.
func threeTiers(t *testing.T) *rig.Rig {
	c := plain
	c.WarmAfter = time.Hour
	r := start(t, c, rig.Tuning{})
	for metric, age := range map[string]int64{"hot": 100, "warm": 2 * 3600, "cold": 10 * 3600} {
		run(t, r, write(metric, now-age, 1, 2, 3), write("all", now-age, 4))
	}
	run(t, r, rig.SyncTiers{}, rig.Reopen{})
	if s := r.DB.Stats().Tier; s.Hot.Points != 4 || s.Warm.Points != 4 || s.Cold.Points != 4 {
		t.Fatalf("the tiers hold %+v, want 4 points each", s)
	}
	return r
}

var localQueries = []rig.Step{
	rig.Read{Query: tsink.Query{Range: tsink.Since(now - 3600)}},
	rig.Read{Query: tsink.Query{Metric: "hot"}},
	rig.Read{Query: tsink.Query{Metric: "all", Descending: true, Limit: 1}},
}

func TestOnlyQueriesThatNeedTheBucketAskIt(t *testing.T) {
	r := threeTiers(t)
	// Opening the rig reads everything, so a fresh store stands in for it.
	check(t, r.DB.Close())
	var err error
	r.DB, err = tsink.Open(r.Dir, r.Options()...)
	check(t, err)

	run(t, r, localQueries...)
	if s := r.DB.Stats().Tier; s.Requests != 0 || s.SegmentsSkipped < 4 {
		t.Errorf("%d requests and %d segments skipped, want none and at least 4", s.Requests, s.SegmentsSkipped)
	}
	r.Disk.SetHook(func(op vfs.Op) error {
		if strings.HasPrefix(filepath.ToSlash(op.Path), rig.BucketsDir) {
			return fs.ErrPermission
		}
		return nil
	})
	run(t, r, write("all", now, 5), rig.Flush{})
	run(t, r, localQueries...)
	if err := r.Run(rig.Read{}); !errors.Is(err, tsink.ErrUnavailable) {
		t.Errorf("got %v, want ErrUnavailable", err)
	}
	r.Disk.SetHook(nil)
	if run(t, r, rig.Ask{}); r.DB.Stats().Tier.BytesRead == 0 {
		t.Error("nothing was read from the bucket")
	}
}

func TestOverwritesAndDeletesReachEveryTier(t *testing.T) {
	r := threeTiers(t)
	for _, step := range []rig.Step{
		write("cold", now-10*3600, 9), rig.Delete{Query: tsink.Query{Metric: "all", Range: tsink.Before(now)}},
		powerCut(r), rig.Compact{}, rig.Wait{For: 7 * time.Hour}, rig.SyncTiers{}, powerCut(r),
	} {
		run(t, r, step, rig.Ask{})
	}
	if s := r.DB.Stats(); s.Tombstones != 0 || s.Tier.Cold.Points != s.Points {
		t.Errorf("%d tombstones are left, and %d of %d points are cold", s.Tombstones, s.Tier.Cold.Points, s.Points)
	}
}

// tieredWorkload is a short life in which segments are mirrored, split, moved, rewritten and swept.
func tieredWorkload() rig.Workload {
	c := plain
	c.WarmAfter, c.Mirror = time.Hour, true
	return rig.Workload{Config: c, Tuning: rig.Tuning{LogFileSize: 4096}, Steps: []rig.Step{
		rig.Open{}, write("a", now-2*3600, 1, 2, 3), write("a", now, 4), rig.SyncTiers{},
		rig.Delete{Query: tsink.Query{Metric: "a", Range: tsink.Before(now - 2*3600 + 1)}}, rig.Flush{},
		rig.Wait{For: 7 * time.Hour}, rig.Wait{For: time.Hour},
	}}
}

func TestAnIOErrorAtEveryOperationOfTieringKeepsEveryPromise(t *testing.T) {
	exhaustive(t)
	t.Parallel()
	runs, err := rig.Faults(tieredWorkload(), rig.IOError, 1)
	check(t, err)
	t.Logf("%d operations struck", runs)
}
