package tsink

import (
	"context"
	"errors"
	"fmt"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tiering"
)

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

func openReplica(ctx context.Context, opts []Option) (*DB, error) {
	o, err := newOptions(opts)
	if err != nil {
		return nil, err
	}
	remote, err := o.newRemote(nil)
	if err != nil {
		return nil, err
	}
	defer remote.Close()
	c, err := remote.Catalog(ctx, nil)
	if err != nil {
		return nil, err
	}
	file, err := o.catalogStore(c)
	if err != nil {
		return nil, err
	}
	// It is an ordinary store in memory, which nothing but refresh changes.
	const dir = "/replica"
	manual := o.manual
	o.fs, o.sync, o.logDir, o.readOnly, o.manual, o.replica = vfs.NewMem(), NoLog, "", false, true, true
	if err := buildStore(o.fs, dir, file, func(string) error { return nil }); err != nil {
		return nil, err
	}
	db, err := open(dir, o)
	if err != nil {
		return nil, err
	}
	db.opts.readOnly = true
	if err := db.tierRound(ctx, func(ctx context.Context) error { return db.show(ctx, c) }); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	if !manual {
		db.startTierWorker(func(ctx context.Context) error { return db.refresh(ctx, inBackground) })
	}
	return db, nil
}

func (db *DB) refresh(ctx context.Context, e effort) error {
	t := &db.tiers
	return db.tierRound(ctx, func(ctx context.Context) error {
		c, err := t.remote.Catalog(ctx, t.catalog)
		if err == nil && c != t.catalog {
			err = db.show(ctx, c)
		}
		if err == nil {
			err = t.probe(ctx, db.opts.clock(), e, func(ctx context.Context) error { return t.remote.Probe(ctx, c) })
		}
		if err != nil {
			return err
		}
		return t.remote.RetryReads(ctx, c)
	})
}

// show makes a catalog the replica's state, in one commit.
func (db *DB) show(ctx context.Context, c *tiering.Catalog) error {
	n, err := db.ownNote(c)
	if err != nil {
		return err
	}
	edit, err := db.editFor(c, n)
	if err == nil {
		err = db.learnSeries(ctx, c)
	}
	if err == nil {
		err = db.tree.Commit(edit)
	}
	if err != nil {
		return err
	}
	db.tiers.catalog = c
	return db.dropEmptySeries(false)
}

func (db *DB) editFor(c *tiering.Catalog, n catalogNote) (compaction.Edit, error) {
	v := db.tree.Acquire()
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
func (db *DB) learnSeries(ctx context.Context, c *tiering.Catalog) error {
	f := &db.flusher
	f.mu.Lock()
	defer f.mu.Unlock()
	defer db.registry.Evict(firstEpoch + 1)
	known, listed := db.registry.Stored(), roaring64.New()
	for _, e := range c.Segments {
		listed.Or(e.Series)
	}
	learn := func(e registry.Entry) error {
		if !known.CheckedAdd(e.ID) {
			return nil
		}
		s, err := db.registry.Restore(e, firstEpoch)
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
		name, open := db.tiers.remote.Opener(&e.Manifest, e.Tier)
		segment := segfmt.New(e.Manifest, name, open, nil)
		err := errors.Join(segment.EachSeries(learn), segment.Close())
		if errors.Is(err, errSeriesReborn) && listed != nil {
			// The index drops the series that the catalog has dropped, and this starts over.
			db.registry.Evict(firstEpoch + 1)
			f.stamp++
			err = db.registry.Checkpoint(listed, f.stamp)
			known, listed, i = db.registry.Stored(), nil, -1
		}
		if err != nil {
			return err
		}
	}
	f.stamp++
	return db.registry.Save(nil, f.stamp)
}

// errSeriesReborn means that a series was emptied, and written again under a new ID.
var errSeriesReborn = errors.New("the catalog has one series under two IDs")
