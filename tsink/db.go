package tsink

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"time"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/commit"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/maintenance"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/memtable"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
	"github.com/tsink/tsink-go/tsink/internal/rollup"
	"github.com/tsink/tsink-go/tsink/internal/scan"
	"github.com/tsink/tsink-go/tsink/internal/sched"
	"github.com/tsink/tsink-go/tsink/internal/tier"
)

// Store is what code that only writes and queries needs. A *DB is one.
type Store interface {
	Precision() Precision
	InsertWithResult(ctx context.Context, rows []Row) (Result, error)
	Delete(ctx context.Context, q Query) (series int, err error)
	Select(ctx context.Context, q Query) iter.Seq2[*Series, error]
	SelectParallel(ctx context.Context, q Query, visit func(*Series) error) error
	Series(ctx context.Context, q Query) iter.Seq2[Identity, error]
	LabelNames(ctx context.Context, q Query) ([]string, error)
	LabelValues(ctx context.Context, name string, q Query) ([]string, error)
}

var _ Store = (*DB)(nil)

// DB is an open store. It is safe for concurrent use.
type DB struct {
	// Open wires these together. All state is theirs.
	cfg         *config.Config
	manifest    *manifest.Manifest
	index       *index.Index
	table       *memtable.Table
	committer   *commit.Committer
	scanner     *scan.Scanner
	rollups     *rollup.Set
	maintenance *maintenance.Runner
	tiers       *tier.Tiers
	jobs        *sched.Scheduler
	recovery    recovery.Report

	closeOnce sync.Once
}

// Precision returns the unit of the store's timestamps.
func (db *DB) Precision() Precision { return Precision(db.cfg.Unit) }

// Sync makes every write that has returned durable, whatever the sync mode.
func (db *DB) Sync(ctx context.Context) error { return db.committer.Sync(ctx) }

// Flush writes all buffered points and deletes to segments, and trims the log. It
// is never needed for visibility, and for durability only under NoLog.
func (db *DB) Flush(ctx context.Context) error {
	if err := db.committer.Writable(); err != nil {
		return err
	}
	return db.committer.Flusher.Flush(ctx)
}

// Compact flushes, expires, and merges what was written before the call as far as it goes:
// afterwards deleted and expired points are gone from the local disk, without a grace period.
// Background work does this by itself, but only where it pays.
func (db *DB) Compact(ctx context.Context) error {
	if err := db.committer.Writable(); err != nil {
		return err
	}
	return db.maintenance.Compact(ctx)
}

// Maintain does all background work that is due, once, and returns when it is done.
// It is for stores opened with WithManualMaintenance.
func (db *DB) Maintain(ctx context.Context) error {
	if err := db.committer.Writable(); err != nil {
		return err
	}
	flusher := db.committer.Flusher.Job
	return db.orClosed(errors.Join(flusher.Report(flusher.Run(ctx)), db.maintenance.RunDue(ctx), db.tiers.Job.Report(db.tiers.Round(ctx, tier.AllDue))))
}

// SetRetentionByLabel bounds the age of series by their value of one label, such as a tenant's
// name; "" stands for series without it. It replaces the bounds of the last call. They shorten the
// retention of points and of rollups' buckets alike, with the grace period of any other, and are
// not stored: set them after each Open.
func (db *DB) SetRetentionByLabel(label string, keep map[string]time.Duration) error {
	return db.scanner.Policy.SetCaps(label, keep)
}

// Health returns nil if all is well. Otherwise it joins the reasons why not: ErrUnhealthy while
// background work or a bucket fails, which is retried; ErrDiskFull while writes find no room;
// ErrQuarantined for each damaged segment; and ErrDataLost, until the next Open, after a salvage.
func (db *DB) Health() error {
	if db.committer.Closed() {
		return ErrClosed
	}
	var reasons []error
	if err := errors.Join(db.jobs.Health(), db.tiers.Health()); err != nil {
		reasons = append(reasons, fmt.Errorf("%w: %w", ErrUnhealthy, err))
	}
	if err := db.refusal(); errors.Is(err, ErrDiskFull) {
		reasons = append(reasons, err)
	}
	if lost := db.recovery.Lost; len(lost) > 0 {
		reasons = append(reasons, fmt.Errorf("%w: %s (1 of %d losses)", ErrDataLost, lost[0], len(lost)))
	}
	trees := []*compaction.Tree{db.manifest.Tree()}
	for _, r := range db.rollups.List() {
		trees = append(trees, r.Tree())
	}
	for _, tree := range trees {
		v := tree.Acquire()
		for _, s := range v.Segments {
			reasons = append(reasons, errs.Quarantined(s.Damage()))
		}
		v.Release()
	}
	return errors.Join(reasons...)
}

func (db *DB) refusal() error { return cmp.Or(db.committer.Refusal(), db.committer.Reserve.Full()) }

// Close waits for the writes under way, flushes, does a little pending compaction
// and releases the folder. Queries under way end with ErrClosed. If the flush fails,
// the log still holds the writes. Further calls do nothing.
func (db *DB) Close() (err error) {
	db.closeOnce.Do(func() {
		db.committer.Stop()
		db.scanner.Close()
		db.tiers.Disconnect()
		db.jobs.Stop()
		db.tiers.Close()
		ctx, flusher := context.Background(), db.committer.Flusher
		err = db.maintenance.Compactor.Locked(ctx, func() (err error) {
			if !db.cfg.ReadOnly {
				if err = flusher.FlushLast(); err == nil {
					db.maintenance.Finish()
				}
			}
			return errors.Join(err, flusher.BetweenFlushes(ctx, db.release))
		})
	})
	return errs.MarkFull(err)
}

// orClosed returns ErrClosed for the error of a call that Close has pulled its files from under.
func (db *DB) orClosed(err error) error {
	if err != nil && db.committer.Closed() {
		return ErrClosed
	}
	return err
}
