package tsink

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tiering"
)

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
	o, err := newOptions(opts)
	if err == nil {
		missing, err = adoptBuckets(ctx, dir, a, o)
	}
	if err != nil {
		return missing, fmt.Errorf("adopt the buckets: %w", markFull(err))
	}
	return missing, nil
}

func adoptBuckets(ctx context.Context, dir string, a AdoptOptions, o options) (missing []Loss, err error) {
	if dir == "" || o.readOnly || o.tiering.Bucket == nil {
		return nil, fmt.Errorf("%w: it takes a bucket, and a folder to write to", ErrInvalid)
	}
	o.manual, o.mustExist = true, true
	db, err := open(dir, o)
	if errors.Is(err, ErrNoStore) {
		err = takeOver(ctx, dir, o, func(ctx context.Context, r *tiering.Remote, c *tiering.Catalog) (left *tiering.Catalog, err error) {
			left, missing, err = a.whatIsLeft(ctx, r, c)
			return left, err
		})
		if err == nil {
			db, err = open(dir, o)
		}
	}
	if err != nil {
		return missing, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	err = db.tiers.writer.Adopt(ctx, db.remoteSegments(), func(entries []tiering.Entry) error {
		lost, err := a.giveUp(db.tiers.remote, entries)
		missing = append(missing, lost...)
		if err != nil || len(lost) == 0 {
			return err
		}
		var edit compaction.Edit
		for _, e := range entries {
			edit.Remove = append(edit.Remove, e.ID)
		}
		return db.tree.Commit(edit)
	})
	if err != nil {
		return missing, err
	}
	return missing, db.moveTiers(ctx, allDue)
}

// whatIsLeft returns a catalog without the segments that the buckets lack.
func (a AdoptOptions) whatIsLeft(ctx context.Context, r *tiering.Remote, c *tiering.Catalog) (*tiering.Catalog, []Loss, error) {
	if err := r.Probe(ctx, c); err != nil && !errors.Is(err, tiering.ErrWrongBucket) {
		return nil, nil, err
	}
	missing, err := r.Missing(ctx, c.Segments)
	if err != nil {
		return nil, nil, err
	}
	left := *c
	left.Segments = slices.DeleteFunc(slices.Clone(c.Segments), func(e tiering.Entry) bool { return slices.Contains(missing, e) })
	lost, err := a.giveUp(r, missing)
	return &left, lost, err
}

// giveUp describes missing segments, and fails unless they may be dropped.
func (a AdoptOptions) giveUp(r *tiering.Remote, missing []tiering.Entry) (lost []Loss, err error) {
	for _, e := range missing {
		name, _ := r.Opener(&e.Manifest, e.Tier)
		lost = append(lost, Loss{File: name, Offset: -1, From: e.MinTime, To: e.MaxTime, Points: e.Points, Reason: "the bucket lacks the segment"})
	}
	if len(lost) > 0 && !a.DropMissing {
		err = fmt.Errorf("%w: it lacks %d of the store's segments; copy them there, or give them up with --drop-missing", ErrUnavailable, len(lost))
	}
	return lost, err
}
