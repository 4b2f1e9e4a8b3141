package tsink

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/rollup"
)

// Snapshot makes a store in dest, which must be missing or empty, with every write
// and delete that returned before the call. Writes go on meanwhile. Segments are hard
// links where the file system allows, so it is quick and takes little room at first.
//
// The snapshot is complete and durable when the call returns. After an error or a
// crash, dest is either complete or no store at all.
func (db *DB) Snapshot(ctx context.Context, dest string) error {
	if err := db.snapshot(ctx, dest); err != nil {
		return fmt.Errorf("snapshot to %s: %w", dest, db.orClosed(errs.MarkFull(err)))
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
		return fmt.Errorf("restore %s to %s: %w", snapshot, dir, errs.MarkFull(err))
	}
	return nil
}

func (db *DB) snapshot(ctx context.Context, dest string) (err error) {
	if dest == "" {
		return errs.Invalid("no folder given")
	} else if db.cfg.Replica {
		return errs.Invalid("a replica has no file system; take the snapshot on the writer")
	}
	if dest, err = db.cfg.Absolute(dest); err != nil {
		return err
	} else if strings.HasPrefix(dest+string(filepath.Separator), db.cfg.Dir+string(filepath.Separator)) {
		return errs.Invalid("that is inside the store")
	}
	file := manifest.StoreFile{Unit: db.cfg.Unit, ID: db.manifest.File().ID, LogID: manifest.RandomID()}
	return manifest.Build(db.cfg.FS, dest, file, func(staging string) error {
		if !db.cfg.ReadOnly {
			if err := db.Flush(ctx); err != nil {
				return err
			}
		}
		return db.readSegments(ctx, func(v *rollup.View) error { return db.copyState(ctx, v, staging, file) })
	})
}

// copyState copies the series index after the view was taken, so that it knows all its series.
func (db *DB) copyState(ctx context.Context, v *rollup.View, dir string, file manifest.StoreFile) error {
	own := db.manifest.State()
	state := manifest.State{
		Store: file.Encode(), LogStart: v.Version.Flushed, Stamp: own.Stamp, NextSeries: db.index.NextID(), Deleted: own.Deleted, Expiry: own.Expiry,
	}
	if err := db.index.CopyTo(dir); err != nil {
		return err
	}
	for _, r := range v.Rollups {
		if err := vfs.MkdirAll(db.cfg.FS, r.Dir(dir)); err != nil {
			return err
		}
		tree, err := r.Stored.Clone(ctx, r.Dir(dir), r.Stored.Note)
		if err != nil {
			return err
		}
		tree.Close()
		state.Rollups = append(state.Rollups, r.Policy())
	}
	tree, err := v.Version.Clone(ctx, dir, state.Encode())
	if err != nil {
		return err
	}
	defer tree.Close()
	if !db.cfg.ReadOnly || db.table.Active().Born() == nil {
		return nil
	}
	// A read-only store cannot flush its replayed log, so it flushes into the copy,
	// whose series index is then rebuilt when it is opened.
	edit, err := db.committer.Flusher.FlushInto(ctx, tree)
	if err != nil {
		return err
	}
	state.LogStart = edit.Flushed
	edit.Note = state.Encode()
	return tree.Commit(edit)
}
