package tsink

import (
	"context"
	"errors"
	"fmt"
	iofs "io/fs"
	"path/filepath"
	"strings"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/compaction"
)

// Snapshot makes a store in dest, which must be missing or empty, with every write
// and delete that returned before the call. Writes go on meanwhile. Segments are hard
// links where the file system allows, so it is quick and takes little room at first.
//
// The snapshot is complete and durable when the call returns. After an error or a
// crash, dest is either complete or no store at all.
func (db *DB) Snapshot(ctx context.Context, dest string) error {
	if err := db.snapshot(ctx, dest); err != nil {
		return fmt.Errorf("snapshot to %s: %w", dest, db.orClosed(markFull(err)))
	}
	return nil
}

// Restore verifies a snapshot and makes a store of it in dir, which must be missing or
// empty. The snapshot stays as it is.
func Restore(ctx context.Context, snapshot, dir string, opts ...Option) error {
	db, err := Open(snapshot, append(opts[:len(opts):len(opts)], ReadOnly())...)
	if err != nil {
		return err
	}
	if _, err = db.Verify(ctx); err == nil {
		err = db.snapshot(ctx, dir)
	}
	if err = errors.Join(err, db.Close()); err != nil {
		return fmt.Errorf("restore %s to %s: %w", snapshot, dir, markFull(err))
	}
	return nil
}

// stagingName is the folder in which a snapshot is put together. As a dot-file it
// leaves the destination empty, and being inside, it works on a mount point.
const stagingName = ".tsink-snapshot"

func (db *DB) snapshot(ctx context.Context, dest string) (err error) {
	fs := db.opts.fs
	if dest == "" {
		return fmt.Errorf("%w: no folder given", ErrInvalid)
	}
	if db.opts.replica {
		return fmt.Errorf("%w: a replica has no file system; take the snapshot on the writer", ErrInvalid)
	}
	if dest, err = absolute(fs, dest); err != nil {
		return err
	}
	if strings.HasPrefix(dest+string(filepath.Separator), db.dir+string(filepath.Separator)) {
		return fmt.Errorf("%w: that is inside the store", ErrInvalid)
	}
	file := storeFile{precision: db.file.precision, id: db.file.id, logID: randomID()}
	return buildStore(fs, dest, file, func(staging string) error { return db.copyState(ctx, staging, file) })
}

// buildStore makes a store in dest, which must be missing or empty, of what fill puts in a folder.
func buildStore(fs vfs.FS, dest string, file storeFile, fill func(staging string) error) (err error) {
	if err := checkEmpty(fs, dest); err != nil {
		return err
	}
	if err := vfs.MkdirAll(fs, dest); err != nil {
		return err
	}
	lock, err := fs.Lock(filepath.Join(dest, lockFileName), false)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	if err := checkEmpty(fs, dest); err != nil { // another may have had the lock in between
		return err
	}

	staging := filepath.Join(dest, stagingName)
	if err := vfs.RemoveAll(fs, staging); err != nil {
		return err
	}
	defer func() { _ = vfs.RemoveAll(fs, staging) }() // a leftover is removed by the next attempt
	if err := fs.Mkdir(staging); err != nil {
		return err
	}
	if err := fill(staging); err != nil {
		return err
	}
	return publishSnapshot(fs, staging, dest, file)
}

func checkEmpty(fs vfs.FS, dir string) error {
	switch names, err := contents(fs, dir); {
	case err != nil && !errors.Is(err, iofs.ErrNotExist):
		return err
	case len(names) > 0:
		return fmt.Errorf("%w: the folder is not empty", iofs.ErrExist)
	}
	return nil
}

// publishSnapshot moves the parts into place. The store file comes last.
func publishSnapshot(fs vfs.FS, staging, dest string, file storeFile) error {
	names, err := fs.List(staging)
	for i := 0; err == nil && i < len(names); i++ {
		err = fs.Rename(filepath.Join(staging, names[i]), filepath.Join(dest, names[i]))
	}
	if err == nil {
		err = errors.Join(fs.SyncDir(staging), fs.SyncDir(dest))
	}
	if err == nil {
		err = file.write(fs, dest)
	}
	if err != nil && vfs.RemoveAll(fs, filepath.Join(dest, storeFileName)) == nil && fs.SyncDir(dest) == nil {
		for _, name := range names {
			_ = vfs.RemoveAll(fs, filepath.Join(dest, name)) // so that a retry finds it empty
		}
	}
	return err
}

// cut flushes, and takes the segments and the series index of one instant.
func (db *DB) cut(ctx context.Context, v *view, dir string) (n note, err error) {
	f := &db.flusher
	if err := f.mu.take(ctx); err != nil {
		return n, err
	}
	defer f.mu.Unlock()
	if db.closed.Load() {
		return n, ErrClosed
	}
	if !db.opts.readOnly {
		if err := db.flushLocked(ctx, false); err != nil {
			return n, err
		}
	}
	if err := db.registry.CopyTo(dir); err != nil {
		return n, err
	}
	return note{Stamp: f.note.Stamp, NextSeries: db.registry.NextID(), Deleted: f.note.Deleted, Rollups: f.note.Rollups}, db.look(v)
}

func (db *DB) copyState(ctx context.Context, dir string, file storeFile) error {
	var v view
	n, err := db.cut(ctx, &v, dir)
	if err != nil {
		return err
	}
	defer v.release()
	for _, r := range v.rollups {
		to := db.rollupDir(dir, r.ID)
		if err := vfs.MkdirAll(db.opts.fs, to); err != nil {
			return err
		}
		tree, err := r.version.Clone(ctx, to, r.version.Note)
		if err != nil {
			return err
		}
		tree.Close()
	}
	n.Store, n.LogStart = file.encode(), v.version.Flushed
	tree, err := v.version.Clone(ctx, dir, n.encode())
	if err != nil {
		return err
	}
	defer tree.Close()
	if !db.opts.readOnly || len(v.gens) == 0 {
		return nil
	}
	// A read-only store cannot flush its replayed log, so it flushes into the copy,
	// whose series index is then rebuilt when it is opened.
	g := v.gens[0]
	segments, err := flushJob{db, tree, g, v.seq, true}.run(ctx, func(*roaring64.Bitmap) error { return nil })
	if err != nil {
		return err
	}
	n.LogStart = v.seq
	tree.KeepDeletesAfter(0)
	return tree.Commit(compaction.Edit{Add: segments, Tombstones: g.deletes, Flushed: v.seq, Note: n.encode()})
}
