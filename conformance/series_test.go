package conformance

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

func TestASeriesThatReturnsAfterEvictionIsStillOneSeries(t *testing.T) {
	for _, route := range []rig.Route{"", rig.Handles} {
		point := func(at int64) rig.Step {
			labels := tsink.Labels{{Name: "host", Value: "a"}}
			return rig.Write{Route: route, Rows: []tsink.Row{{Metric: "cpu", Labels: labels, Timestamp: at, Value: tsink.Int(at)}}}
		}
		r := start(t, plain, rig.Tuning{}, point(1), rig.Flush{}, rig.Wait{For: time.Hour})
		if s := r.DB.Stats(); s.ActiveSeries != 0 {
			t.Fatalf("%d series are still in memory", s.ActiveSeries)
		}
		run(t, r, point(2), rig.Flush{}, point(3), powerCut(r), rig.Ask{})
		if n := r.DB.Stats().Series; n != 1 {
			t.Errorf("%d series, want 1", n)
		}
	}
}

func TestMemoryAndIndexLevelOffUnderChurn(t *testing.T) {
	exhaustive(t)
	t.Parallel()
	const pods, retention = 10_000, 4
	c := plain
	c.Retention = retention * time.Hour
	r := rig.New(c, rig.Tuning{Sync: tsink.NoLog})
	defer r.Abandon()
	run(t, r, rig.Open{})

	var peaks [3]struct{ series, memory, index int64 }
	rows := make([]tsink.Row, pods)
	for hour := range (len(peaks) + 1) * retention {
		for i := range rows {
			labels := tsink.Labels{{Name: "pod", Value: fmt.Sprintf("web-%03d-%d", hour, i)}}
			rows[i] = tsink.Row{Metric: "cpu", Labels: labels, Timestamp: r.Now.Unix(), Value: tsink.Float(1)}
		}
		check(t, r.DB.Insert(ctx, rows))
		run(t, r, rig.Wait{For: time.Hour})
		if hour < retention {
			continue
		}
		index, err := vfs.DiskUsage(r.Disk, r.Dir+"/series_index.bin")
		check(t, err)
		deltas, _ := vfs.DiskUsage(r.Disk, r.Dir+"/series_index.delta.d") // there may be none
		s, p := r.DB.Stats(), &peaks[hour/retention-1]
		p.series, p.memory, p.index = max(p.series, int64(s.Series)), max(p.memory, s.Memory.SeriesBytes), max(p.index, index+deltas)
	}
	t.Logf("peaks of each period: %+v", peaks)
	first, last := peaks[0], peaks[len(peaks)-1]
	if last.series > first.series*5/4 || last.memory > first.memory*5/4 || last.index > first.index*5/4 {
		t.Error("they go on growing")
	}
}

func TestOneOfTwoTypesRacingForANewSeriesIsRefused(t *testing.T) {
	r := start(t, plain, rig.Tuning{LogFileSize: 1 << 16})
	var want model.Store
	for i := range 200 {
		rows := [2]tsink.Row{
			{Metric: fmt.Sprint("m", i), Timestamp: 1, Value: tsink.Int(1)},
			{Metric: fmt.Sprint("m", i), Timestamp: 2, Value: tsink.Float(2)},
		}
		var errs [2]error
		var racers sync.WaitGroup
		for side := range rows {
			racers.Go(func() { errs[side] = r.DB.Insert(ctx, rows[side:side+1]) })
		}
		switch racers.Wait(); {
		case errs[0] == nil && errors.Is(errs[1], tsink.ErrType):
			want = want.Write(rows[:1])
		case errs[1] == nil && errors.Is(errs[0], tsink.ErrType):
			want = want.Write(rows[1:])
		default:
			t.Fatalf("got %v, want one success and one ErrType", errs)
		}
	}
	r.Promise = model.Settled(want)
	run(t, r, powerCut(r), rig.Reopen{})
}
