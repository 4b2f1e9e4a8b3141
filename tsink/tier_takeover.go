package tsink

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tiering"
)

// A lost node went on giving out IDs and sequences after its last catalog. Its successor
// starts this far beyond.
const (
	takeOverIDs       = 1 << 32
	takeOverSequences = 1 << 40
)

// takeOverAttempts bounds how often a new store is built, while the former writer goes on committing.
const takeOverAttempts = 3

var errStaleCopy = fmt.Errorf("%w, which has changed it since this copy was made; take over into an empty folder", ErrSecondWriter)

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
	o, err := newOptions(opts)
	if err == nil {
		err = takeOver(ctx, dir, o, wholeCatalog)
	}
	if err != nil {
		return fmt.Errorf("take over the bucket: %w", markFull(err))
	}
	return nil
}

// catalogFilter checks the buckets, and returns the part of a catalog that a take-over builds on.
type catalogFilter func(context.Context, *tiering.Remote, *tiering.Catalog) (*tiering.Catalog, error)

func wholeCatalog(ctx context.Context, r *tiering.Remote, c *tiering.Catalog) (*tiering.Catalog, error) {
	return c, r.Probe(ctx, c)
}

func takeOver(ctx context.Context, dir string, o options, filter catalogFilter) error {
	if dir == "" || o.readOnly {
		return fmt.Errorf("%w: it takes a folder to write to", ErrInvalid)
	}
	remote, err := o.newRemote(nil)
	if err != nil {
		return err
	}
	defer remote.Close()
	if dir, err = absolute(o.fs, dir); err != nil {
		return err
	}
	if _, err = readStoreFile(o.fs, dir); err == nil {
		return becomeWriter(ctx, dir, o, filter)
	} else if !errors.Is(err, ErrNoStore) {
		return err
	}
	for range takeOverAttempts {
		if err = o.rebuild(ctx, remote, dir, filter); err != nil {
			return err
		}
		if err = becomeWriter(ctx, dir, o, filter); err == nil {
			return nil
		}
		// It would be out of date by the next attempt, and could be mistaken for the writer.
		if removeErr := removeStore(o.fs, dir); removeErr != nil || !errors.Is(err, errStaleCopy) {
			return errors.Join(err, removeErr)
		}
	}
	return fmt.Errorf("%w, which keeps changing it; stop that one first", ErrSecondWriter)
}

// becomeWriter commits the catalog for the store in dir.
func becomeWriter(ctx context.Context, dir string, o options, filter catalogFilter) error {
	// A merge at Close would make the store differ from the catalog at the next attempt.
	o.manual, o.mustExist, o.closeBudget = true, true, 0
	db, err := open(dir, o) // for a new store, this builds the series index
	if err != nil {
		return err
	}
	if err = db.ensureNote(ctx); err == nil {
		_, err = db.tiers.writer.TakeOver(ctx, func(c *tiering.Catalog, current bool) error {
			c, err := filter(ctx, db.tiers.remote, c)
			if err != nil {
				return err
			}
			return db.mayTakeOver(c, current)
		})
	}
	if closeErr := db.Close(); err != nil {
		return errors.Join(err, closeErr)
	} else if closeErr != nil { // the next Open recovers, as after a crash
		o.logger.Warn("the store took the bucket over, but did not close cleanly", "error", closeErr)
	}
	return nil
}

// removeStore empties a folder of the store that rebuild has just made there.
func removeStore(fs vfs.FS, dir string) error {
	lock, err := fs.Lock(filepath.Join(dir, lockFileName), false)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := fs.Remove(filepath.Join(dir, storeFileName)); err != nil { // first, so that a part never opens
		return err
	}
	names, err := contents(fs, dir)
	for _, name := range names {
		err = errors.Join(err, vfs.RemoveAll(fs, filepath.Join(dir, name)))
	}
	return errors.Join(err, fs.SyncDir(dir))
}

// mayTakeOver refuses a store whose first commit would drop what only the catalog has.
func (db *DB) mayTakeOver(c *tiering.Catalog, current bool) error {
	n, err := db.ownNote(c)
	if err != nil || current {
		return err
	}
	v := db.tree.Acquire()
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

// ownNote returns the note of a catalog that must be this store's.
func (db *DB) ownNote(c *tiering.Catalog) (catalogNote, error) {
	n, err := decodeCatalogNote(c)
	if err == nil && n.Store != db.file.id {
		err = fmt.Errorf("%w: its catalog is that of another store", ErrSecondWriter)
	}
	return n, err
}

// catalogStore returns the store file for a new node of a catalog's store.
func (o *options) catalogStore(c *tiering.Catalog) (storeFile, error) {
	n, err := decodeCatalogNote(c)
	if err == nil && o.hasPrecision && o.precision != n.Precision {
		err = fmt.Errorf("%w: the store counts %s, not %s", ErrPrecision, n.Precision, o.precision)
	}
	return storeFile{precision: n.Precision, id: n.Store, logID: randomID()}, err
}

// catalogEdit returns the edit that adds a catalog's tombstones, and those of its segments that v lacks.
func catalogEdit(c *tiering.Catalog, n catalogNote, v *compaction.Version) (e compaction.Edit, err error) {
	e = compaction.Edit{Flushed: n.Flushed, NextID: n.NextSegment, Tiers: make(map[uint64]uint8), Series: make(map[uint64]*roaring64.Bitmap)}
	have := make(map[uint64]bool)
	for _, s := range v.Segments {
		have[s.ID] = true
	}
	for _, entry := range c.Segments {
		if e.Tiers[entry.ID], e.Series[entry.ID] = uint8(entry.Tier), entry.Series; !have[entry.ID] {
			e.Add = append(e.Add, entry.Manifest)
		}
	}
	e.Tombstones, err = compaction.DecodeTombstones(catalogName, c.Tombstones)
	return e, err
}

// rebuild makes a store in dir from the catalog. It writes nothing to the buckets.
func (o *options) rebuild(ctx context.Context, remote *tiering.Remote, dir string, filter catalogFilter) error {
	c, err := remote.Catalog(ctx, nil)
	if err == nil {
		c, err = filter(ctx, remote, c)
	}
	if err != nil {
		return err
	}
	file, err := o.catalogStore(c)
	if err != nil {
		return err
	}
	return buildStore(o.fs, dir, file, func(staging string) error {
		n, err := decodeCatalogNote(c)
		if err != nil {
			return err
		}
		tree, err := compaction.Open(staging, compaction.Options{FS: o.fs})
		if err != nil {
			return err
		}
		defer tree.Close()
		edit, err := catalogEdit(c, n, new(compaction.Version))
		for i := 0; err == nil && i < len(c.Segments); i++ {
			if e := c.Segments[i]; e.Tier == tiering.Hot {
				err = remote.Download(ctx, e, o.fs, tree.Dir(&e.Meta))
			}
		}
		if err != nil {
			return err
		}
		edit.Flushed, edit.NextID = n.Flushed+takeOverSequences, n.NextSegment+takeOverIDs
		edit.Note = note{Store: file.encode(), LogStart: edit.Flushed, NextSeries: n.NextSeries + takeOverIDs}.encode()
		return tree.Commit(edit)
	})
}

// ensureNote stores the note that Open had no room for. It comes before the first use of a
// bucket, after which a list without a note counts as lost.
func (db *DB) ensureNote(ctx context.Context) error {
	v := db.tree.Acquire()
	stored := len(v.Note) > 0
	v.Release()
	if stored {
		return nil
	}
	if err := db.flusher.mu.take(ctx); err != nil {
		return err
	}
	defer db.flusher.mu.Unlock()
	return db.tree.Commit(compaction.Edit{Note: db.flusher.note.encode()})
}

// relistRemote gives a list of segments that was lost, and made anew from the disk, the
// segments in the bucket. Without them the next catalog would give them all up.
func (db *DB) relistRemote() error {
	if tiered, err := exists(db.opts.fs, filepath.Join(db.dir, tiering.StateFile)); !tiered {
		return err
	} else if !db.opts.repair {
		return db.listLost("")
	} else if db.tiers.remote == nil {
		return db.listLost("; " + errNoTiering.Error())
	}
	c, err := db.tiers.remote.Catalog(context.Background(), nil)
	if err != nil {
		return err
	}
	n, err := db.ownNote(c)
	if err != nil {
		return err
	}
	v := db.tree.Acquire()
	defer v.Release()
	remote := *c
	remote.Segments = slices.DeleteFunc(slices.Clone(c.Segments), func(e tiering.Entry) bool { return e.Tier == tiering.Hot })
	edit, err := catalogEdit(&remote, n, v)
	if err != nil {
		return err
	}
	own := &db.flusher.note
	own.LogStart, own.NextSeries = max(own.LogStart, n.Flushed), n.NextSeries
	db.recovery.actions = append(db.recovery.actions, fmt.Sprintf("listed %d segments from the bucket's catalog", len(edit.Add)))
	return db.tree.Commit(edit)
}

func (db *DB) listLost(advice string) error {
	return binio.Corrupt(filepath.Join(db.dir, listFileName), -1, "the list of the segments in the bucket is lost%s", advice)
}
