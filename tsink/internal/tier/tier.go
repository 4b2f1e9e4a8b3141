// Package tier is a store's side of tiering: it moves segments to the buckets and publishes the
// catalog, follows that as a replica, and takes it over. Package tiering talks to the buckets.
package tier

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sync/semaphore"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tsink/internal/compact"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/memtable"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

const (
	interval      = 5 * time.Second
	probeInterval = time.Minute
	// mirrorTier is the tier under which a replica lists hot segments, as to a tree 0 means local.
	mirrorTier = 3
)

var errNoBucket = errors.New("name the bucket with WithTiering, or with --tier-bucket")

// Options are tsink.Tiering, field for field.
type Options struct {
	Bucket, ColdBucket       tiering.Bucket
	WarmAfter, ColdAfter     time.Duration
	Mirror                   bool
	MirrorLag                time.Duration
	CacheBytes               int64
	Timeout, Grace, Interval time.Duration
}

func (o Options) newRemote() (*tiering.Remote, error) {
	if o.Bucket == nil {
		return nil, errs.Invalid("%w", errNoBucket)
	}
	return tiering.NewRemote(tiering.Options{Bucket: o.Bucket, ColdBucket: o.ColdBucket, CacheBytes: o.CacheBytes, Timeout: o.Timeout})
}

// Tiers is the buckets of one store, if it has any. Only its job talks to them unasked.
type Tiers struct {
	Config   *config.Config
	Manifest *manifest.Manifest
	// These are set before Register.
	Index     *index.Index
	Table     *memtable.Table
	Compactor *compact.Compactor

	Job             *sched.Job
	Moves, Rewrites atomic.Int64

	options Options
	remote  *tiering.Remote // nil without a bucket
	writer  *tiering.Writer
	jobs    *sched.Scheduler
	readErr atomic.Pointer[error]

	lock     *semaphore.Weighted // for a round, and what follows; taken before the compactor's
	closed   bool
	dueSince map[uint64]time.Time
	encoded  encodedTombstones
	catalog  *tiering.Catalog // that a replica shows
	probed   time.Time
	probeErr error
}

// New makes no request.
func New(cfg *config.Config, o Options) (t *Tiers, err error) {
	t = &Tiers{Config: cfg, options: o, lock: semaphore.NewWeighted(1)}
	if o.Bucket != nil {
		if t.remote, err = o.newRemote(); err == nil {
			t.remote.OnReadHealth(t.observeReads)
		}
	}
	return t, err
}

func (t *Tiers) observeReads(err error) {
	if err != nil {
		t.Config.Logger.Error("a bucket fails reads", "error", err)
		err = fmt.Errorf("reads of a tier fail: %w", err)
	}
	t.readErr.Store(&err)
}

// Health says why reads of a bucket fail, from the first that does until one succeeds.
func (t *Tiers) Health() error {
	if err := t.readErr.Load(); err != nil {
		return *err
	}
	return nil
}

func tierOf(listed uint8) tiering.Tier {
	if listed == mirrorTier {
		return tiering.Hot
	}
	return tiering.Tier(listed)
}

// Of returns the tier that a segment is in.
func Of(s *compaction.Segment) tiering.Tier { return min(tierOf(s.Tier), tiering.Cold) }

// Opener is the manifest's way to the segments in buckets.
func (t *Tiers) Opener(m *segfmt.Manifest, listed uint8) (string, segfmt.Opener) {
	if t.remote != nil {
		return t.remote.Opener(m, tierOf(listed))
	}
	err := fmt.Errorf("%w: segment %d is in the %s tier; %w", tiering.ErrUnavailable, m.ID, tierOf(listed), errNoBucket)
	return tierOf(listed).String(), func(string) (vfs.Reader, error) {
		if t.Health() == nil {
			t.observeReads(err)
		}
		return nil, err
	}
}

// Attach binds t to the store that it is for.
func (t *Tiers) Attach(m *manifest.Manifest, report *recovery.Report) error {
	c := t.Config
	t.Manifest = m
	if t.remote != nil {
		// A snapshot has another log ID, and a copy of the folder another path.
		id := xxhash.Sum64(binary.LittleEndian.AppendUint64([]byte(c.Dir), m.File().LogID))
		t.writer = tiering.NewWriter(t.remote, tiering.WriterOptions{FS: c.FS, Dir: c.Dir, ID: id, Grace: t.options.Grace, Clock: c.Clock})
	}
	if !m.HasState() {
		if err := t.relist(report); err != nil {
			return err
		}
	}
	if c.DiskLimit > 0 && (t.remote != nil || len(t.remoteSegments()) > 0) {
		return errs.Invalid("a disk limit would expire the points in the bucket first; use a retention with tiering")
	}
	return nil
}

// Register makes t a job of the store, which never runs if it has no bucket.
func (t *Tiers) Register(jobs *sched.Scheduler) {
	t.jobs, t.Job = jobs, jobs.Register(&sched.Job{Name: "tiering", Retry: true, Run: func(ctx context.Context) error { return t.Round(ctx, InBackground) }})
	if t.remote != nil {
		t.Job.Interval = cmp.Or(t.options.Interval, interval)
		t.Job.Trigger()
	}
}

// Configured returns an error unless the store has a bucket.
func (t *Tiers) Configured() error {
	if t.remote == nil {
		return errs.Invalid("%w", errNoBucket)
	}
	return nil
}

// Stats counts the traffic with the buckets.
func (t *Tiers) Stats() (s tiering.Stats) {
	if t.remote != nil {
		s = t.remote.Stats()
	}
	return s
}

// Effort is how far a round goes.
type Effort int

// The efforts.
const (
	InBackground Effort = iota
	AllDue
	Thorough // also carries out every delete
)

// Round brings the bucket up to date, or a replica.
func (t *Tiers) Round(ctx context.Context, e Effort) error {
	if t.remote == nil {
		return nil
	}
	return t.exclusive(ctx, func(ctx context.Context) error {
		if t.Config.Replica {
			return t.refresh(ctx, e)
		}
		return t.move(ctx, e)
	})
}

// exclusive runs one round at a time, and ends it at Close.
func (t *Tiers) exclusive(ctx context.Context, round func(context.Context) error) error {
	if err := t.lock.Acquire(ctx, 1); err != nil {
		return err
	}
	defer t.lock.Release(1)
	if t.closed {
		return errs.ErrClosed
	}
	ctx, cancel := t.jobs.UntilStop(ctx)
	defer cancel()
	switch err := round(ctx); {
	case err == nil:
		return nil
	case errors.Is(err, tiering.ErrSecondWriter):
		return fmt.Errorf("tiering: %w; use another prefix, or `tsink tier take-over` if this store replaces that one", err)
	case errors.Is(err, tiering.ErrWrongBucket):
		return fmt.Errorf("tiering: %w (`tsink tier adopt` accepts a replacement)", err)
	default:
		return errs.MarkFull(fmt.Errorf("tiering: %w", err))
	}
}

// probe fails while a bucket is missing. Between probes the background repeats the last result.
func (t *Tiers) probe(ctx context.Context, e Effort, probe func(context.Context) error) error {
	if now := t.Config.Clock(); e == Thorough || e == AllDue && t.probeErr != nil || now.Sub(t.probed).Abs() >= probeInterval {
		err := probe(ctx)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		t.probed, t.probeErr = now, err
	}
	return t.probeErr
}

// saveState stores the state that Open had no room for. It comes before the first use of a
// bucket, after which a list without a state counts as lost.
func (t *Tiers) saveState() error {
	if t.Manifest.HasState() {
		return nil
	}
	return t.Manifest.Save()
}

// Disconnect ends all reads from the buckets, so that nothing waits for one.
func (t *Tiers) Disconnect() {
	if t.remote != nil {
		t.remote.Close()
	}
}

// Close waits for the round under way, and refuses others.
func (t *Tiers) Close() {
	_ = t.lock.Acquire(context.Background(), 1) // which never ends
	defer t.lock.Release(1)
	t.closed = true
}
