package tsink

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/internal/limits"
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

// maxBufferBytes keeps the sequences of one buffer within chunkbuf.MaxSpan.
const maxBufferBytes = 8 << 30

type options struct {
	fs           vfs.FS
	clock        func() time.Time
	logger       *slog.Logger
	precision    Precision
	hasPrecision bool
	readOnly     bool
	mustExist    bool
	manual       bool
	salvage      bool
	repair       bool
	replica      bool

	sync         SyncMode
	syncInterval time.Duration
	logDir       string
	logFileSize  int64
	logLimit     int64
	logRetention time.Duration

	compression  Compression
	chunkPoints  int
	partition    time.Duration
	flushBytes   int64
	flushPoints  int64
	flushAge     time.Duration
	segmentBytes int64
	closeBudget  int64

	memoryBudget int64
	cacheBytes   int64
	writeTimeout time.Duration
	maxWriters   int
	seriesLimit  int
	futureLimit  time.Duration
	querySeries  int
	queryMemory  int64

	retention time.Duration
	rules     []retentionRule
	diskLimit int64
	tiering   Tiering

	err error
}

// WithPrecision sets the unit of timestamps. A store keeps the one it was made
// with, and refuses another. Without this option a new store counts nanoseconds.
func WithPrecision(p Precision) Option {
	return func(o *options) { o.precision, o.hasPrecision = p, true }
}

// WithFS sets the file system.
func WithFS(fs vfs.FS) Option { return func(o *options) { o.fs = fs } }

// InMemory keeps the store in memory only, compressed as it would be on disk.
func InMemory() Option { return func(o *options) { o.fs, o.sync = vfs.NewMem(), NoLog } }

// ReadOnly opens an existing store without changing a byte of it. Any number of
// processes may do so at once, but not beside a writer.
func ReadOnly() Option { return func(o *options) { o.readOnly = true } }

// MustExist makes Open fail with ErrNoStore where it would create a store.
func MustExist() Option { return func(o *options) { o.mustExist = true } }

// WithClock sets the wall clock, which retention, the future limit and ages follow.
func WithClock(now func() time.Time) Option { return func(o *options) { o.clock = now } }

// WithLogger sets where recovery and background work are reported. The default is nowhere.
func WithLogger(l *slog.Logger) Option { return func(o *options) { o.logger = l } }

// WithManualMaintenance starts no background work: the caller runs it with Maintain.
func WithManualMaintenance() Option { return func(o *options) { o.manual = true } }

// WithSalvage opens a store whose log is damaged. It keeps the damaged bytes aside
// and replays the rest; Stats lists what was skipped.
func WithSalvage() Option { return func(o *options) { o.salvage = true } }

// WithSync sets the sync mode. The default is SyncAlways.
func WithSync(m SyncMode) Option { return func(o *options) { o.sync = m } }

// WithSyncInterval sets the period of SyncPeriodic. The default is a second.
func WithSyncInterval(d time.Duration) Option { return func(o *options) { o.syncInterval = d } }

// WithLogDir keeps the log in a folder of its own, such as on another disk. The
// store remembers it; naming a different one moves the log.
func WithLogDir(dir string) Option { return func(o *options) { o.logDir = dir } }

// WithLogFileSize sets the size at which the log starts a new file. The default is 64 MiB.
func WithLogFileSize(n int64) Option { return func(o *options) { o.logFileSize = n } }

// WithLogLimit bounds the log: at that size, writes wait for a flush. The default is no limit.
func WithLogLimit(n int64) Option { return func(o *options) { o.logLimit = n } }

// WithLogRetention keeps the log for Changes that long after it was flushed, as far
// as the log and disk limits allow. By default it is removed at once.
func WithLogRetention(d time.Duration) Option { return func(o *options) { o.logRetention = d } }

// WithCompression sets the effort spent on chunks.
func WithCompression(c Compression) Option { return func(o *options) { o.compression = c } }

// WithChunkPoints sets the points in a full chunk, up to 65,535. The default is 2,048.
func WithChunkPoints(n int) Option { return func(o *options) { o.chunkPoints = n } }

// WithPartition sets the unit of time by which late points are grouped and large
// segments are aligned. The default is an hour.
func WithPartition(d time.Duration) Option { return func(o *options) { o.partition = d } }

// WithFlushBytes sets the size at which the buffer is flushed. The default is
// 256 MiB; it is never more than half the memory budget.
func WithFlushBytes(n int64) Option { return func(o *options) { o.flushBytes = n } }

// WithFlushPoints flushes the buffer at that many points. The default is 16 million, or 128
// for each series in it if that is more.
func WithFlushPoints(n int64) Option { return func(o *options) { o.flushPoints = n } }

// WithFlushAge sets how long a write may stay unflushed. The default is 2 hours,
// or 5 minutes under NoLog.
func WithFlushAge(d time.Duration) Option { return func(o *options) { o.flushAge = d } }

// WithSegmentBytes sets the size to which compaction grows segments. The default is 128 MiB.
func WithSegmentBytes(n int64) Option { return func(o *options) { o.segmentBytes = n } }

// WithMemoryBudget bounds the memory of unflushed points: past it, writes wait for
// a flush. The default is a quarter of what the container or machine has.
func WithMemoryBudget(n int64) Option { return func(o *options) { o.memoryBudget = n } }

// WithCacheBytes bounds the cache of decoded index blocks. The default is a
// sixteenth of what the container or machine has, up to 256 MiB.
func WithCacheBytes(n int64) Option { return func(o *options) { o.cacheBytes = n } }

// WithWriteTimeout sets how long a write waits for room before it fails with
// ErrOverloaded. The default is 30 seconds.
func WithWriteTimeout(d time.Duration) Option { return func(o *options) { o.writeTimeout = d } }

// WithMaxWriters sets how many writes are prepared at once. The default is the
// container's CPU limit, or TSINK_MAX_CPUS.
func WithMaxWriters(n int) Option { return func(o *options) { o.maxWriters = n } }

// WithSeriesLimit refuses rows that would create more than n series. The default is no limit.
func WithSeriesLimit(n int) Option { return func(o *options) { o.seriesLimit = n } }

// WithFutureLimit sets how far ahead of the clock a point may be. The default is
// 15 minutes; zero or less lifts the limit.
func WithFutureLimit(d time.Duration) Option { return func(o *options) { o.futureLimit = d } }

// WithQuerySeriesLimit fails a read of points that matches more than n series, with
// ErrQueryLimit. Page, whose size bounds it, is exempt. The default is no limit.
func WithQuerySeriesLimit(n int) Option { return func(o *options) { o.querySeries = n } }

// WithQueryMemoryLimit fails a query that would hold more than n bytes, with
// ErrQueryLimit. The default is a quarter of what the container or machine has.
func WithQueryMemoryLimit(n int64) Option { return func(o *options) { o.queryMemory = n } }

// WithRetention expires points older than d by the wall clock. By default nothing expires.
func WithRetention(d time.Duration) Option { return func(o *options) { o.retention = d } }

// WithRetentionRule gives the series that a selector matches, such as `{env="dev"}`,
// a retention of their own; zero is for ever. The first rule that matches applies.
func WithRetentionRule(selector string, d time.Duration) Option {
	return func(o *options) {
		rule, err := newRetentionRule(selector, d)
		o.rules, o.err = append(o.rules, rule), errors.Join(o.err, err)
	}
}

// WithDiskLimit expires the oldest points whenever the store grows past n bytes.
// Compaction needs room beyond that for the segments it is rewriting.
func WithDiskLimit(n int64) Option { return func(o *options) { o.diskLimit = n } }

func newOptions(opts []Option) (options, error) {
	o := options{futureLimit: 15 * time.Minute, closeBudget: closeBudget}
	for _, opt := range opts {
		if opt != nil {
			opt(&o)
		}
	}
	if err := o.check(); err != nil {
		return o, err
	}
	if o.fs == nil {
		o.fs = vfs.OS()
	}
	if o.clock == nil {
		o.clock = time.Now
	}
	if o.logger == nil {
		o.logger = slog.New(slog.DiscardHandler)
	}
	if o.sync == NoLog {
		o.flushAge = cmp.Or(o.flushAge, 5*time.Minute)
	}
	memory := limits.Memory()
	o.memoryBudget = min(cmp.Or(o.memoryBudget, memory/4), maxBufferBytes)
	o.cacheBytes = cmp.Or(o.cacheBytes, min(memory/16, 256<<20))
	o.queryMemory = cmp.Or(o.queryMemory, memory/4)
	o.flushBytes = max(min(cmp.Or(o.flushBytes, 256<<20), o.memoryBudget/2), 1)
	o.flushAge = o.tiering.limitFlushAge(cmp.Or(o.flushAge, 2*time.Hour))
	o.partition = cmp.Or(o.partition, time.Hour)
	o.segmentBytes = cmp.Or(o.segmentBytes, 128<<20)
	if o.diskLimit > 0 {
		o.segmentBytes = max(min(o.segmentBytes, o.diskLimit/16), 1)
	}
	o.writeTimeout = cmp.Or(o.writeTimeout, 30*time.Second)
	o.maxWriters = cmp.Or(o.maxWriters, limits.CPUs())
	return o, nil
}

func (o *options) check() error {
	for _, option := range []struct {
		name  string
		value int64
	}{
		{"WithSyncInterval", int64(o.syncInterval)}, {"WithLogFileSize", o.logFileSize}, {"WithLogLimit", o.logLimit},
		{"WithLogRetention", int64(o.logRetention)}, {"WithChunkPoints", int64(o.chunkPoints)}, {"WithPartition", int64(o.partition)},
		{"WithFlushBytes", o.flushBytes}, {"WithFlushPoints", o.flushPoints}, {"WithFlushAge", int64(o.flushAge)},
		{"WithSegmentBytes", o.segmentBytes}, {"WithMemoryBudget", o.memoryBudget}, {"WithCacheBytes", o.cacheBytes},
		{"WithWriteTimeout", int64(o.writeTimeout)}, {"WithMaxWriters", int64(o.maxWriters)}, {"WithSeriesLimit", int64(o.seriesLimit)},
		{"WithQuerySeriesLimit", int64(o.querySeries)}, {"WithQueryMemoryLimit", o.queryMemory},
		{"WithRetention", int64(o.retention)}, {"WithDiskLimit", o.diskLimit},
	} {
		if option.value < 0 {
			return fmt.Errorf("%w: %s is negative", ErrInvalid, option.name)
		}
	}
	switch {
	case o.chunkPoints > codec.MaxPoints:
		return fmt.Errorf("%w: WithChunkPoints is over %d", ErrInvalid, codec.MaxPoints)
	case o.precision > Second:
		return fmt.Errorf("%w: unknown precision %d", ErrInvalid, o.precision)
	case o.sync > NoLog:
		return fmt.Errorf("%w: unknown sync mode %d", ErrInvalid, o.sync)
	case o.compression > CompressBest:
		return fmt.Errorf("%w: unknown compression level %d", ErrInvalid, o.compression)
	}
	return o.err
}
