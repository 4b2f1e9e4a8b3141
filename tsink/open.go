package tsink

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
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
	dir, err := absolute(o.fs, dir)
	if err != nil {
		return nil, fmt.Errorf("open store: %w", err)
	}
	db := &DB{dir: dir, opts: o, cache: blockfile.NewCache(o.cacheBytes)}
	db.admission.init(o.maxWriters)
	db.workers.init()
	for _, step := range []func() error{db.claimFolder, db.openTiers, db.openTree, db.checkDiskLimit, db.openRollups, db.openRegistry, db.openLog} {
		if err := step(); err != nil {
			_ = db.release() // the first error says more
			if errors.Is(err, ErrCorrupt) && !o.repair {
				err = fmt.Errorf("%w; `tsink repair` salvages what is left", err)
			}
			return nil, fmt.Errorf("open store %s: %w", dir, markFull(err))
		}
	}
	if !o.readOnly && !o.manual {
		db.startWorkers()
	}
	return db, nil
}

// absolute pins a path on the real file system, as the process may change its
// working folder while files are still to be opened.
func absolute(fs vfs.FS, dir string) (string, error) {
	if fs != vfs.OS() {
		return filepath.Clean(dir), nil
	}
	return filepath.Abs(dir)
}

// claimFolder locks the folder and reads, or writes, the store file. It looks
// before it locks, so that a foreign folder is left as it was.
func (db *DB) claimFolder() (err error) {
	o := &db.opts
	create := !o.readOnly && !o.mustExist
	tolerable := func(err error) bool {
		return err == nil || create && errors.Is(err, ErrNoStore) || o.repair && errors.Is(err, ErrCorrupt)
	}
	if _, err = readStoreFile(o.fs, db.dir); !tolerable(err) {
		return err
	} else if errors.Is(err, ErrNoStore) {
		if err := vfs.MkdirAll(o.fs, db.dir); err != nil {
			return err
		}
	}
	if err := db.lock(db.dir); err != nil {
		return err
	}
	switch db.file, err = readStoreFile(o.fs, db.dir); {
	case !tolerable(err):
		return err
	case errors.Is(err, ErrNoStore):
		db.file = storeFile{precision: o.precision, id: randomID(), logID: randomID()}
		err = db.file.write(o.fs, db.dir)
	case err != nil:
		err = db.restoreStoreFile(err)
	case !o.readOnly:
		err = o.fs.SyncDir(db.dir) // its maker may have been killed before this
	}
	if err == nil && o.hasPrecision && o.precision != db.file.precision {
		return fmt.Errorf("%w: the store counts %s, not %s", ErrPrecision, db.file.precision, o.precision)
	}
	db.retention = newRetention(o, db.file.precision)
	return err
}

func (db *DB) lock(dir string) error {
	l, err := db.opts.fs.Lock(filepath.Join(dir, lockFileName), db.opts.readOnly)
	if errors.Is(err, ErrLocked) {
		return fmt.Errorf("it is open in another process, or elsewhere in this one: %w", err)
	} else if err != nil {
		return err
	}
	db.locks = append(db.locks, l)
	return nil
}

func (db *DB) treeOptions() compaction.Options {
	return compaction.Options{FS: db.opts.fs, Cache: db.cache, Salt: db.file.logID, ReadOnly: db.opts.readOnly, Remote: db.tiers.opener}
}

func (db *DB) openTree() (err error) {
	if db.opts.repair {
		var lost []compaction.Loss
		db.tree, lost, err = compaction.Recover(db.dir, db.treeOptions())
		db.recovery.segmentLosses(lost, nil)
	} else {
		db.tree, err = compaction.Open(db.dir, db.treeOptions())
	}
	if err != nil {
		return err
	}
	v := db.tree.Acquire()
	defer v.Release()
	db.tree.KeepDeletesAfter(0) // until the rollups have said what they need
	n := &db.flusher.note
	if *n, err = decodeNote(db.dir, v.Note); err != nil {
		return err
	}
	if len(n.Store) == 0 { // a new list
		// Once the note is stored the list is trusted, so it must be whole by then.
		n.LogStart = v.Flushed
		if err := errors.Join(db.adoptRollups(), db.relistRemote()); err != nil {
			return err
		}
	} else if copied, err := decodeStoreFile(storeFileName, n.Store); err != nil || copied.id != db.file.id {
		return binio.Corrupt(filepath.Join(db.dir, storeFileName), -1, "the list of segments is that of another store")
	}
	if file := db.file.encode(); !bytes.Equal(n.Store, file) && !db.opts.readOnly {
		n.Store = file
		if err := db.tree.Commit(compaction.Edit{Note: n.encode()}); err != nil && !vfs.IsFull(err) {
			return err
		}
	}
	return nil
}

// openRegistry opens the series index, and rebuilds it from the segments unless it
// knows all their series.
func (db *DB) openRegistry() (err error) {
	v := db.tree.Acquire()
	defer v.Release()
	segments, n := v.Segments, db.flusher.note
	inSegments, err := db.rolledSeries()
	if err != nil && !errors.Is(err, ErrCorrupt) {
		return err
	}
	for _, s := range segments {
		if s.Tier != 0 && !s.HasIDs() {
			continue
		}
		if ids, err := s.IDs(); err == nil {
			inSegments.Or(ids)
		} else if errors.Is(err, ErrCorrupt) {
			db.opts.logger.Error("segment quarantined", "error", err)
		} else {
			return err
		}
	}
	next := n.NextSeries
	for _, t := range v.Tombstones.All() {
		if !t.Series.IsEmpty() {
			next = max(next, t.Series.Maximum()+1)
		}
	}
	if !inSegments.IsEmpty() {
		next = max(next, inSegments.Maximum()+1)
	}
	db.registry, err = registry.Open(db.dir, registry.Options{
		FS: db.opts.fs, Cache: db.cache, Limit: db.opts.seriesLimit, Owner: db.file.id, NextID: next, ReadOnly: db.opts.readOnly,
	})
	if err != nil {
		return err
	}
	db.flusher.stamp = max(n.Stamp, db.registry.Stamp())
	inSegments.AndNot(db.registry.Stored())
	if db.registry.Problem() == nil && db.registry.Stamp() >= n.Stamp && inSegments.IsEmpty() {
		return nil
	}
	db.recovery.registry, db.recovery.rebuilt = db.registry.Problem(), true
	db.opts.logger.Warn("rebuilding the series index from the segments", "cause", db.recovery.registry)

	tables, err := db.rolledTables()
	if err != nil {
		return fmt.Errorf("rebuild the series index: %w", err)
	}
	for _, s := range segments {
		if db.opts.repair && errors.Is(s.EachSeries(func(registry.Entry) error { return nil }), ErrCorrupt) {
			continue
		}
		t, err := s.Labels()
		if err != nil {
			return fmt.Errorf("rebuild the series index: %w", err)
		}
		tables = append(tables, t)
	}
	db.flusher.stamp++
	return db.registry.Rebuild(tables, db.flusher.stamp)
}
