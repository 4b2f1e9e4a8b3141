package tsink

import (
	"encoding/json"
	"errors"
	"fmt"
	iofs "io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/compaction"
)

// rollupFolders lists the folders that are named as a rollup's would be.
func (db *DB) rollupFolders() ([]string, error) {
	names, err := db.opts.fs.List(filepath.Join(db.dir, rollupsDirName))
	if errors.Is(err, iofs.ErrNotExist) {
		return nil, nil
	}
	return slices.DeleteFunc(names, func(name string) bool { return strings.Trim(name, "0123456789") != "" }), err
}

// openRollups opens the rollups that the segment list names, and removes the folders of others.
func (db *DB) openRollups() error {
	fs, root := db.opts.fs, filepath.Join(db.dir, rollupsDirName)
	folders, err := db.rollupFolders()
	if err != nil {
		return err
	}
	for _, p := range db.flusher.note.Rollups {
		r, err := db.newRollup(p)
		if err == nil {
			r.tree, err = db.openRollupTree(r)
		}
		if err != nil {
			return fmt.Errorf("rollup %q: %w", p.Name, err)
		}
		db.buffers.rollups = append(db.buffers.rollups, r)
		folders = slices.DeleteFunc(folders, func(name string) bool { return name == strconv.FormatUint(p.ID, 10) })
	}
	for i := 0; i < len(folders) && !db.opts.readOnly; i++ {
		_ = vfs.RemoveAll(fs, filepath.Join(root, folders[i])) // or at the next Open
	}
	db.setRollups(db.buffers.rollups)
	return nil
}

func (db *DB) openRollupTree(r *rollupState) (*compaction.Tree, error) {
	dir, o := db.rollupDir(db.dir, r.ID), db.rollupOptions(r.ID)
	list := filepath.Join(dir, listFileName)
	ok, err := exists(o.FS, list)
	switch {
	case err != nil:
		return nil, err
	case !db.opts.repair && !ok:
		return nil, binio.Corrupt(list, -1, "the file is missing")
	case !db.opts.repair:
		return compaction.Open(dir, o)
	}
	if err := vfs.MkdirAll(o.FS, dir); err != nil {
		return nil, err
	}
	tree, lost, err := compaction.Recover(dir, o)
	if err != nil || ok && len(lost) == 0 {
		return tree, err
	}
	if db.recovery.segmentLosses(lost, nil); len(lost) == 0 {
		db.recovery.lose(Loss{File: dir, Offset: -1, Reason: "the buckets of rollup " + r.Name + " are missing"})
	}
	return tree, tree.Commit(compaction.Edit{Note: r.note(0)})
}

// adoptRollups finds the policies of a lost segment list in their own folders.
func (db *DB) adoptRollups() error {
	root := filepath.Join(db.dir, rollupsDirName)
	folders, err := db.rollupFolders()
	if err != nil {
		return err
	}
	for _, name := range folders {
		tree, err := compaction.Open(filepath.Join(root, name), compaction.Options{FS: db.opts.fs, ReadOnly: true})
		if err != nil {
			return err
		}
		v := tree.Acquire()
		var n rollupNote
		if json.Unmarshal(v.Note, &n) == nil {
			db.flusher.note.Rollups = append(db.flusher.note.Rollups, n.Policy)
		}
		v.Release()
		tree.Close()
	}
	return nil
}
