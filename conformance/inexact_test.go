package conformance

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

var twoDays = tsink.WithRetention(48 * time.Hour)

// rolledUp returns a store with ten days of two series in an hourly rollup, of which two
// days are still raw. The series "old" ended on the first day.
func rolledUp(t *testing.T) *machine {
	m := newMachine(t, twoDays)
	m.addRollup("{}", time.Hour, 0)
	m.insert(m.rows(midnight, midnight+10*minute, minute, named("old")))
	for range 20 {
		end := m.clock.Add(12 * hour)
		m.insert(m.rows(end-12*hour, end, minute, hosts("m", 2)...))
		check(t, m.Compact(ctx))
	}
	m.wantRaw(m.now() - 2*day)
	return m
}

func TestAnAggregateOverExpiredPointsIsExactOrMarked(t *testing.T) {
	m := rolledUp(t)
	kolkata, berlin := rig.Zone("Asia/Kolkata"), rig.Zone("Europe/Berlin")
	recent := tsink.Since(m.now() - 2*day + 7*minute)
	type a = tsink.Aggregation
	for name, c := range map[string]struct {
		tsink.Aggregation
		tsink.Range
		marked bool
	}{
		"by month":                       {Aggregation: a{Func: tsink.Sum, Calendar: tsink.Month}},
		"no buckets":                     {Aggregation: a{Func: tsink.Sum}},
		"no buckets, an average":         {Aggregation: a{Func: tsink.Avg}},
		"no buckets, whole hours":        {Aggregation: a{Func: tsink.Max}, Range: tsink.Between(midnight+hour, midnight+9*day+7)},
		"days in Berlin":                 {Aggregation: a{Func: tsink.Sum, Calendar: tsink.Day, Location: berlin}},
		"three hours from one":           {Aggregation: a{Func: tsink.Min, Step: 3 * hour, Origin: hour}},
		"90 minutes of raw points":       {Aggregation: a{Func: tsink.Sum, Step: 90 * minute}, Range: recent},
		"a median of raw points":         {Aggregation: a{Func: tsink.Median, Step: hour}, Range: recent},
		"90 minutes":                     {Aggregation: a{Func: tsink.Sum, Step: 90 * minute}, marked: true},
		"five minutes":                   {Aggregation: a{Func: tsink.Count, Step: 5 * minute}, marked: true},
		"hours from half past":           {Aggregation: a{Func: tsink.Sum, Step: hour, Origin: 30 * minute}, marked: true},
		"days in Kolkata":                {Aggregation: a{Func: tsink.Sum, Calendar: tsink.Day, Location: kolkata}, marked: true},
		"a range that starts in an hour": {Aggregation: a{Func: tsink.Sum, Step: hour}, Range: tsink.Since(midnight + 5*minute), marked: true},
		"a range that ends in an hour":   {Aggregation: a{Func: tsink.Sum}, Range: tsink.Before(midnight + day + 5*minute), marked: true},
		"a range inside one hour":        {Aggregation: a{Func: tsink.Sum}, Range: tsink.Between(midnight+minute, midnight+5*minute), marked: true},
		"a median":                       {Aggregation: a{Func: tsink.Median, Step: day}, marked: true},
		"a function not in the rollup":   {Aggregation: a{Func: tsink.StdDev}, marked: true},
	} {
		for _, c.Across = range []bool{false, true} {
			q := tsink.Query{Range: c.Range}
			if marked, err := m.compare(q, c.Aggregation); err != nil || marked != c.marked {
				t.Errorf("%s, across %t: marked %t, %v", name, c.Across, marked, err)
			}
		}
	}
}

func TestAMarkSparesTheBucketsOfRawPointsAndShowsASeriesThatHasNoOther(t *testing.T) {
	m := rolledUp(t)
	got, marks, err := rig.CollectMarked(m.Aggregate(ctx, tsink.Query{}, tsink.Aggregation{Func: tsink.Median, Step: hour}), false)
	check(t, err)
	if old := got.Points(named("old")); len(old) != 1 || !math.IsNaN(old[0].Value.Float()) || !marks.Covers(named("old"), midnight) {
		t.Errorf("the series without raw points gives %v, with marks %v", old, marks)
	}
	if id := hosts("m", 1)[0]; !marks.Covers(id, midnight) || marks.Covers(id, m.now()-day) {
		t.Errorf("the marks are %v, want only the expired days", marks)
	}
}

func TestABucketThatRetentionCutsInTwoIsStillExact(t *testing.T) {
	m := rolledUp(t)
	for range 4 {
		m.wait(20 * minute)
		m.insert(m.rows(m.now()-2*day+1, m.now()-2*day+2, 1, hosts("m", 1)...)) // as late as can be
		m.wantBuckets(tsink.Query{}, hour)
		check(t, m.Compact(ctx))
		m.wantBuckets(tsink.Query{}, 0)
	}
}

func TestALateWriteIntoABucketWithoutRawPointsIsCountedOrMarked(t *testing.T) {
	m := rolledUp(t)
	m.reopen()
	m.insert(m.rows(midnight+day+1, midnight+day+2, 1, hosts("m", 1)...)) // a new point
	m.insert(m.rows(midnight+2*day, midnight+2*day+1, 1, hosts("m", 1)...))
	for range 2 {
		for _, f := range []tsink.Func{tsink.Count, tsink.Sum} {
			_, err := m.compare(tsink.Query{}, tsink.Aggregation{Func: f, Step: hour})
			check(t, err)
		}
		m.wantBuckets(tsink.Query{Range: tsink.Since(midnight + 3*day)}, hour)
		check(t, m.Compact(ctx))
		m.reopen()
	}
}

func TestADeleteThatWouldCutABucketWithoutRawPointsIsRefused(t *testing.T) {
	m := rolledUp(t)
	for _, r := range []tsink.Range{
		tsink.Between(midnight+10*minute, midnight+15*minute), tsink.Before(midnight + day + minute), tsink.Since(midnight + day + minute),
	} {
		_, err := m.Delete(ctx, tsink.Query{Metric: "m", Range: r})
		wantError(t, "the delete", err, tsink.ErrSplitsBucket, tsink.ErrInvalid)
	}
	m.wantBuckets(tsink.Query{}, hour)

	for _, c := range []struct {
		tsink.Query
		series int
	}{
		{tsink.Query{Metric: "m", Range: tsink.Between(midnight+hour, midnight+3*hour)}, 2},
		{tsink.Query{Metric: "m", Range: tsink.Between(midnight+hour, midnight+3*hour)}, 0},
		{tsink.Query{Metric: "m", Range: tsink.Between(m.now()-day+minute, m.now()-day+5*minute)}, 2},
		{tsink.Query{Metric: "old", Range: tsink.Since(midnight + day + minute)}, 0}, // it has no bucket there to cut
		{tsink.Query{Metric: "old"}, 1},
	} {
		if n, err := m.Delete(ctx, c.Query); err != nil || n != c.series {
			t.Fatalf("%+v: got %d series and %v, want %d", c.Query, n, err, c.series)
		}
		m.written = m.written.Delete(c.Query)
		m.wantBuckets(tsink.Query{}, hour)
	}
	check(t, m.Compact(ctx))
	m.wantBuckets(tsink.Query{}, hour)
}

func TestADeleteThatMayCutABucketLeavesAMark(t *testing.T) {
	m := rolledUp(t)
	m.reopen(twoDays, tsink.WithInexactDeletes())
	q := tsink.Query{Metric: "m", Range: tsink.Between(midnight+10*minute, midnight+15*minute)}
	if n, err := m.Delete(ctx, q); err != nil || n != 2 {
		t.Fatalf("got %d series and %v, want 2", n, err)
	}
	m.written = m.written.Delete(q)
	for range 2 {
		if marked, err := m.compare(tsink.Query{}, tsink.Aggregation{Func: tsink.Sum, Step: hour}); err != nil || !marked {
			t.Fatalf("marked %t, %v", marked, err)
		}
		m.wantBuckets(tsink.Query{Range: tsink.Since(midnight + hour)}, hour)
		check(t, m.Compact(ctx))
		m.reopen(twoDays)
	}
}

func TestSelectRollupsGivesTheHistoryThatSelectLeavesOut(t *testing.T) {
	m := rolledUp(t)
	m.wait(30 * minute)
	got, err := rig.Collect(m.SelectRollups(ctx, tsink.Query{}), false)
	check(t, err)
	expired := tsink.Query{Range: tsink.Before(m.now() - 2*day + 30*minute)}
	for _, f := range []tsink.Func{tsink.Sum, tsink.Count, tsink.Min, tsink.Max} {
		want, _, _ := m.written.Aggregate(expired, tsink.Aggregation{Func: f, Step: hour})
		for _, s := range want {
			id := tsink.Identity{Metric: s.Metric + ":r3600:" + f.String(), Labels: s.Labels}
			if !slices.Equal(got.Points(id), s.Points) {
				t.Errorf("%s: %v", id, model.Compare(model.Store{s}, model.Store{{Identity: s.Identity, Points: got.Points(id)}}))
			}
		}
	}
}

func TestTheRaggedStartOfARangeCountsWhenNoWholeBucketFollows(t *testing.T) {
	m := newMachine(t)
	m.addRollup("{}", time.Hour, 0)
	m.insert(m.rows(midnight-hour, midnight, minute, named("m")))
	check(t, m.Compact(ctx))
	m.wantBuckets(tsink.Query{Range: tsink.Since(midnight - 20*minute)}, day)
}

func TestAGapInAFineRollupIsNoReasonToCutACoarseOne(t *testing.T) {
	m := newMachine(t, twoDays)
	m.addRollup("{}", time.Hour, 0)
	m.addRollup("{}", 24*time.Hour, 0)
	m.record(3, minute, named("m"))
	m.wait(3 * hour)
	m.record(3, minute, named("m"))
	m.clock.Add(5 * day)
	check(t, m.Compact(ctx))
	m.wantBuckets(tsink.Query{}, hour)
	m.wantBuckets(tsink.Query{}, 0)
}

func TestAnOlderRollupAnswersForWhatALaterOneHasMissed(t *testing.T) {
	m := rolledUp(t)
	m.wait(5 * hour)
	check(t, m.Compact(ctx))
	m.addRollup("{}", 24*time.Hour, 0)
	for range 2 {
		m.wantBuckets(tsink.Query{}, day)
		m.clock.Add(day)
		check(t, m.Compact(ctx))
	}
}
