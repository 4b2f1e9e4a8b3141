// Package partstest opens the parts of a store up to its way in and out, on a simulated disk and
// clock, so that each of the engine's packages can be tested without those above it.
package partstest

import (
	"context"
	"math"
	"sync/atomic"
	"testing"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/commit"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/diskspace"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/memtable"
	"github.com/tsink/tsink-go/tsink/internal/record"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
	"github.com/tsink/tsink-go/tsink/internal/retention"
	"github.com/tsink/tsink-go/tsink/internal/scan"
	"github.com/tsink/tsink-go/tsink/internal/sched"
	"github.com/tsink/tsink-go/tsink/internal/timebase"
)

// Store is those parts. Its timestamps are seconds, and its clock starts at a million.
type Store struct {
	commit.Parts
	Disk      *vfs.Mem
	Now       atomic.Int64
	Policy    *retention.Policy
	Committer *commit.Committer
	Scanner   *scan.Scanner
	Jobs      *sched.Scheduler
	Report    recovery.Report

	t testing.TB
}

// NoRollups is the index.Derived of a store without any.
type NoRollups struct{}

// HeldSeries returns none.
func (NoRollups) HeldSeries() (*roaring64.Bitmap, error) { return roaring64.New(), nil }

// Tables returns none.
func (NoRollups) Tables() ([]*registry.Table, error) { return nil, nil }

type noReclaimer struct{}

func (noReclaimer) Worth(bool, []uint64) bool               { return false }
func (noReclaimer) Reclaim(context.Context, bool, []uint64) {}

// Must fails the test at an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Open opens a store on an empty disk. It starts no background work.
func Open(t testing.TB, cfg config.Config) *Store {
	t.Helper()
	s := &Store{Disk: vfs.NewMem(), t: t}
	s.Now.Store(1e6)
	Must(t, s.open(cfg))
	return s
}

// Crash returns the store that a power cut leaves, or why it does not open.
func (s *Store) Crash(cfg config.Config) (*Store, error) {
	next := &Store{Disk: s.Disk.Crash(vfs.LoseUnsynced, 0), t: s.t}
	next.Now.Store(s.Now.Load())
	return next, next.open(cfg)
}

func (s *Store) open(cfg config.Config) (err error) {
	cfg.Dir, cfg.FS, cfg.Unit = "/store", s.Disk, timebase.Second
	cfg.Clock = func() time.Time { return time.Unix(s.Now.Load(), 0) }
	cfg.SetDefaults()
	s.Config, s.Reserve, s.Jobs = &cfg, diskspace.New(&cfg), sched.New(context.Background(), cfg.Logger)
	s.t.Cleanup(s.Jobs.Stop)
	if s.Manifest, err = manifest.Open(&cfg, nil, &s.Report); err != nil {
		return err
	}
	if s.Index, err = index.Open(&cfg, s.Manifest, NoRollups{}, &s.Report); err != nil {
		return err
	}
	if s.Policy, err = retention.NewPolicy(&cfg); err != nil {
		return err
	}
	v := s.Manifest.Current()
	defer v.Release()
	s.Table = memtable.New(&cfg, v.Flushed)
	s.Scanner = &scan.Scanner{Config: &cfg, Manifest: s.Manifest, Index: s.Index, Table: s.Table, Policy: s.Policy}
	if s.Committer, err = commit.Open(s.Parts, s.Policy, s.Jobs, &s.Report); err != nil {
		return err
	}
	s.Committer.Reclaimer = noReclaimer{}
	return s.Manifest.Save()
}

// TryWrite gives a metric the integer 1 at every step in [first, end).
func (s *Store) TryWrite(ctx context.Context, metric string, first, end, step int64) (commit.Result, error) {
	return s.Committer.Write(ctx, func(b *commit.Batch) {
		for t := first; t < end; t += step {
			b.Row(int((t-first)/step), metric, nil, t, &commit.Value{Kind: codec.Int, Bits: 1})
		}
	})
}

// Write is TryWrite for rows that must be stored.
func (s *Store) Write(metric string, first, end, step int64) {
	s.t.Helper()
	result, err := s.TryWrite(s.t.Context(), metric, first, end, step)
	Must(s.t, err)
	if len(result.Refused) > 0 {
		s.t.Fatal(result.Refused[0].Err)
	}
}

// Delete deletes [first, last] of a metric.
func (s *Store) Delete(metric string, first, last int64) {
	s.t.Helper()
	_, err := s.Committer.Delete(s.t.Context(), record.Delete{Min: first, Max: last}, s.Request(metric).Series)
	Must(s.t, err)
}

// Flush flushes.
func (s *Store) Flush() {
	s.t.Helper()
	Must(s.t, s.Committer.Flusher.Flush(s.t.Context()))
}

// Request chooses all points of a metric.
func (s *Store) Request(metric string) scan.Request {
	return scan.Request{Series: s.Index.Exactly(registry.Identity{Metric: metric}), First: math.MinInt64, Last: math.MaxInt64}
}

// Times returns those of all points of a metric.
func (s *Store) Times(metric string) (times []int64) {
	s.t.Helper()
	ctx := s.t.Context()
	Must(s.t, s.Scanner.Read(ctx, s.Request(metric), func(snapshot *scan.Snapshot) error {
		return snapshot.Each(ctx, func(c *scan.Cursor) error {
			return c.Read(0, func(b *scan.Batch) error {
				times = append(times, b.Times...)
				return nil
			})
		})
	}))
	return times
}

// Expirer returns the store's.
func (s *Store) Expirer() *retention.Expirer {
	e := &retention.Expirer{Config: s.Config, Manifest: s.Manifest, Index: s.Index, Table: s.Table, Policy: s.Policy, BetweenFlushes: s.Committer.Flusher.BetweenFlushes}
	e.Open()
	e.Replayed()
	return e
}
