package tsink

import (
	"context"
	"errors"
	"fmt"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/internal/commit"
	"github.com/tsink/tsink-go/tsink/internal/compact"
	"github.com/tsink/tsink-go/tsink/internal/diskspace"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/maintenance"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/memtable"
	"github.com/tsink/tsink-go/tsink/internal/retention"
	"github.com/tsink/tsink-go/tsink/internal/rollup"
	"github.com/tsink/tsink-go/tsink/internal/scan"
	"github.com/tsink/tsink-go/tsink/internal/sched"
	"github.com/tsink/tsink-go/tsink/internal/tier"
)

// Open opens the store in dir, and creates it if the folder is missing or empty.
// After a crash it recovers every write that was durable. One DB at a time may
// have a folder open for writing.
func Open(dir string, opts ...Option) (*DB, error) {
	o, err := newOptions(opts)
	if err == nil && dir == "" {
		err = fmt.Errorf("%w: no folder given", ErrInvalid)
	}
	if err != nil {
		return nil, fmt.Errorf("open store: %w", err)
	}
	return open(dir, o)
}

func open(dir string, o options) (*DB, error) {
	dir, err := o.Absolute(dir)
	if err != nil {
		return nil, fmt.Errorf("open store: %w", err)
	}
	o.Dir = dir
	db := &DB{cfg: &o.Config, jobs: sched.New(context.Background(), o.Logger)}
	if err := db.wire(tier.Options(o.tiering)); err != nil {
		_ = db.release() // the first error says more
		if errors.Is(err, ErrCorrupt) && !o.Repair {
			err = fmt.Errorf("%w; `tsink repair` salvages what is left", err)
		}
		return nil, fmt.Errorf("open store %s: %w", dir, errs.MarkFull(err))
	}
	if !o.ReadOnly && !o.Manual {
		db.jobs.Start()
	}
	return db, nil
}

// wire opens the parts, each after those that it builds on.
func (db *DB) wire(buckets tier.Options) (err error) {
	cfg, report := db.cfg, &db.recovery
	if db.tiers, err = tier.New(cfg, buckets); err != nil {
		return err
	}
	if db.manifest, err = manifest.Open(cfg, db.tiers.Opener, report); err != nil {
		return err
	}
	if err := db.tiers.Attach(db.manifest, report); err != nil {
		return err
	}
	if db.rollups, err = rollup.Open(cfg, db.manifest, report); err != nil {
		return err
	}
	if db.index, err = index.Open(cfg, db.manifest, db.rollups, report); err != nil {
		return err
	}
	policy, err := retention.NewPolicy(cfg)
	if err != nil {
		return err
	}
	v := db.manifest.Current()
	db.table = memtable.New(cfg, v.Flushed)
	v.Release()
	db.scanner = &scan.Scanner{Config: cfg, Manifest: db.manifest, Index: db.index, Table: db.table, Policy: policy}
	db.rollups.Scanner = db.scanner
	expirer := &retention.Expirer{Config: cfg, Manifest: db.manifest, Index: db.index, Table: db.table, Policy: policy}
	expirer.Open()

	parts := commit.Parts{Config: cfg, Manifest: db.manifest, Index: db.index, Table: db.table, Reserve: diskspace.New(cfg)}
	if db.committer, err = commit.Open(parts, policy, db.jobs, report); err != nil {
		return err
	}
	expirer.Replayed()
	if !cfg.ReadOnly {
		if err := db.manifest.Save(); err != nil && !vfs.IsFull(err) {
			return err
		}
	}
	compactor := compact.New(cfg, db.manifest)
	expirer.BetweenFlushes = db.committer.Flusher.BetweenFlushes
	db.maintenance = &maintenance.Runner{Parts: parts, Committer: db.committer, Compactor: compactor, Rollups: db.rollups, Expirer: expirer}
	db.maintenance.Register(db.jobs)
	db.tiers.Index, db.tiers.Table, db.tiers.Compactor = db.index, db.table, compactor
	db.tiers.Register(db.jobs)
	return nil
}

// release frees whatever wire has opened.
func (db *DB) release() (err error) {
	if db.committer != nil {
		db.committer.Reserve.Close()
		err = db.committer.Log.Close()
	}
	if db.table != nil {
		db.table.Close()
	}
	if db.rollups != nil {
		db.rollups.Close()
	}
	if db.index != nil {
		err = errors.Join(err, db.index.Close())
	}
	if db.manifest != nil {
		err = errors.Join(err, db.manifest.Close())
	}
	return err
}
