package registry

import (
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
)

// CopyTo makes dir, which must not hold a registry, a durable copy of the saved
// content, by hard links where it can. It works on a read-only registry too.
func (r *Registry) CopyTo(dir string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	v := r.view.Load()
	if v.closed {
		return errClosed
	}
	if len(v.files) == 0 {
		return nil
	}
	to := disk{fs: r.options.FS, dir: dir}
	if r.disk.stale {
		return r.copyContent(v, &to)
	}
	for i, files := range [][]*file{v.files[:1], v.files[1:]} {
		if len(files) == 0 {
			break
		}
		folder := []string{dir, to.deltaDir()}[i]
		if err := vfs.MkdirAll(to.fs, folder); err != nil {
			return err
		}
		for _, f := range files {
			if err := vfs.LinkOrCopy(to.fs, f.name, filepath.Join(folder, filepath.Base(f.name))); err != nil {
				return err
			}
		}
		if err := to.fs.SyncDir(folder); err != nil {
			return err
		}
	}
	return nil
}

// copyContent is for when the files on disk are not those of the view.
func (r *Registry) copyContent(v *view, to *disk) error {
	var b TableBuilder
	if err := b.addTables(tablesOf(v.files), nil); err != nil {
		return err
	}
	data, err := encodeFile(r.nextHeader(nil, r.Stamp()), &b)
	if err != nil {
		return err
	}
	return to.writeCheckpoint(data)
}

// Verify reads the files afresh, and checks every page and every table.
func (r *Registry) Verify() error {
	files, err := r.reopen()
	for _, f := range files {
		err = errors.Join(err, f.table.Verify())
	}
	return errors.Join(err, releaseAll(files))
}

// reopen opens the view's files again by name, which bypasses every cached
// block. It returns those it could open.
func (r *Registry) reopen() (files []*file, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	v, err := r.pin()
	if err != nil {
		return nil, err
	}
	if r.disk.stale {
		return v.files, nil // what is on disk is about to be replaced
	}
	defer v.unpin()
	for _, old := range v.files {
		f, e := r.mapFile(old.name)
		if errors.Is(e, fs.ErrNotExist) {
			e = binio.Corrupt(old.name, -1, "the file is missing")
		} else if e == nil {
			if files = append(files, f); f.header != old.header {
				e = binio.Corrupt(old.name, -1, "the file was replaced while in use")
			}
		}
		err = errors.Join(err, e)
	}
	return files, err
}
