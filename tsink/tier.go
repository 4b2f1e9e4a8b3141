package tsink

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tiering"
)

const (
	tierInterval  = 5 * time.Second
	probeInterval = time.Minute
	// mirrorTier is the tier under which a replica lists hot segments, as to a tree 0 means local.
	mirrorTier = 3
)

// tiers is the store's side of tiering. Only its worker talks to the bucket unasked.
type tiers struct {
	// Fixed by Open; nil without WithTiering.
	remote *tiering.Remote
	writer *tiering.Writer

	mu       turn // for a round; taken before compactor.mu
	dueSince map[uint64]time.Time
	encoded  encodedTombstones
	catalog  *tiering.Catalog // that a replica shows
	probed   time.Time
	probeErr error

	// leaving are the local segments that a round is about to move.
	leaving atomic.Pointer[map[uint64]bool]

	moves, rewrites, read, skipped atomic.Int64
}

func tierOf(listed uint8) tiering.Tier {
	if listed == mirrorTier {
		return tiering.Hot
	}
	return tiering.Tier(listed)
}

func (o *options) newRemote(onReadHealth func(error)) (*tiering.Remote, error) {
	t := &o.tiering
	if t.Bucket == nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, errNoTiering)
	}
	return tiering.NewRemote(tiering.Options{
		Bucket: t.Bucket, ColdBucket: t.ColdBucket, CacheBytes: t.CacheBytes, Timeout: t.Timeout, OnReadHealth: onReadHealth,
	})
}

func (db *DB) openTiers() (err error) {
	t, o := &db.tiers, &db.opts
	if o.tiering.Bucket == nil {
		return nil
	}
	if t.remote, err = o.newRemote(db.reportTierReads); err != nil {
		return err
	}
	// A snapshot has another log ID, and a copy of the folder another path.
	id := xxhash.Sum64(binary.LittleEndian.AppendUint64([]byte(db.dir), db.file.logID))
	t.writer = tiering.NewWriter(t.remote, tiering.WriterOptions{FS: o.fs, Dir: db.dir, ID: id, Grace: o.tiering.Grace, Clock: o.clock})
	return nil
}

var errTierRead = errors.New("reads of a tier fail")

// reportTierReads puts failed reads into Health at once, and leaves a round's failure in place.
func (db *DB) reportTierReads(err error) {
	if err != nil {
		err = fmt.Errorf("%w: %w", errTierRead, err)
		db.opts.logger.Error("a bucket fails reads", "error", err)
	}
	if old := db.workers.tier.failure(); old == nil || errors.Is(old, errTierRead) {
		_ = db.workers.tier.report(err)
	}
}

// probe fails while a bucket is missing. Between probes the background repeats the last result.
func (t *tiers) probe(ctx context.Context, now time.Time, e effort, probe func(context.Context) error) error {
	if e == thorough || e == allDue && t.probeErr != nil || now.Sub(t.probed).Abs() >= probeInterval {
		err := probe(ctx)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		t.probed, t.probeErr = now, err
	}
	return t.probeErr
}

// checkDiskLimit refuses a limit whose cut by time would also take all that is in the bucket.
func (db *DB) checkDiskLimit() error {
	if s := db.tierStats(); db.opts.diskLimit > 0 && (db.tiers.remote != nil || s.Warm.Segments+s.Cold.Segments > 0) {
		return fmt.Errorf("%w: a disk limit would expire the points in the bucket first; use a retention with tiering", ErrInvalid)
	}
	return nil
}

func (t *tiers) opener(m *segfmt.Manifest, listed uint8) (string, segfmt.Opener) {
	if t.remote != nil {
		return t.remote.Opener(m, tierOf(listed))
	}
	err := fmt.Errorf("%w: segment %d is in the %s tier; %w", ErrUnavailable, m.ID, tierOf(listed), errNoTiering)
	return tierOf(listed).String(), func(string) (vfs.Reader, error) { return nil, err }
}

// close ends all reads from the buckets, so that Close waits for none.
func (t *tiers) close() {
	if t.remote != nil {
		t.remote.Close()
	}
}

func (db *DB) startTierWorker(round func(context.Context) error) {
	if ws := &db.workers; db.tiers.remote != nil {
		ws.tier.nudge()
		ws.group.Go(func() { db.work(&ws.tier, cmp.Or(db.opts.tiering.Interval, tierInterval), round) })
	}
}

// reserve keeps compaction off the segments that are in a bucket or on their way there,
// except to drop them. Their rewrites are the tier worker's.
func (t *tiers) reserve(infos []compaction.Info) {
	leaving := t.leaving.Load()
	for i := range infos {
		if s := &infos[i]; s.Remote || leaving != nil && (*leaving)[s.ID] {
			s.Remote, s.Purge, s.Dead = true, false, 0
		}
	}
}

func (t *tiers) countQuery(all, chosen []*compaction.Segment) {
	remote := func(segments []*compaction.Segment) (n int64) {
		for _, s := range segments {
			if s.Tier != 0 {
				n++
			}
		}
		return n
	}
	if total := remote(all); total > 0 {
		read := remote(chosen)
		t.read.Add(read)
		t.skipped.Add(total - read)
	}
}

func (db *DB) tierStats() TierStats {
	t := &db.tiers
	s := TierStats{Moves: t.moves.Load(), Rewrites: t.rewrites.Load(), SegmentsRead: t.read.Load(), SegmentsSkipped: t.skipped.Load()}
	if t.remote != nil {
		s.Stats = t.remote.Stats()
	}
	v := db.tree.Acquire()
	defer v.Release()
	for _, seg := range v.Segments {
		in := [...]*Volume{&s.Hot, &s.Warm, &s.Cold}[min(tierOf(seg.Tier), tiering.Cold)]
		*in = Volume{in.Segments + 1, in.Chunks + seg.Chunks, in.Points + seg.Points, in.Bytes + seg.Bytes()}
	}
	return s
}
