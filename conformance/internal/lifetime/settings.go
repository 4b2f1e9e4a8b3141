package lifetime

import (
	"math"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tsink"
)

const (
	warmDir = rig.BucketsDir + "/warm-mount"
	coldDir = rig.BucketsDir + "/cold-mount"
)

// settings are the options of a store. Times are in seconds, and zero is none.
type settings struct {
	Precision               tsink.Precision
	Retention, DevRetention int64
	Tenants                 map[string]int64
	Grace                   int64
	DiskLimit               int64
	SeriesLimit             int
	ActiveLimit             int
	InexactDeletes          bool
	WarmAfter               int64
	Mirror, ColdApart       bool

	ChunkPoints               int
	FlushPoints, SegmentBytes int64
}

func (l *life) drawSettings() settings {
	s := settings{
		Precision:      pick(l, tsink.Second, tsink.Second, tsink.Millisecond, tsink.Nanosecond),
		Retention:      pick[int64](l, 0, 0, 10*hour, 2*day, 2*day, 4*day+17*minute),
		DevRetention:   pick[int64](l, 0, 5*hour, 3*day),
		Tenants:        l.drawTenants(),
		Grace:          pick[int64](l, day, day, 3*hour, 0),
		SeriesLimit:    pick(l, 0, 0, 0, 6),
		ActiveLimit:    pick(l, 0, 0, 0, 0, 5),
		InexactDeletes: l.oneIn(4),
		ChunkPoints:    pick(l, 0, 16, 100),
		FlushPoints:    pick[int64](l, 0, 200, 1000),
		SegmentBytes:   pick[int64](l, 0, 0, 8000),
	}
	// The engine refuses these two together.
	switch l.IntN(5) {
	case 0, 1:
		s.DiskLimit = pick[int64](l, 32<<10, 48<<10, 64<<10)
	case 2, 3:
		s.WarmAfter, s.Mirror, s.ColdApart = pick[int64](l, 2*hour, 8*hour), l.oneIn(2), l.oneIn(2)
	}
	return s
}

func (l *life) drawTenants() map[string]int64 {
	return pick(l, nil, nil, nil, map[string]int64{"a": 3 * day}, map[string]int64{"b": 20 * hour, "": 5*day + minute})
}

func seconds(n int64) time.Duration { return time.Duration(n) * time.Second }

func (s settings) options(disk vfs.FS, clock func() time.Time) []tsink.Option {
	grace := seconds(s.Grace)
	if grace == 0 {
		grace = -1
	}
	opts := []tsink.Option{
		tsink.WithFS(disk), tsink.WithClock(clock), tsink.WithManualMaintenance(), tsink.WithPrecision(s.Precision), tsink.WithLogFileSize(2048),
		tsink.WithRetention(seconds(s.Retention)), tsink.WithRetentionRule(`{env="dev"}`, seconds(s.DevRetention)), tsink.WithExpiryGrace(grace),
		tsink.WithDiskLimit(s.DiskLimit), tsink.WithSeriesLimit(s.SeriesLimit), tsink.WithActiveSeriesLimit(s.ActiveLimit),
		tsink.WithChunkPoints(s.ChunkPoints), tsink.WithFlushPoints(s.FlushPoints), tsink.WithSegmentBytes(s.SegmentBytes),
	}
	if s.InexactDeletes {
		opts = append(opts, tsink.WithInexactDeletes())
	}
	if s.WarmAfter > 0 {
		t := tsink.Tiering{Bucket: rig.FinalBucket(tiering.NewDir(disk, warmDir)), WarmAfter: seconds(s.WarmAfter), ColdAfter: 3 * seconds(s.WarmAfter), Mirror: s.Mirror}
		if s.ColdApart {
			t.ColdBucket = rig.FinalBucket(tiering.NewDir(disk, coldDir))
		}
		opts = append(opts, tsink.WithTiering(t))
	}
	return opts
}

// keepingAll returns options under which nothing is hidden or expires. The clock is so early
// that this also holds for a rollup's own retention.
func (s settings) keepingAll(disk vfs.FS) []tsink.Option {
	s = settings{Precision: s.Precision, WarmAfter: s.WarmAfter, Mirror: s.Mirror, ColdApart: s.ColdApart}
	return s.options(disk, func() time.Time { return time.Unix(always.first, 0) })
}

// unit is a second in the store's precision.
func (s settings) unit() int64 { return int64(time.Second / s.Precision.Duration()) }

// rawFrom returns the time of the oldest point of a series that reads show.
func (l *life) rawFrom(s *series) int64 {
	if s.Labels.Get("env") == "dev" {
		return l.keptFrom(s, l.DevRetention)
	}
	return l.keptFrom(s, l.Retention)
}

// keptFrom returns the oldest time that both a retention and that of the series' tenant keep.
func (l *life) keptFrom(s *series, retention int64) int64 {
	from := int64(math.MinInt64)
	for _, keep := range []int64{retention, l.Tenants[s.Labels.Get("tenant")]} {
		if keep > 0 {
			from = max(from, l.now-keep)
		}
	}
	return from
}
