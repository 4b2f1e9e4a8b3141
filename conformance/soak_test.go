package conformance

import (
	"flag"
	"fmt"
	"math"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

var soak = flag.Bool("soak", false, "run the soak test")

// gauges is what must level off.
type gauges struct{ heap, disk, segments, series float64 }

func (g gauges) max(o gauges) gauges {
	return gauges{max(g.heap, o.heap), max(g.disk, o.disk), max(g.segments, o.segments), max(g.series, o.series)}
}

func (g gauges) String() string {
	return fmt.Sprintf("heap %5.1f MiB, disk %6.1f MiB, %2.0f segments, %5.0f series", g.heap/(1<<20), g.disk/(1<<20), g.segments, g.series)
}

func measure(t *testing.T, db *tsink.DB, dir string) gauges {
	runtime.GC()
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	disk, err := vfs.DiskUsage(vfs.OS(), dir)
	check(t, err)
	s := db.Stats()
	return gauges{float64(memory.HeapAlloc), float64(disk), float64(s.Segments), float64(s.Series)}
}

// 1,000 series are scraped every 15 s for 30 days of a fake clock, into a real folder.
// Ten of them are replaced each hour, and points are kept for 7 days.
func TestThirtyDaysLevelOff(t *testing.T) {
	if !*soak {
		t.Skip("run `make soak`")
	}
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(math.MaxInt64))
	const (
		series, replaced = 1000, 10
		interval         = 15 * time.Second
		days, kept       = 30, 7
		scrapesAnHour    = int(time.Hour / interval)
	)
	dir, clock := t.TempDir(), plain.Start
	db, err := tsink.Open(dir, tsink.WithPrecision(tsink.Millisecond), tsink.WithSync(tsink.SyncOS), tsink.WithManualMaintenance(),
		tsink.WithClock(func() time.Time { return clock }), tsink.WithRetention(kept*24*time.Hour))
	check(t, err)
	defer db.Close()

	samples, levels, pods, dice := make([]tsink.Sample, series), make([]int, series), 0, rig.Seeded(*firstSeed)
	var daily [days]gauges
	for hour := range days * 24 {
		for ; pods < series+hour*replaced; pods++ {
			labels := tsink.Labels{{Name: "pod", Value: fmt.Sprint("web-", pods)}, {Name: "zone", Value: fmt.Sprint(pods % 3)}}
			samples[pods%series].Series, err = db.Handle(fmt.Sprint("metric_", pods%20), labels)
			check(t, err)
		}
		for scrape := range scrapesAnHour {
			clock = clock.Add(interval)
			for i := range samples {
				levels[i] += dice.IntN(21) - 10
				samples[i].Timestamp, samples[i].Value = clock.UnixMilli(), tsink.Float(float64(levels[i])/100)
			}
			_, err := db.Append(ctx, samples)
			if check(t, err); scrape%20 == 0 {
				check(t, db.Maintain(ctx))
			}
		}
		day := hour / 24
		if daily[day] = daily[day].max(measure(t, db, dir)); hour%24 < 23 {
			continue
		}
		t.Logf("day %2d: %s", day+1, daily[day])
		got, err := rig.Collect(db.Aggregate(ctx, tsink.Query{}, tsink.Aggregation{Func: tsink.Count, Across: true}), false)
		check(t, err)
		if want := series * min((hour+1)*scrapesAnHour, kept*24*scrapesAnHour+1); got[0].Points[0].Value.Int() != int64(want) {
			t.Fatalf("%v points, want %d", got[0].Points[0].Value, want)
		}
	}
	_, err = db.Verify(ctx)
	check(t, err)

	var early, late gauges
	for day := range 10 {
		early, late = early.max(daily[10+day]), late.max(daily[20+day])
	}
	t.Logf("peak of days 11 to 20: %s", early)
	t.Logf("peak of days 21 to 30: %s", late)
	const slack = 1.1
	if late.heap > early.heap*slack || late.disk > early.disk*slack || late.series > early.series*slack || late.segments > math.Ceil(early.segments*slack) {
		t.Error("they have not levelled off")
	}
}
