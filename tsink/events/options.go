package events

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/wal"
)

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
	// NoLog keeps no log: a crash loses what was written since the last flush, which
	// comes within about five minutes.
	NoLog = wal.NoLog
)

// Option configures Open. For a size, count or duration, zero means the default. Of the
// options, only the shards and the size of a zone are remembered by the store.
type Option func(*options)

type options struct {
	fs           vfs.FS
	sync         SyncMode
	syncInterval time.Duration
	retention    time.Duration
	policy       func(string, Field) Indexes

	shards, zoneEvents, flushEvents int
	cacheBytes, queryBytes          int64

	readOnly, mustExist, manual bool

	now    func() time.Time
	logger *slog.Logger
}

const (
	maxShards     = 64
	maxZoneEvents = 8192
	flushBytes    = 64 << 20 // of memory, which also swaps a memory table
	flushQueue    = 2        // swapped tables of a shard, beyond which writers wait
	unloggedAge   = 5 * time.Minute
	mergeBytes    = 128 << 20
)

// ReadOnly opens an existing store without changing a byte of it. Any number of
// processes may do so at once, but not beside a writer.
func ReadOnly() Option { return func(o *options) { o.readOnly = true } }

// MustExist makes Open fail with ErrNoStore where it would create a store.
func MustExist() Option { return func(o *options) { o.mustExist = true } }

// InMemory keeps the store in memory only, compressed as it would be on disk.
func InMemory() Option { return func(o *options) { o.fs, o.sync = vfs.NewMem(), NoLog } }

// WithFS sets the file system.
func WithFS(fs vfs.FS) Option { return func(o *options) { o.fs = fs } }

// WithSync sets the sync mode. The default is SyncAlways.
func WithSync(m SyncMode) Option { return func(o *options) { o.sync = m } }

// WithSyncInterval sets the period of SyncPeriodic. The default is a second.
func WithSyncInterval(d time.Duration) Option { return func(o *options) { o.syncInterval = d } }

// WithRetention expires events older than d by the wall clock, in steps of a sixteenth
// of d, or of a day if that is less. By default nothing expires.
func WithRetention(d time.Duration) Option { return func(o *options) { o.retention = d } }

// WithIndexPolicy sets what picks the indexes of each field in new segments. It is asked
// about "timestamp" and "context" too, from any goroutine. The default is DefaultPolicy.
func WithIndexPolicy(policy func(eventType string, f Field) Indexes) Option {
	return func(o *options) { o.policy = policy }
}

// WithShards sets the shards of a new store, up to 64. The default is 4. With one, every
// batch is stored and survives a crash as a whole.
func WithShards(n int) Option { return func(o *options) { o.shards = n } }

// WithZoneEvents sets the events in a zone of a new store, up to 8,192. The default is 2,048.
func WithZoneEvents(n int) Option { return func(o *options) { o.zoneEvents = n } }

// WithFlushEvents sets at how many events a shard's memory table is flushed, unless it
// reaches 64 MiB first. The default is 64 zones.
func WithFlushEvents(n int) Option { return func(o *options) { o.flushEvents = n } }

// WithCacheBytes bounds the cache of indexes. The default is 64 MiB.
func WithCacheBytes(n int64) Option { return func(o *options) { o.cacheBytes = n } }

// WithQueryMemoryLimit fails a query whose groups, or whose rows to be remembered in one
// step, take more than about n bytes, with ErrQueryLimit. A query of events does not fail,
// but rereads zones to stay near a quarter of n. The default is 1 GiB.
func WithQueryMemoryLimit(n int64) Option { return func(o *options) { o.queryBytes = n } }

// WithManualMaintenance starts no background work: the caller runs it with Maintain.
func WithManualMaintenance() Option { return func(o *options) { o.manual = true } }

// WithClock sets the wall clock, which retention, ages and events without a time follow.
func WithClock(now func() time.Time) Option { return func(o *options) { o.now = now } }

// WithLogger sets where recovery and failures of background work are reported. The
// default is nowhere.
func WithLogger(l *slog.Logger) Option { return func(o *options) { o.logger = l } }

func newOptions(opts []Option) (o options) {
	for _, set := range opts {
		if set != nil {
			set(&o)
		}
	}
	o.shards, o.zoneEvents = cmp.Or(o.shards, 4), cmp.Or(o.zoneEvents, 2048)
	o.cacheBytes, o.queryBytes = cmp.Or(o.cacheBytes, 64<<20), cmp.Or(o.queryBytes, 1<<30)
	if o.fs == nil {
		o.fs = vfs.OS()
	}
	if o.policy == nil {
		o.policy = DefaultPolicy
	}
	if o.now == nil {
		o.now = time.Now
	}
	if o.logger == nil {
		o.logger = slog.New(slog.DiscardHandler)
	}
	return o
}

func (o *options) check() error {
	switch {
	case o.shards < 0 || o.shards > maxShards:
		return invalid("a store has 1 to %d shards, not %d", maxShards, o.shards)
	case o.zoneEvents < 0 || o.zoneEvents > maxZoneEvents:
		return invalid("a zone has 1 to %d events, not %d", maxZoneEvents, o.zoneEvents)
	case o.retention < 0 || o.syncInterval < 0:
		return invalid("the retention or the sync interval is negative")
	case o.flushEvents < 0 || o.cacheBytes < 0 || o.queryBytes < 0:
		return invalid("the flush size, the cache size or the query memory limit is negative")
	case o.sync > NoLog:
		return invalid("unknown sync mode %d", o.sync)
	}
	return nil
}
