package tsink

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/segfmt"
)

// Stats describes a store. Its counters start at Open. Later releases may add fields.
type Stats struct {
	Precision    string `json:"precision"`
	Series       int    `json:"series"`        // in the index; emptied ones until compaction drops them
	ActiveSeries int    `json:"active_series"` // in memory
	Points       int64  `json:"points"`        // overwritten and deleted ones until compaction drops them
	DiskBytes    int64  `json:"disk_bytes"`    // of local segments, rollups, series index and log
	Segments     int    `json:"segments"`
	Levels       [3]int `json:"levels"` // segments in L0, L1 and L2
	Tombstones   int    `json:"tombstones"`
	Sequence     uint64 `json:"sequence"` // of the last write or delete

	Memory     MemoryStats     `json:"memory"`
	Write      WriteStats      `json:"write"`
	Log        LogStats        `json:"log"`
	Flush      WorkStats       `json:"flush"`
	Compaction CompactionStats `json:"compaction"`
	Query      QueryStats      `json:"query"`
	Rollup     RollupStats     `json:"rollup"`
	Retention  RetentionStats  `json:"retention"`
	Tier       TierStats       `json:"tier"`
	Health     HealthStats     `json:"health"`
}

// MemoryStats says what a store holds in memory.
type MemoryStats struct {
	BufferBytes   int64 `json:"buffer_bytes"`
	BufferPoints  int64 `json:"buffer_points"`
	BudgetBytes   int64 `json:"budget_bytes"` // for the buffer
	SeriesBytes   int64 `json:"series_bytes"`
	CacheBytes    int64 `json:"cache_bytes"`
	EvictedSeries int64 `json:"evicted_series"`
}

// WriteStats counts writes.
type WriteStats struct {
	Points   int64 `json:"points"`
	Refused  int64 `json:"refused"`
	Deletes  int64 `json:"deletes"`
	Stalls   int64 `json:"stalls"` // waits for a flush
	Timeouts int64 `json:"timeouts"`
}

// LogStats describes the log, and what Open found in it.
type LogStats struct {
	Size      int64  `json:"size"`
	Files     int    `json:"files"`
	Appends   uint64 `json:"appends"`
	Bytes     uint64 `json:"bytes"`
	Syncs     uint64 `json:"syncs"`
	Rotations uint64 `json:"rotations"`
	Errors    uint64 `json:"errors"`
	// FeedStart is the least Feed.After that Changes can serve.
	FeedStart uint64 `json:"feed_start"`

	ReplayedRecords int           `json:"replayed_records"`
	ReplayedPoints  int64         `json:"replayed_points"`
	ReplayTime      time.Duration `json:"replay_ns"`
	Torn            []Loss        `json:"torn,omitempty"` // unfinished writes, normal after a crash
	Lost            []Loss        `json:"lost,omitempty"` // skipped by a salvage
}

// WorkStats counts one kind of background work, and what it wrote.
type WorkStats struct {
	Runs   int64         `json:"runs"`
	Errors int64         `json:"errors"`
	Time   time.Duration `json:"time_ns"`
	Volume
}

// Volume is an amount of segments.
type Volume struct {
	Segments int64 `json:"segments"`
	Chunks   int64 `json:"chunks"`
	Points   int64 `json:"points"`
	Bytes    int64 `json:"bytes"`
}

// CompactionStats counts compaction jobs.
type CompactionStats struct {
	WorkStats
	Source       Volume `json:"source"`
	CopiedChunks int64  `json:"copied_chunks"` // without being decoded
	Idle         int64  `json:"idle"`          // rounds that found nothing to do
}

// QueryStats counts reads of every kind.
type QueryStats struct {
	Runs            int64         `json:"runs"`
	Errors          int64         `json:"errors"`
	Time            time.Duration `json:"time_ns"`
	Series          int64         `json:"series"`
	Points          int64         `json:"points"`
	ChunksDecoded   int64         `json:"chunks_decoded"`
	ChunksFromStats int64         `json:"chunks_from_stats"` // aggregated without being decoded
	SegmentsRead    int64         `json:"segments_read"`
	SegmentsSkipped int64         `json:"segments_skipped"`
}

// RollupStats counts the work on rollups, and their use.
type RollupStats struct {
	WorkStats
	Policies       int   `json:"policies"`
	DiskBytes      int64 `json:"disk_bytes"`
	BucketsWritten int64 `json:"buckets_written"`
	BucketsRead    int64 `json:"buckets_read"` // by queries, in place of raw points
}

// RetentionStats counts what has left the store whole. Points that a rewrite
// removes show as the difference between compaction's source and output.
type RetentionStats struct {
	Segments int64 `json:"segments"`
	Points   int64 `json:"points"`
	Series   int64 `json:"series"`
}

// HealthStats is Health as data.
type HealthStats struct {
	Healthy        bool   `json:"healthy"`
	RefusingWrites bool   `json:"refusing_writes"`
	Quarantined    int    `json:"quarantined"` // segments
	Error          string `json:"error,omitempty"`
}

type counters struct {
	written, refused, deletes, stalls, timeouts, evicted atomic.Int64

	flush, compaction, compacted  workCounters
	copiedChunks, idleCompactions atomic.Int64

	query                                               workCounters
	seriesRead, pointsRead, chunksRead, chunksFromStats atomic.Int64
	segmentsRead, segmentsSkipped                       atomic.Int64

	rollup                            workCounters
	rollupBuckets, bucketsFromRollups atomic.Int64

	expiredSegments, expiredPoints, expiredSeries atomic.Int64
}

type workCounters struct {
	runs, errors, time              atomic.Int64
	segments, chunks, points, bytes atomic.Int64
}

func (c *workCounters) ran(start time.Time, err error) {
	c.runs.Add(1)
	c.time.Add(int64(time.Since(start)))
	if err != nil {
		c.errors.Add(1)
	}
}

func (c *workCounters) wrote(segments []segfmt.Manifest) {
	for i := range segments {
		m := &segments[i]
		c.segments.Add(1)
		c.chunks.Add(m.Chunks)
		c.points.Add(m.Points)
		c.bytes.Add(m.Bytes())
	}
}

func (c *workCounters) load() WorkStats {
	return WorkStats{
		c.runs.Load(), c.errors.Load(), time.Duration(c.time.Load()),
		Volume{c.segments.Load(), c.chunks.Load(), c.points.Load(), c.bytes.Load()},
	}
}

// Stats returns the store's sizes and counters. It does no I/O. After Close only the
// counters mean anything.
func (db *DB) Stats() Stats {
	c, log, query := &db.counters, db.log.Stats(), db.counters.query.load()
	s := Stats{
		Precision: db.file.precision.String(), Series: db.registry.Len(), ActiveSeries: db.registry.Active(),
		Sequence: db.fence.Newest(), Tombstones: db.buffers.pendingDeletes(),
		Memory: MemoryStats{
			BudgetBytes: db.opts.memoryBudget, SeriesBytes: db.registry.MemoryBytes(), CacheBytes: db.cache.Size(), EvictedSeries: c.evicted.Load(),
		},
		Write: WriteStats{c.written.Load(), c.refused.Load(), c.deletes.Load(), c.stalls.Load(), c.timeouts.Load()},
		Log: LogStats{
			log.Size, log.Files, log.Appends, log.Bytes, log.Syncs, log.Rotations, log.Errors, (*db.flusher.feedStarts.Load())[0],
			db.recovery.records, db.recovery.points, db.recovery.took, own(db.recovery.torn), own(db.recovery.lost),
		},
		Flush:      c.flush.load(),
		Compaction: CompactionStats{c.compaction.load(), c.compacted.load().Volume, c.copiedChunks.Load(), c.idleCompactions.Load()},
		Query: QueryStats{
			query.Runs, query.Errors, query.Time, c.seriesRead.Load(), c.pointsRead.Load(),
			c.chunksRead.Load(), c.chunksFromStats.Load(), c.segmentsRead.Load(), c.segmentsSkipped.Load(),
		},
		Rollup:    RollupStats{c.rollup.load(), len(db.rollups()), db.rollupBytes(), c.rollupBuckets.Load(), c.bucketsFromRollups.Load()},
		Retention: RetentionStats{c.expiredSegments.Load(), c.expiredPoints.Load(), c.expiredSeries.Load()},
		Tier:      db.tierStats(),
	}
	s.Memory.BufferBytes, s.Memory.BufferPoints = db.buffers.size()
	v := db.tree.Acquire()
	defer v.Release()
	s.addSegments(v)
	s.Points += s.Memory.BufferPoints
	s.DiskBytes += db.registry.DiskBytes() + log.Size + s.Rollup.DiskBytes

	err := db.Health()
	s.Health.Healthy, s.Health.RefusingWrites = err == nil, db.workers.refusal() != nil
	if err != nil && !errors.Is(err, ErrClosed) {
		s.Health.Error = err.Error()
	}
	return s
}

func (s *Stats) addSegments(v *compaction.Version) {
	s.Segments, s.Tombstones, s.DiskBytes = len(v.Segments), s.Tombstones+len(v.Tombstones.All()), localBytes(v)
	for _, seg := range v.Segments {
		s.Points += seg.Points
		s.Levels[seg.Level]++
		if seg.Damage() != nil {
			s.Health.Quarantined++
		}
	}
}
