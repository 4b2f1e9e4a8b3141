package events

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/events/internal/index"
	"github.com/tsink/tsink-go/wal"
)

// Options configures a store. The zero value is a durable store that keeps everything.
type Options struct {
	FS        vfs.FS        // nil: the operating system's
	Sync      wal.SyncMode  // zero: an event is durable when Append returns
	Retention time.Duration // zero: for ever. Events leave in steps of a sixteenth of it, or a day if that is less
	// Policy picks the indexes of a field in new segments; nil is DefaultPolicy. It is
	// asked about "timestamp" and "context" too.
	Policy func(eventType string, f Field) Indexes

	// Shards and ZoneEvents are fixed when the store is made; zero: 4 and 2,048.
	Shards, ZoneEvents int
	FlushEvents        int   // in a shard's memory table before it is swapped; zero: 64 zones
	CacheBytes         int64 // for indexes; zero: 64 MiB
	MaxRows            int   // groups of an aggregate, and rows remembered at once; zero: 4,194,304

	ReadOnly  bool // change nothing on disk; several readers may share a folder
	MustExist bool // fail with ErrNoStore rather than make a store
	Manual    bool // start no goroutine for flushing and upkeep: call Store.Maintain

	Now    func() time.Time // nil: time.Now
	Logger *slog.Logger     // for background failures; nil: none
}

const (
	maxShards     = 64
	maxZoneEvents = 8192
	flushBytes    = 32 << 20 // of log records, which also swaps a memory table
	flushQueue    = 2        // swapped tables of a shard, beyond which writers wait
	mergeBytes    = 128 << 20
)

func (o Options) withDefaults() (Options, error) {
	switch {
	case o.Shards < 0 || o.Shards > maxShards:
		return o, invalid("Shards is %d, not 1 to %d", o.Shards, maxShards)
	case o.ZoneEvents < 0 || o.ZoneEvents > maxZoneEvents:
		return o, invalid("ZoneEvents is %d, not 1 to %d", o.ZoneEvents, maxZoneEvents)
	case o.Retention < 0 || o.FlushEvents < 0 || o.CacheBytes < 0 || o.MaxRows < 0:
		return o, invalid("Retention, FlushEvents, CacheBytes and MaxRows cannot be negative")
	case o.Sync > wal.NoLog:
		return o, invalid("unknown sync mode %d", o.Sync)
	}
	o.Shards, o.ZoneEvents = cmp.Or(o.Shards, 4), cmp.Or(o.ZoneEvents, 2048)
	o.CacheBytes, o.MaxRows = cmp.Or(o.CacheBytes, 64<<20), cmp.Or(o.MaxRows, 1<<22)
	if o.FS == nil {
		o.FS = vfs.OS()
	}
	if o.Policy == nil {
		o.Policy = DefaultPolicy
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	return o, nil
}

// Indexes is a set of kinds of index. A kind that does not suit a field is left out.
type Indexes uint16

// The kinds of index.
const (
	EnumBitmap  = Indexes(index.Bitmap)      // for each value, the zones that hold it
	ZoneMinMax  = Indexes(index.MinMax)      // the least and the greatest value of each zone
	SegmentXOR  = Indexes(index.SegmentXOR)  // whether a segment may hold a value
	ZoneXOR     = Indexes(index.ZoneXOR)     // whether a zone may hold a value
	RangeFilter = Indexes(index.RangeFilter) // which parts of its range a zone's numbers occupy
	Calendar    = Indexes(index.Calendar)    // for each day and hour, the zones that hold it
	ZoneTime    = Indexes(index.ZoneTime)    // the spans of time that a zone covers
)

func (x Indexes) String() string { return index.Kinds(x).String() }

// DefaultPolicy picks indexes by the type of a field.
func DefaultPolicy(_ string, f Field) Indexes {
	switch f.Type {
	case Enum, Bool:
		return EnumBitmap
	case String:
		return ZoneMinMax | SegmentXOR | ZoneXOR
	case Int:
		return ZoneMinMax | ZoneXOR | RangeFilter
	case Float:
		return ZoneMinMax | RangeFilter
	}
	return ZoneMinMax | Calendar | ZoneTime
}
