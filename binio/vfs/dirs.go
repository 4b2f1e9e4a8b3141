package vfs

import (
	"errors"
	"io/fs"
	"path/filepath"
	"syscall"
)

// MkdirAll creates dir and its missing parents durably. It syncs the parent of
// the deepest existing level too, because an earlier attempt may have stopped
// just before doing so. Retrying is safe.
func MkdirAll(fsys FS, dir string) error {
	dir = filepath.Clean(dir)
	parent := filepath.Dir(dir)
	info, err := fsys.Stat(dir)
	switch {
	case err == nil && !info.Dir:
		return pathError("mkdir", dir, syscall.ENOTDIR)
	case err == nil:
		// A parent that we may not open is somebody else's to sync.
		if err := fsys.SyncDir(parent); !errors.Is(err, fs.ErrPermission) {
			return err
		}
		return nil
	case !errors.Is(err, fs.ErrNotExist) || parent == dir:
		return err
	}
	if err := MkdirAll(fsys, parent); err != nil {
		return err
	}
	if err := fsys.Mkdir(dir); err != nil {
		// Losing a race to create it is no failure.
		if info, statErr := fsys.Stat(dir); !errors.Is(err, fs.ErrExist) || statErr != nil || !info.Dir {
			return err
		}
	}
	return fsys.SyncDir(parent)
}

// RemoveAll removes name and all below it, without following symbolic links. A
// missing name is no error. It syncs nothing, so a failure or a crash may leave
// any part of the tree. Retrying is safe.
func RemoveAll(fsys FS, name string) error {
	err := fsys.Remove(name)
	if errors.Is(err, fs.ErrExist) { // a directory that is not empty
		children, listErr := fsys.List(name)
		if listErr != nil {
			return ignoreMissing(listErr)
		}
		for _, child := range children {
			if err := RemoveAll(fsys, filepath.Join(name, child)); err != nil {
				return err
			}
		}
		err = fsys.Remove(name)
	}
	return ignoreMissing(err)
}

// DiskUsage returns the total length of the files in and below dir. A file
// counts once for each name it has. What is missing, or vanishes meanwhile,
// counts as nothing.
func DiskUsage(fsys FS, dir string) (int64, error) {
	info, err := fsys.Stat(dir)
	if err != nil || !info.Dir {
		return info.Size, ignoreMissing(err)
	}
	children, err := fsys.List(dir)
	if err != nil {
		return 0, ignoreMissing(err)
	}
	var total int64
	for _, child := range children {
		size, err := DiskUsage(fsys, filepath.Join(dir, child))
		if err != nil {
			return 0, err
		}
		total += size
	}
	return total, nil
}

func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
