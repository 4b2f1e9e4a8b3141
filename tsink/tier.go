package tsink

import (
	"context"
	"errors"
	"fmt"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
	"github.com/tsink/tsink-go/tsink/internal/tier"
)

// SyncTiers flushes, and brings the bucket up to date: afterwards all that is due has
// moved, and the catalog names no deleted point. Background work does this by itself, but
// rewrites a segment for a delete only after some hours. On a replica it reads the catalog anew.
func (db *DB) SyncTiers(ctx context.Context) error {
	if err := db.tiers.Configured(); err != nil {
		return err
	}
	var err error
	if !db.cfg.Replica {
		if err := db.Flush(ctx); err != nil {
			return err
		}
		err = db.maintenance.RunDue(ctx)
	}
	return db.orClosed(errors.Join(err, db.tiers.Job.Report(db.tiers.Round(ctx, tier.Thorough))))
}

// OpenReplica opens a read-only store that serves what the catalog of the bucket in
// WithTiering names, and follows it. It has no folder, and never writes to the bucket. While
// the bucket fails it keeps the last catalog, and Health says so.
func OpenReplica(ctx context.Context, opts ...Option) (*DB, error) {
	db, err := openReplica(ctx, opts)
	if err != nil {
		return nil, fmt.Errorf("open replica: %w", err)
	}
	return db, nil
}

// openReplica opens an ordinary store in memory, which nothing but the catalog changes.
func openReplica(ctx context.Context, opts []Option) (*DB, error) {
	o, err := newOptions(opts)
	if err != nil {
		return nil, err
	}
	manual := o.Manual
	o.Dir, o.FS, o.Sync, o.LogDir, o.ReadOnly, o.Manual, o.Replica = "/replica", vfs.NewMem(), NoLog, "", false, true, true
	catalog, err := tier.PrepareReplica(ctx, &o.Config, tier.Options(o.tiering))
	if err != nil {
		return nil, err
	}
	db, err := open(o.Dir, o)
	if err != nil {
		return nil, err
	}
	db.cfg.ReadOnly = true
	if err := db.tiers.Show(ctx, catalog); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	if !manual {
		db.jobs.Start(db.tiers.Job)
	}
	return db, nil
}

// TakeOver makes the store in dir the writer of the bucket that WithTiering names. The
// former writer is refused from then on.
//
// If dir is missing or empty, it gets a store of what the catalog has: the warm and cold
// segments stay in the bucket, and mirrored ones are fetched. That replaces a lost node.
// If dir holds a store, such as one that was moved, it must be as new as the catalog.
//
// The catalog is committed last, so an error leaves the former writer in place, unless the
// bucket stopped answering during that commit. Then, or after a crash, call TakeOver again.
func TakeOver(ctx context.Context, dir string, opts ...Option) error {
	node, err := newNode(dir, opts)
	if err == nil {
		err = node.TakeOver(ctx)
	}
	if err != nil {
		return fmt.Errorf("take over the bucket: %w", errs.MarkFull(err))
	}
	return nil
}

// AdoptOptions configure AdoptBuckets.
type AdoptOptions struct {
	// DropMissing gives up, for good, the segments that the buckets do not hold.
	DropMissing bool
}

// AdoptBuckets makes the buckets that WithTiering names those of the store in dir, in
// place of ones that are lost or replaced. The store must not be open. If dir is missing or
// empty, it gets a store of what is left, as by TakeOver.
//
// It returns the segments that the buckets lack. If there are any, it fails with
// ErrUnavailable and changes nothing, unless they are to be dropped. After an error it may
// be called again.
func AdoptBuckets(ctx context.Context, dir string, a AdoptOptions, opts ...Option) (missing []Loss, err error) {
	node, err := newNode(dir, opts)
	if err == nil {
		var lost []recovery.Loss
		lost, err = node.Adopt(ctx, a.DropMissing)
		missing = losses(lost)
	}
	if err != nil {
		return missing, fmt.Errorf("adopt the buckets: %w", errs.MarkFull(err))
	}
	return missing, nil
}

func newNode(dir string, opts []Option) (node tier.Node, err error) {
	o, err := newOptions(opts)
	if err != nil {
		return node, err
	} else if dir == "" || o.ReadOnly || o.tiering.Bucket == nil {
		return node, errs.Invalid("it takes a bucket, named with WithTiering or --tier-bucket, and a folder to write to")
	}
	o.Manual, o.MustExist, o.CloseBudget = true, true, 0
	o.Dir, err = o.Absolute(dir)
	return tier.Node{Config: &o.Config, Options: tier.Options(o.tiering), Open: func(use func(*tier.Tiers) error) error {
		db, err := open(dir, o)
		if err != nil {
			return err
		}
		return errors.Join(use(db.tiers), db.Close())
	}}, err
}
