package conformance

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

var minutely = rig.AddRollup{Rollup: tsink.Rollup{Name: "minutely", Selector: "{}", Resolution: time.Minute, Funcs: []tsink.Func{tsink.Sum, tsink.Increase}}}

// aggregate checks an aggregation against the model, and returns what it counted as.
func aggregate(t *testing.T, r *rig.Rig, f tsink.Func, step int64) (fromRollups, fromStats, decoded int64) {
	t.Helper()
	before := r.DB.Stats()
	run(t, r, rig.Aggregate{Aggregation: tsink.Aggregation{Func: f, Step: step}})
	after := r.DB.Stats()
	return after.Rollup.BucketsRead - before.Rollup.BucketsRead,
		after.Query.ChunksFromStats - before.Query.ChunksFromStats, after.Query.ChunksDecoded - before.Query.ChunksDecoded
}

func TestACounterResetAtABucketEdgeGivesTheRawIncrease(t *testing.T) {
	r := start(t, plain, rig.Tuning{}, minutely, write("requests", 58, 90, 100, 5, 120), rig.Compact{})
	for _, step := range []int64{60, 120} {
		if buckets, _, decoded := aggregate(t, r, tsink.Increase, step); buckets != 2 || decoded != 0 {
			t.Errorf("step %d read %d buckets and %d raw chunks, want 2 and 0", step, buckets, decoded)
		}
	}
	got, err := rig.Collect(r.DB.Aggregate(ctx, tsink.Query{}, tsink.Aggregation{Func: tsink.Increase, Step: 120}), false)
	if check(t, err); got[0].Points[0].Value != tsink.Int(10+5+115) {
		t.Errorf("the increase is %v, want 130", got)
	}
}

func TestTheVeryNextQuerySeesALatePointOrADeleteInAFinishedBucket(t *testing.T) {
	for _, change := range []rig.Step{write("a", 70, 1000), rig.Delete{Query: tsink.Query{Metric: "a", Range: tsink.Between(61, 62)}}} {
		r := start(t, plain, rig.Tuning{}, minutely, write("a", 0, 1, 2), write("a", 60, 3, 4), write("a", 120, 5, 6), rig.Compact{})
		for _, stage := range []struct {
			step    rig.Step
			buckets int64 // only the one that was touched is stale, and only for a time
		}{{change, 2}, {powerCut(r), 2}, {rig.Flush{}, 2}, {rig.Wait{}, 3}} {
			run(t, r, stage.step)
			if buckets, _, _ := aggregate(t, r, tsink.Sum, 60); buckets != stage.buckets {
				t.Errorf("after %T and %T, %d buckets came from the rollup, want %d", change, stage.step, buckets, stage.buckets)
			}
		}
	}
}

func TestStatisticsServeEveryChunkThatNothingTouches(t *testing.T) {
	r := start(t, plain, rig.Tuning{ChunkPoints: 100}, write("a", 0, noise(400, 1)...), rig.Compact{})
	for _, stage := range []struct {
		step   rig.Step
		chunks int64
	}{
		{rig.Sync{}, 4},
		{write("a", 50, 7), 3},
		{rig.Delete{Query: tsink.Query{Metric: "a", Range: tsink.Between(250, 251)}}, 2},
	} {
		run(t, r, stage.step)
		if _, chunks, _ := aggregate(t, r, tsink.Sum, 0); chunks != stage.chunks {
			t.Errorf("after %T, %d chunks came from their statistics, want %d", stage.step, chunks, stage.chunks)
		}
	}
}

// A bucket keeps counting the points that have expired under it, through late writes,
// compaction and crashes. One that a delete touched may lose them, but never counts a
// deleted point.
func TestBucketsOutlastTheirRawPoints(t *testing.T) {
	exhaustive(t)
	t.Parallel()
	forSeeds(t, 20, func(t *testing.T, seed uint64) {
		d := rig.Seeded(seed)
		c, tuning := rig.DrawConfig(d), rig.DrawTuning(d)
		c.Retention, c.FutureLimit, tuning.Sync = 45*time.Minute, time.Minute, tsink.SyncAlways
		r := start(t, c, tuning, rig.AddRollup{Rollup: rig.Rollups[0]})
		s := &rig.Source{Dice: d, Config: c, Now: c.Start}
		for i := range 60 {
			steps := []func() rig.Step{
				func() rig.Step { return s.Write() }, func() rig.Step { return s.Write() }, func() rig.Step { return s.Write() },
				func() rig.Step { return s.Wait() }, func() rig.Step { return s.Wait() },
				func() rig.Step { return []rig.Step{s.Delete(), rig.Flush{}, rig.Compact{}}[d.IntN(3)] },
				func() rig.Step {
					return []rig.Step{rig.Crash{Mode: vfs.Torn, Seed: seed, Tuning: tuning}, rig.Reopen{Tuning: tuning}}[d.IntN(2)]
				},
			}
			step := steps[d.IntN(len(steps))]()
			run(t, r, step)
			if err := checkBuckets(r); err != nil {
				t.Fatalf("after step %d, %#v: %v", i, step, err)
			}
		}
	})
}

func checkBuckets(r *rig.Rig) error {
	q := tsink.Query{Matchers: []tsink.Matcher{{Name: tsink.MetricLabel, Op: tsink.Regexp, Value: "cpu|requests|octets|up"}}}
	counts := tsink.Aggregation{Func: tsink.Count, Step: r.Units(rig.Rollups[0].Resolution)}
	got, err := rig.Collect(r.DB.Aggregate(ctx, q, counts), false)
	if err != nil {
		return err
	}
	all, _, _ := r.Visible.Aggregate(q, counts)
	unexpired, _, _ := r.Want().Aggregate(q, counts)
	for _, d := range model.Differences(all, got) {
		touched := slices.ContainsFunc(r.History, func(c tsink.Change) bool {
			if c.Delete == nil || !model.Matches(*c.Delete, d.Series) {
				return false
			}
			first, last := c.Delete.Range.Bounds()
			return model.BucketOf(first, counts.Step, 0) <= d.Timestamp && d.Timestamp <= last
		})
		var least int64
		for _, p := range unexpired.Points(d.Series) {
			if p.Timestamp == d.Timestamp {
				least = p.Value.Int()
			}
		}
		if !touched || d.Got.Int() < least || d.Got.Int() > d.Want.Int() {
			return fmt.Errorf("the count of %s", d)
		}
	}
	return nil
}
