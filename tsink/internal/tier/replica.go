package tier

import (
	"context"
	"errors"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/memtable"
)

// refresh has a replica follow the catalog.
func (t *Tiers) refresh(ctx context.Context, e Effort) error {
	c, err := t.remote.Catalog(ctx, t.catalog)
	if err == nil && c != t.catalog {
		err = t.show(ctx, c)
	}
	if err == nil {
		err = t.probe(ctx, e, func(ctx context.Context) error { return t.remote.Probe(ctx, c) })
	}
	if err != nil {
		return err
	}
	return t.remote.RetryReads(ctx, c)
}

// PrepareReplica makes an empty store for the bucket's catalog in cfg.Dir, and returns that catalog.
func PrepareReplica(ctx context.Context, cfg *config.Config, o Options) (*tiering.Catalog, error) {
	remote, err := o.newRemote()
	if err != nil {
		return nil, err
	}
	defer remote.Close()
	c, err := remote.Catalog(ctx, nil)
	if err != nil {
		return nil, err
	}
	file, err := storeFileFor(c, cfg)
	if err != nil {
		return nil, err
	}
	return c, manifest.Build(cfg.FS, cfg.Dir, file, func(string) error { return nil })
}

// Show makes a catalog the state of a replica that has just been opened.
func (t *Tiers) Show(ctx context.Context, c *tiering.Catalog) error {
	return t.exclusive(ctx, func(ctx context.Context) error { return t.show(ctx, c) })
}

// show makes a catalog the replica's state, in one commit.
func (t *Tiers) show(ctx context.Context, c *tiering.Catalog) error {
	n, err := t.ownState(c)
	if err != nil {
		return err
	}
	edit, err := t.editFor(c, n)
	if err == nil {
		err = t.learnSeries(ctx, c)
	}
	if err == nil {
		err = t.Manifest.Tree().Commit(edit)
	}
	if err != nil {
		return err
	}
	t.catalog = c
	return t.Index.DropEmpty(false)
}

func (t *Tiers) editFor(c *tiering.Catalog, n catalogState) (compaction.Edit, error) {
	v := t.Manifest.Current()
	defer v.Release()
	listed := make(map[segfmt.Manifest]bool)
	for _, e := range c.Segments {
		listed[e.Manifest] = true
	}
	var kept compaction.Version
	var gone []uint64
	for _, s := range v.Segments {
		if listed[s.Manifest] {
			kept.Segments = append(kept.Segments, s)
		} else {
			gone = append(gone, s.ID)
		}
	}
	edit, err := catalogEdit(c, n, &kept)
	edit.Remove, edit.DropTombstones = gone, true
	for id, tier := range edit.Tiers {
		if tier == 0 {
			edit.Tiers[id] = mirrorTier
		}
	}
	return edit, err
}

// learnSeries adds the catalog's new series to the index. It reads only the labels of
// segments that have any.
func (t *Tiers) learnSeries(ctx context.Context, c *tiering.Catalog) error {
	defer t.Index.Evict(memtable.FirstEpoch + 1)
	known, listed := t.Index.Stored(), roaring64.New()
	for _, e := range c.Segments {
		listed.Or(e.Series)
	}
	learn := func(e registry.Entry) error {
		if !known.CheckedAdd(e.ID) {
			return nil
		}
		s, err := t.Index.Restore(e, memtable.FirstEpoch)
		if err == nil && s.ID() != e.ID {
			return errSeriesReborn
		}
		return errors.Join(err, ctx.Err())
	}
	for i := 0; i < len(c.Segments); i++ {
		e := &c.Segments[i]
		if known.AndCardinality(e.Series) == e.Series.GetCardinality() {
			continue
		}
		name, open := t.remote.Opener(&e.Manifest, e.Tier)
		segment := segfmt.New(e.Manifest, name, open, nil)
		err := errors.Join(segment.EachSeries(learn), segment.Close())
		if errors.Is(err, errSeriesReborn) && listed != nil {
			// The index drops the series that the catalog has dropped, and this starts over.
			t.Index.Evict(memtable.FirstEpoch + 1)
			err = t.Index.KeepOnly(listed)
			known, listed, i = t.Index.Stored(), nil, -1
		}
		if err != nil {
			return err
		}
	}
	return t.Index.Save(nil)
}

// errSeriesReborn means that a series was emptied, and written again under a new ID.
var errSeriesReborn = errors.New("the catalog has one series under two IDs")
