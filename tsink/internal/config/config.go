// Package config is the settings of one store. They are fixed once it is open, and every part
// of the engine reads them. The options of package tsink say what each means.
package config

import (
	"cmp"
	"errors"
	iofs "io/fs"
	"log/slog"
	"math"
	"path/filepath"
	"time"

	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tsink/internal/limits"
	"github.com/tsink/tsink-go/tsink/internal/timebase"
	"github.com/tsink/tsink-go/wal"
)

const (
	// maxBufferBytes keeps the sequences of one buffer within chunkbuf.MaxSpan.
	maxBufferBytes = 8 << 30
	// maxLogBytes bounds the time of a replay.
	maxLogBytes = 1 << 30
)

// Config is the settings.
type Config struct {
	Dir     string
	FS      vfs.FS
	Clock   func() time.Time
	Logger  *slog.Logger
	Cache   *blockfile.Cache
	Unit    timebase.Unit
	HasUnit bool // or else the store file sets it

	ReadOnly, MustExist, Manual, Salvage, Repair, Replica bool

	Sync                       wal.SyncMode
	SyncInterval, LogRetention time.Duration
	LogDir                     string
	LogFileSize, LogLimit      int64

	Compression                           codec.Level
	ChunkPoints                           int
	Partition, FlushAge                   time.Duration
	FlushBytes, FlushPoints, SegmentBytes int64
	CloseBudget                           int64 // the work, in points, at which Close stops compacting

	MemoryBudget, CacheBytes, QueryMemory                   int64
	WriteTimeout, FutureLimit                               time.Duration
	MaxWriters, SeriesLimit, ActiveSeriesLimit, QuerySeries int

	Retention, ExpiryGrace time.Duration
	Rules                  []Rule
	DiskLimit              int64
	InexactDeletes         bool
}

// Rule keeps the series that a selector matches for a time; 0 is for ever.
type Rule struct {
	Selector string
	Keep     time.Duration
}

// SetDefaults fills in what is zero.
func (c *Config) SetDefaults() {
	if c.FS == nil {
		c.FS = vfs.OS()
	}
	if c.Clock == nil {
		c.Clock = time.Now
	}
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	if c.Sync == wal.NoLog {
		c.FlushAge = cmp.Or(c.FlushAge, 5*time.Minute)
	}
	memory := limits.Memory()
	c.MemoryBudget = min(cmp.Or(c.MemoryBudget, memory/4), maxBufferBytes)
	c.Cache = blockfile.NewCache(cmp.Or(c.CacheBytes, min(memory/16, 256<<20)))
	c.QueryMemory = cmp.Or(c.QueryMemory, memory/4)
	c.FlushBytes = max(min(cmp.Or(c.FlushBytes, 256<<20), c.MemoryBudget/2), 1)
	c.FlushAge = cmp.Or(c.FlushAge, 2*time.Hour)
	c.Partition = cmp.Or(c.Partition, time.Hour)
	c.SegmentBytes = cmp.Or(c.SegmentBytes, 128<<20)
	if c.DiskLimit > 0 {
		c.SegmentBytes = max(min(c.SegmentBytes, c.DiskLimit/16), 1)
	}
	c.ExpiryGrace = max(cmp.Or(c.ExpiryGrace, 24*time.Hour), 0)
	c.WriteTimeout = cmp.Or(c.WriteTimeout, 30*time.Second)
	c.MaxWriters = cmp.Or(c.MaxWriters, limits.CPUs())
}

// LogShare returns the size of log that calls for a flush.
func (c *Config) LogShare() int64 { return min(c.LogAllowance(), maxLogBytes) }

// LogAllowance returns the size of log that the limits allow between flushes. Twice that may
// be on disk during one.
func (c *Config) LogAllowance() int64 {
	share := int64(math.MaxInt64)
	if c.LogLimit > 0 {
		share = c.LogLimit / 2
	}
	if c.DiskLimit > 0 {
		share = min(share, c.DiskLimit/8, maxLogBytes)
	}
	return max(share, 1)
}

// PartitionUnits returns Partition in the store's unit.
func (c *Config) PartitionUnits() int64 { return max(c.Unit.Count(c.Partition), 1) }

// Encoding returns how segments are written.
func (c *Config) Encoding() segfmt.Encoding {
	return segfmt.Encoding{ChunkPoints: c.ChunkPoints, Full: c.Compression, Partial: c.Compression}
}

// Absolute pins a path on the real file system, as the process may change its working folder
// while files are still to be opened.
func (c *Config) Absolute(dir string) (string, error) {
	if c.FS != vfs.OS() {
		return filepath.Clean(dir), nil
	}
	return filepath.Abs(dir)
}

// Exists reports whether there is a file or folder at a path.
func (c *Config) Exists(path string) (bool, error) {
	_, err := c.FS.Stat(path)
	if errors.Is(err, iofs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}
