package tier

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
)

// Adopt makes the node's buckets those of its store, in place of lost ones, and returns the
// segments that they lack. If there are any it changes nothing, unless it may drop them.
func (n Node) Adopt(ctx context.Context, drop bool) (missing []recovery.Loss, err error) {
	adopt := func(t *Tiers) error {
		err := t.writer.Adopt(ctx, t.remoteSegments(), func(entries []tiering.Entry) error {
			lost, err := giveUp(t.remote, entries, drop)
			missing = append(missing, lost...)
			if err != nil || len(lost) == 0 {
				return err
			}
			var edit compaction.Edit
			for _, e := range entries {
				edit.Remove = append(edit.Remove, e.ID)
			}
			return t.Manifest.Tree().Commit(edit)
		})
		if err != nil {
			return err
		}
		return t.Round(ctx, AllDue)
	}
	if err = n.Open(adopt); !errors.Is(err, errs.ErrNoStore) {
		return missing, err
	}
	err = n.takeOver(ctx, func(ctx context.Context, r *tiering.Remote, c *tiering.Catalog) (left *tiering.Catalog, err error) {
		left, missing, err = whatIsLeft(ctx, r, c, drop)
		return left, err
	})
	if err == nil {
		err = n.Open(adopt)
	}
	return missing, err
}

// whatIsLeft returns a catalog without the segments that the buckets lack.
func whatIsLeft(ctx context.Context, r *tiering.Remote, c *tiering.Catalog, drop bool) (*tiering.Catalog, []recovery.Loss, error) {
	if err := r.Probe(ctx, c); err != nil && !errors.Is(err, tiering.ErrWrongBucket) {
		return nil, nil, err
	}
	missing, err := r.Missing(ctx, c.Segments)
	if err != nil {
		return nil, nil, err
	}
	left := *c
	left.Segments = slices.DeleteFunc(slices.Clone(c.Segments), func(e tiering.Entry) bool { return slices.Contains(missing, e) })
	lost, err := giveUp(r, missing, drop)
	return &left, lost, err
}

// giveUp describes missing segments, and fails unless they may be dropped.
func giveUp(r *tiering.Remote, missing []tiering.Entry, drop bool) (lost []recovery.Loss, err error) {
	for _, e := range missing {
		name, _ := r.Opener(&e.Manifest, e.Tier)
		lost = append(lost, recovery.Loss{File: name, Offset: -1, From: e.MinTime, To: e.MaxTime, Points: e.Points, Reason: "the bucket lacks the segment"})
	}
	if len(lost) > 0 && !drop {
		err = fmt.Errorf("%w: it lacks %d of the store's segments; copy them there, or give them up with --drop-missing", tiering.ErrUnavailable, len(lost))
	}
	return lost, err
}
