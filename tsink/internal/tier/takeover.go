package tier

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
)

// A lost node went on giving out IDs and sequences after its last catalog. Its successor
// starts this far beyond.
const (
	takeOverIDs       = 1 << 32
	takeOverSequences = 1 << 40
)

// takeOverAttempts bounds how often a new store is built, while the former writer goes on committing.
const takeOverAttempts = 3

var errStaleCopy = fmt.Errorf("%w, which has changed it since this copy was made; take over into an empty folder", tiering.ErrSecondWriter)

// Node is a folder that is to take a bucket over.
type Node struct {
	Config  *config.Config
	Options Options
	// Open opens its store without background work, for use to run on, and closes it without
	// any merge, which would make it differ from the catalog.
	Open func(use func(*Tiers) error) error
}

// catalogFilter checks the buckets, and returns the part of a catalog that a take-over builds on.
type catalogFilter func(context.Context, *tiering.Remote, *tiering.Catalog) (*tiering.Catalog, error)

// TakeOver makes the node the bucket's writer. If its folder is missing or empty, it first gets a
// store of what the catalog has. The catalog is committed last.
func (n Node) TakeOver(ctx context.Context) error {
	return n.takeOver(ctx, func(ctx context.Context, r *tiering.Remote, c *tiering.Catalog) (*tiering.Catalog, error) {
		return c, r.Probe(ctx, c)
	})
}

func (n Node) takeOver(ctx context.Context, filter catalogFilter) error {
	cfg := n.Config
	remote, err := n.Options.newRemote()
	if err != nil {
		return err
	}
	defer remote.Close()
	if _, err = manifest.ReadStoreFile(cfg.FS, cfg.Dir); err == nil {
		return n.becomeWriter(ctx, filter)
	} else if !errors.Is(err, errs.ErrNoStore) {
		return err
	}
	for range takeOverAttempts {
		if err = rebuild(ctx, cfg, remote, filter); err != nil {
			return err
		}
		if err = n.becomeWriter(ctx, filter); err == nil {
			return nil
		}
		// It would be out of date by the next attempt, and could be mistaken for the writer.
		if removeErr := manifest.Remove(cfg.FS, cfg.Dir); removeErr != nil || !errors.Is(err, errStaleCopy) {
			return errors.Join(err, removeErr)
		}
	}
	return fmt.Errorf("%w, which keeps changing it; stop that one first", tiering.ErrSecondWriter)
}

// becomeWriter commits the catalog for the node's store.
func (n Node) becomeWriter(ctx context.Context, filter catalogFilter) error {
	committed := false
	err := n.Open(func(t *Tiers) error { // for a new store, this builds the series index
		if err := t.saveState(); err != nil {
			return err
		}
		_, err := t.writer.TakeOver(ctx, func(c *tiering.Catalog, current bool) error {
			c, err := filter(ctx, t.remote, c)
			if err != nil {
				return err
			}
			return t.mayTakeOver(c, current)
		})
		committed = err == nil
		return err
	})
	if committed && err != nil { // the next Open recovers, as after a crash
		n.Config.Logger.Warn("the store took the bucket over, but did not close cleanly", "error", err)
		return nil
	}
	return err
}

// mayTakeOver refuses a store whose first commit would drop what only the catalog has.
func (t *Tiers) mayTakeOver(c *tiering.Catalog, current bool) error {
	n, err := t.ownState(c)
	if err != nil || current {
		return err
	}
	v := t.Manifest.Current()
	defer v.Release()
	behind := v.Flushed < n.Flushed
	listed := make(map[uint64]bool)
	for _, e := range c.Segments {
		s := v.Segment(e.ID)
		behind, listed[e.ID] = behind || s == nil || s.Manifest != e.Manifest, true
	}
	tombstones, err := compaction.DecodeTombstones(catalogName, c.Tombstones)
	if err != nil {
		return err
	}
	// A store that rebuild made is far ahead by its sequence, so only its content can tell.
	rebuilt := v.Flushed > n.Flushed+takeOverSequences/2
	for _, t := range tombstones {
		known := slices.ContainsFunc(v.Tombstones.All(), func(own *compaction.Tombstone) bool { return own.Seq == t.Seq })
		behind = behind || t.Seq > v.Flushed || rebuilt && !known
	}
	givenUp := func(s *compaction.Segment) bool {
		return !listed[s.ID] && (s.Tier != 0 || rebuilt && s.MaxSeq <= n.Flushed)
	}
	if behind || slices.ContainsFunc(v.Segments, givenUp) {
		return errStaleCopy
	}
	return nil
}

// rebuild makes a store in cfg.Dir from the catalog. It writes nothing to the buckets.
func rebuild(ctx context.Context, cfg *config.Config, remote *tiering.Remote, filter catalogFilter) error {
	c, err := remote.Catalog(ctx, nil)
	if err == nil {
		c, err = filter(ctx, remote, c)
	}
	if err != nil {
		return err
	}
	file, err := storeFileFor(c, cfg)
	if err != nil {
		return err
	}
	return manifest.Build(cfg.FS, cfg.Dir, file, func(staging string) error {
		n, err := decodeCatalogState(c)
		if err != nil {
			return err
		}
		tree, err := compaction.Open(staging, compaction.Options{FS: cfg.FS})
		if err != nil {
			return err
		}
		defer tree.Close()
		edit, err := catalogEdit(c, n, new(compaction.Version))
		for i := 0; err == nil && i < len(c.Segments); i++ {
			if e := c.Segments[i]; e.Tier == tiering.Hot {
				err = remote.Download(ctx, e, cfg.FS, tree.Dir(&e.Meta))
			}
		}
		if err != nil {
			return err
		}
		edit.Flushed, edit.NextID = n.Flushed+takeOverSequences, n.NextSegment+takeOverIDs
		edit.Note = (&manifest.State{Store: file.Encode(), LogStart: edit.Flushed, NextSeries: n.NextSeries + takeOverIDs}).Encode()
		return tree.Commit(edit)
	})
}
