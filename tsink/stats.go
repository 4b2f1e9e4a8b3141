package tsink

import (
	"errors"
	"time"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/tier"
)

// Stats describes a store. Its counters start at Open. Later releases may add fields.
type Stats struct {
	Precision    string `json:"precision"`
	Series       int    `json:"series"`        // in the index; emptied ones until compaction drops them
	ActiveSeries int    `json:"active_series"` // in memory
	Points       int64  `json:"points"`        // overwritten and deleted ones until compaction drops them
	DiskBytes    int64  `json:"disk_bytes"`    // of local segments, rollups, series index and log
	ReserveBytes int64  `json:"reserve_bytes"` // kept back beyond those, so that a full disk can be cleared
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

	// RetentionRules are the retentions other than Retention.Period, by selector.
	RetentionRules map[string]time.Duration `json:"retention_rules_ns,omitempty"`
}

// MemoryStats says what a store holds in memory.
type MemoryStats struct {
	BufferBytes   int64 `json:"buffer_bytes"`
	BufferPoints  int64 `json:"buffer_points"`
	PinnedBytes   int64 `json:"pinned_bytes"` // of flushed buffers that readers still use
	BudgetBytes   int64 `json:"budget_bytes"` // for those two
	SeriesBytes   int64 `json:"series_bytes"`
	CacheBytes    int64 `json:"cache_bytes"`
	EvictedSeries int64 `json:"evicted_series"`
}

// WriteStats counts writes.
type WriteStats struct {
	Points   int64 `json:"points"`
	Refused  int64 `json:"refused"`
	Deletes  int64 `json:"deletes"`
	Stalls   int64 `json:"stalls"` // waits for a flush or for compaction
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

// RetentionStats gives the retention in force, and counts expiry.
type RetentionStats struct {
	Period    time.Duration `json:"period_ns"` // 0 is for ever
	DiskLimit int64         `json:"disk_limit"`
	Grace     time.Duration `json:"grace_ns"`
	// PendingPoints are about to expire for good, at PendingUntil; see WithExpiryGrace.
	PendingPoints int64     `json:"pending_points"`
	PendingUntil  time.Time `json:"pending_until,omitzero"`

	// These have left the store whole. Points that a rewrite removes show as the difference
	// between compaction's source and output.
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

func workStats(w *manifest.Work) WorkStats {
	return WorkStats{
		Runs: w.Runs.Load(), Errors: w.Errors.Load(), Time: time.Duration(w.Nanoseconds.Load()),
		Volume: Volume{Segments: w.Segments.Load(), Chunks: w.Chunks.Load(), Points: w.Points.Load(), Bytes: w.Bytes.Load()},
	}
}

// Stats returns the store's sizes and counters. It does no I/O. After Close only the
// counters mean anything.
func (db *DB) Stats() Stats {
	buffers, writes, reads := db.table.Usage(), &db.committer.Counters, &db.scanner.Counters
	log, queries, compactor, expirer := db.committer.Log.Stats(), workStats(&reads.Queries), db.maintenance.Compactor, db.maintenance.Expirer
	s := Stats{
		Precision: db.cfg.Unit.String(), Series: db.index.Len(), ActiveSeries: db.index.Active(), Points: buffers.Points,
		ReserveBytes: db.committer.Reserve.Bytes(), Tombstones: len(db.table.Deletes()), Sequence: db.table.Newest(),
		Memory: MemoryStats{
			BufferBytes: buffers.Bytes, BufferPoints: buffers.Points, PinnedBytes: buffers.Pinned, BudgetBytes: db.cfg.MemoryBudget,
			SeriesBytes: db.index.MemoryBytes(), CacheBytes: db.cfg.Cache.Size(), EvictedSeries: db.index.Evicted.Load(),
		},
		Write: WriteStats{
			Points: writes.Points.Load(), Refused: writes.Refused.Load(), Deletes: writes.Deletes.Load(),
			Stalls: writes.Stalls.Load(), Timeouts: writes.Timeouts.Load(),
		},
		Log: LogStats{
			Size: log.Size, Files: log.Files, Appends: log.Appends, Bytes: log.Bytes, Syncs: log.Syncs, Rotations: log.Rotations, Errors: log.Errors,
			FeedStart: db.committer.Log.FeedStart(), ReplayedRecords: db.recovery.Records, ReplayedPoints: db.recovery.Points,
			ReplayTime: db.recovery.Took, Torn: losses(db.recovery.Torn), Lost: losses(db.recovery.Lost),
		},
		Flush: workStats(&db.committer.Flusher.Work),
		Compaction: CompactionStats{
			WorkStats: workStats(&compactor.Work), Source: workStats(&compactor.Source).Volume,
			CopiedChunks: compactor.CopiedChunks.Load(), Idle: compactor.Idle.Load(),
		},
		Query: QueryStats{
			Runs: queries.Runs, Errors: queries.Errors, Time: queries.Time, Series: reads.Series.Load(), Points: reads.Points.Load(),
			ChunksDecoded: reads.Chunks.Load(), ChunksFromStats: reads.FromStats.Load(),
			SegmentsRead: reads.SegmentsRead.Load(), SegmentsSkipped: reads.SegmentsSkipped.Load(),
		},
		Rollup: RollupStats{
			WorkStats: workStats(&db.rollups.Work), Policies: len(db.rollups.List()), DiskBytes: db.rollups.Bytes(),
			BucketsWritten: db.rollups.Buckets.Load(), BucketsRead: reads.FromRollups.Load(),
		},
		Retention: RetentionStats{
			Period: db.cfg.Retention, DiskLimit: db.cfg.DiskLimit, Grace: db.cfg.ExpiryGrace,
			Segments: expirer.Segments.Load(), Points: expirer.Points.Load(), Series: db.index.Dropped.Load(),
		},
		Tier: TierStats{
			Stats: db.tiers.Stats(), Moves: db.tiers.Moves.Load(), Rewrites: db.tiers.Rewrites.Load(),
			SegmentsRead: reads.RemoteRead.Load(), SegmentsSkipped: reads.RemoteSkipped.Load(),
		},
	}
	s.RetentionRules = expirer.Policy.Rules().BySelector()
	s.Retention.PendingPoints, s.Retention.PendingUntil = expirer.Waiting()
	v := db.manifest.Current()
	defer v.Release()
	s.addSegments(v)
	s.DiskBytes += db.index.DiskBytes() + log.Size + s.Rollup.DiskBytes

	err := db.Health()
	s.Health.Healthy, s.Health.RefusingWrites = err == nil, db.refusal() != nil
	if err != nil && !errors.Is(err, ErrClosed) {
		s.Health.Error = err.Error()
	}
	return s
}

func (s *Stats) addSegments(v *compaction.Version) {
	s.Segments, s.Tombstones, s.DiskBytes = len(v.Segments), s.Tombstones+len(v.Tombstones.All()), manifest.LocalBytes(v)
	for _, seg := range v.Segments {
		s.Points += seg.Points
		s.Levels[seg.Level]++
		in := [...]*Volume{&s.Tier.Hot, &s.Tier.Warm, &s.Tier.Cold}[tier.Of(seg)]
		*in = Volume{Segments: in.Segments + 1, Chunks: in.Chunks + seg.Chunks, Points: in.Points + seg.Points, Bytes: in.Bytes + seg.Bytes()}
		if seg.Damage() != nil {
			s.Health.Quarantined++
		}
	}
}
