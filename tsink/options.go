package tsink

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/timebase"
	"github.com/tsink/tsink-go/wal"
)

// Option configures Open. For a size, count or duration, zero means the default
// unless the option says otherwise. Of the options, only the precision and the log folder
// are remembered by the store.
type Option func(*options)

// SyncMode says when the log is forced to disk.
type SyncMode = wal.SyncMode

// The sync modes.
const (
	// SyncAlways makes each write durable before it returns. Concurrent writes share a sync.
	SyncAlways = wal.SyncAlways
	// SyncPeriodic syncs on a timer: a power cut loses at most the last interval.
	SyncPeriodic = wal.SyncPeriodic
	// SyncOS leaves it to the operating system: writes outlive the process, but not a power cut.
	SyncOS = wal.SyncOS
	// NoLog keeps no log: a crash loses what was written since the last flush.
	NoLog = wal.NoLog
)

// Compression is the effort spent on making chunks small.
type Compression = codec.Level

// The levels of compression. All are exact, and all read about as fast.
const (
	CompressDefault = codec.Default
	CompressFast    = codec.Fast
	CompressBest    = codec.Best
)

type options struct {
	config.Config
	tiering Tiering
	err     error
}

// WithPrecision sets the unit of timestamps. A store keeps the one it was made
// with, and refuses another. Without this option a new store counts nanoseconds.
func WithPrecision(p Precision) Option {
	return func(o *options) { o.Unit, o.HasUnit = timebase.Unit(p), true }
}

// WithFS sets the file system.
func WithFS(fs vfs.FS) Option { return func(o *options) { o.FS = fs } }

// InMemory keeps the store in memory only, compressed as it would be on disk.
func InMemory() Option { return func(o *options) { o.FS, o.Sync = vfs.NewMem(), NoLog } }

// ReadOnly opens an existing store without changing a byte of it. Any number of
// processes may do so at once, but not beside a writer.
func ReadOnly() Option { return func(o *options) { o.ReadOnly = true } }

// MustExist makes Open fail with ErrNoStore where it would create a store.
func MustExist() Option { return func(o *options) { o.MustExist = true } }

// WithClock sets the wall clock, which retention, the future limit and ages follow.
func WithClock(now func() time.Time) Option { return func(o *options) { o.Clock = now } }

// WithLogger sets where recovery and background work are reported. The default is nowhere.
func WithLogger(l *slog.Logger) Option { return func(o *options) { o.Logger = l } }

// WithManualMaintenance starts no background work: the caller runs it with Maintain.
func WithManualMaintenance() Option { return func(o *options) { o.Manual = true } }

// WithSalvage opens a store whose log is damaged. It keeps the damaged bytes aside
// and replays the rest; Stats lists what was skipped.
func WithSalvage() Option { return func(o *options) { o.Salvage = true } }

// WithSync sets the sync mode. The default is SyncAlways.
func WithSync(m SyncMode) Option { return func(o *options) { o.Sync = m } }

// WithSyncInterval sets the period of SyncPeriodic. The default is a second.
func WithSyncInterval(d time.Duration) Option { return func(o *options) { o.SyncInterval = d } }

// WithLogDir keeps the log in a folder of its own, such as on another disk. The
// store remembers it; naming a different one moves the log.
func WithLogDir(dir string) Option { return func(o *options) { o.LogDir = dir } }

// WithLogFileSize sets the size at which the log starts a new file. The default is 64 MiB.
func WithLogFileSize(n int64) Option { return func(o *options) { o.LogFileSize = n } }

// WithLogLimit bounds the log: at that size, writes wait for a flush. The default is no limit.
func WithLogLimit(n int64) Option { return func(o *options) { o.LogLimit = n } }

// WithLogRetention keeps the log for Changes that long after it was flushed, as far
// as the log and disk limits allow. By default it is removed at once.
func WithLogRetention(d time.Duration) Option { return func(o *options) { o.LogRetention = d } }

// WithCompression sets the effort spent on chunks.
func WithCompression(c Compression) Option { return func(o *options) { o.Compression = c } }

// WithChunkPoints sets the points in a full chunk, up to 65,535. The default is 2,048.
func WithChunkPoints(n int) Option { return func(o *options) { o.ChunkPoints = n } }

// WithPartition sets the unit of time by which late points are grouped and large
// segments are aligned. The default is an hour.
func WithPartition(d time.Duration) Option { return func(o *options) { o.Partition = d } }

// WithFlushBytes sets the size at which the buffer is flushed. The default is
// 256 MiB; it is never more than half the memory budget.
func WithFlushBytes(n int64) Option { return func(o *options) { o.FlushBytes = n } }

// WithFlushPoints flushes the buffer at that many points. The default is 16 million, or 128
// for each series in it if that is more.
func WithFlushPoints(n int64) Option { return func(o *options) { o.FlushPoints = n } }

// WithFlushAge sets how long a write may stay unflushed. The default is 2 hours,
// or 5 minutes under NoLog.
func WithFlushAge(d time.Duration) Option { return func(o *options) { o.FlushAge = d } }

// WithSegmentBytes sets the size to which compaction grows segments. The default is 128 MiB.
func WithSegmentBytes(n int64) Option { return func(o *options) { o.SegmentBytes = n } }

// WithMemoryBudget bounds the memory of unflushed points, and of flushed ones that slow readers
// still use: past it, writes wait for a flush, or for those readers to be moved to disk. The
// default is a quarter of what the container or machine has.
func WithMemoryBudget(n int64) Option { return func(o *options) { o.MemoryBudget = n } }

// WithCacheBytes bounds the cache of decoded index blocks. The default is a
// sixteenth of what the container or machine has, up to 256 MiB.
func WithCacheBytes(n int64) Option { return func(o *options) { o.CacheBytes = n } }

// WithWriteTimeout sets how long a write waits for room before it fails with
// ErrOverloaded. The default is 30 seconds.
func WithWriteTimeout(d time.Duration) Option { return func(o *options) { o.WriteTimeout = d } }

// WithMaxWriters sets how many writes are prepared at once. The default is the
// container's CPU limit, or TSINK_MAX_CPUS.
func WithMaxWriters(n int) Option { return func(o *options) { o.MaxWriters = n } }

// WithSeriesLimit refuses rows that would make more than n series have points. Those whose points
// are all deleted or expired do not count. The default is no limit.
func WithSeriesLimit(n int) Option { return func(o *options) { o.SeriesLimit = n } }

// WithActiveSeriesLimit refuses rows that would make more than n series active. One is active for
// 15 to 30 minutes after its last write. The default is no limit.
func WithActiveSeriesLimit(n int) Option { return func(o *options) { o.ActiveSeriesLimit = n } }

// WithFutureLimit sets how far ahead of the clock a point may be. The default is
// 15 minutes; zero or less lifts the limit.
func WithFutureLimit(d time.Duration) Option { return func(o *options) { o.FutureLimit = d } }

// WithQuerySeriesLimit fails a read of points that matches more than n series, with
// ErrQueryLimit. Page, whose size bounds it, is exempt. The default is no limit.
func WithQuerySeriesLimit(n int) Option { return func(o *options) { o.QuerySeries = n } }

// WithQueryMemoryLimit fails a query that would hold more than n bytes, with
// ErrQueryLimit. The default is a quarter of what the container or machine has.
func WithQueryMemoryLimit(n int64) Option { return func(o *options) { o.QueryMemory = n } }

// WithRetention expires points older than d by the wall clock. By default nothing expires.
func WithRetention(d time.Duration) Option { return func(o *options) { o.Retention = d } }

// WithRetentionRule gives the series that a selector matches, such as `{env="dev"}`,
// a retention of their own; zero is for ever. The first rule that matches applies.
func WithRetentionRule(selector string, d time.Duration) Option {
	return func(o *options) {
		_, err := index.ParseSelector(selector)
		if err == nil && d < 0 {
			err = errs.Invalid("the time is negative")
		}
		o.Rules = append(o.Rules, config.Rule{Selector: selector, Keep: d})
		if err != nil {
			o.err = errors.Join(o.err, fmt.Errorf("retention rule %s: %w", selector, err))
		}
	}
}

// WithExpiryGrace sets how long the background waits before it removes over a quarter of the
// store for good, so that a wrong retention, disk limit or clock can be corrected. Reads apply
// the retention meanwhile, and Stats shows what waits. Compact and a full disk do not wait. The
// default is 24 hours; a negative time is none.
func WithExpiryGrace(d time.Duration) Option { return func(o *options) { o.ExpiryGrace = d } }

// WithDiskLimit expires the oldest data whenever the store nears n bytes: raw points once the
// rollups have counted them, and buckets if they take over half. The newest eighth is never given
// up; if the limit cannot be kept so, writes fail with ErrDiskFull. Compaction needs room beyond
// it for the segments that it is rewriting.
func WithDiskLimit(n int64) Option { return func(o *options) { o.DiskLimit = n } }

// WithInexactDeletes lets a delete go ahead that would fail with ErrSplitsBucket. It drops those
// buckets whole, and aggregates over them are marked inexact from then on.
func WithInexactDeletes() Option { return func(o *options) { o.InexactDeletes = true } }

func newOptions(opts []Option) (options, error) {
	var o options
	o.FutureLimit, o.CloseBudget = 15*time.Minute, 16<<20 // a second or so
	for _, opt := range opts {
		if opt != nil {
			opt(&o)
		}
	}
	if err := o.check(); err != nil {
		return o, err
	}
	o.SetDefaults()
	o.FlushAge = o.tiering.limitFlushAge(o.FlushAge)
	return o, nil
}

func (o *options) check() error {
	for _, option := range []struct {
		name  string
		value int64
	}{
		{"WithSyncInterval", int64(o.SyncInterval)}, {"WithLogFileSize", o.LogFileSize}, {"WithLogLimit", o.LogLimit},
		{"WithLogRetention", int64(o.LogRetention)}, {"WithChunkPoints", int64(o.ChunkPoints)}, {"WithPartition", int64(o.Partition)},
		{"WithFlushBytes", o.FlushBytes}, {"WithFlushPoints", o.FlushPoints}, {"WithFlushAge", int64(o.FlushAge)},
		{"WithSegmentBytes", o.SegmentBytes}, {"WithMemoryBudget", o.MemoryBudget}, {"WithCacheBytes", o.CacheBytes},
		{"WithWriteTimeout", int64(o.WriteTimeout)}, {"WithMaxWriters", int64(o.MaxWriters)}, {"WithSeriesLimit", int64(o.SeriesLimit)},
		{"WithQuerySeriesLimit", int64(o.QuerySeries)}, {"WithQueryMemoryLimit", o.QueryMemory},
		{"WithRetention", int64(o.Retention)}, {"WithDiskLimit", o.DiskLimit}, {"WithActiveSeriesLimit", int64(o.ActiveSeriesLimit)},
	} {
		if option.value < 0 {
			return fmt.Errorf("%w: %s is negative", ErrInvalid, option.name)
		}
	}
	switch {
	case o.ChunkPoints > codec.MaxPoints:
		return fmt.Errorf("%w: WithChunkPoints is over %d", ErrInvalid, codec.MaxPoints)
	case o.Unit > timebase.Second:
		return fmt.Errorf("%w: unknown precision %d", ErrInvalid, o.Unit)
	case o.Sync > NoLog:
		return fmt.Errorf("%w: unknown sync mode %d", ErrInvalid, o.Sync)
	case o.Compression > CompressBest:
		return fmt.Errorf("%w: unknown compression level %d", ErrInvalid, o.Compression)
	}
	return o.err
}
