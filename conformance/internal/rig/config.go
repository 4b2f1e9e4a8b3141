package rig

import (
	"math"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// Config is what decides a store's answers. It is fixed for the life of a Rig.
type Config struct {
	Precision tsink.Precision
	Start     time.Time // of the clock
	// Retention is that of all series but those labelled env="dev". Zero is for ever.
	Retention, DevRetention time.Duration
	// FutureLimit is lifted if zero.
	FutureLimit time.Duration
	// WarmAfter, unless zero, is the age at which points move to a bucket.
	WarmAfter time.Duration
	Mirror    bool
}

// Tuning is what must never change an answer. Zero means the engine's default.
type Tuning struct {
	Sync                      tsink.SyncMode
	Compression               tsink.Compression
	ChunkPoints               int
	Partition, LogRetention   time.Duration
	LogOutside                bool // of the store's folder
	LogFileSize, LogLimit     int64
	FlushPoints, MemoryBudget int64
	SegmentBytes, CacheBytes  int64
}

func (c Config) options() []tsink.Option {
	return []tsink.Option{
		tsink.WithPrecision(c.Precision), tsink.WithFutureLimit(c.FutureLimit),
		tsink.WithRetention(c.Retention), tsink.WithRetentionRule(`{env="dev"}`, c.DevRetention),
	}
}

func (t Tuning) options(dir string) []tsink.Option {
	logDir := dir + "/wal"
	if t.LogOutside {
		logDir = "/other" + dir + "/log"
	}
	return []tsink.Option{
		// The timer never fires, so that a seed replays exactly.
		tsink.WithSync(t.Sync), tsink.WithSyncInterval(24 * time.Hour),
		tsink.WithCompression(t.Compression), tsink.WithChunkPoints(t.ChunkPoints), tsink.WithPartition(t.Partition),
		tsink.WithLogDir(logDir), tsink.WithLogRetention(t.LogRetention),
		tsink.WithLogFileSize(t.LogFileSize), tsink.WithLogLimit(t.LogLimit),
		tsink.WithFlushPoints(t.FlushPoints), tsink.WithMemoryBudget(t.MemoryBudget),
		tsink.WithSegmentBytes(t.SegmentBytes), tsink.WithCacheBytes(t.CacheBytes),
	}
}

// Timestamp returns an instant near Start in the store's precision.
func (c Config) Timestamp(t time.Time) int64 { return t.UnixNano() / int64(c.Precision.Duration()) }

// Units returns a length of time in the store's precision.
func (c Config) Units(d time.Duration) int64 { return int64(d / c.Precision.Duration()) }

// oldest returns the first timestamp that a series keeps.
func (c Config) oldest(now time.Time, id tsink.Identity) int64 {
	keep := c.Retention
	if id.Labels.Get("env") == "dev" {
		keep = c.DevRetention
	}
	if keep == 0 {
		return math.MinInt64
	}
	return c.Timestamp(now.Add(-keep))
}

// newest returns the last timestamp that a write may have.
func (c Config) newest(now time.Time) int64 {
	if c.FutureLimit == 0 {
		return math.MaxInt64
	}
	return c.Timestamp(now.Add(c.FutureLimit))
}
