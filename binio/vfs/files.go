package vfs

import (
	"errors"
	"io"
	"io/fs"
	"math"
	"path/filepath"
	"syscall"
)

// ReadFile returns the whole of a file.
func ReadFile(fsys FS, name string) ([]byte, error) {
	r, err := fsys.Open(name)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	size := r.Size()
	if size > math.MaxInt {
		return nil, pathError("read", name, syscall.EFBIG)
	}
	data := make([]byte, size)
	n, err := r.ReadAt(data, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return data[:n], nil
}

// WriteFile creates or overwrites a file and syncs it, but not its directory.
// A failure or a crash may leave part of it.
func WriteFile(fsys FS, name string, data []byte) error {
	f, err := fsys.Create(name)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return syncAndClose(f, err)
}

// Replace sets the content of name atomically and durably. After a failure or a
// crash name holds the old content or the new, and name+".tmp" may remain.
// Retrying is safe; replacing one name from two goroutines at once is not.
func Replace(fsys FS, name string, data []byte) error {
	tmp := name + ".tmp"
	err := WriteFile(fsys, tmp, data)
	if err == nil {
		err = fsys.Rename(tmp, name)
	}
	if err != nil {
		_ = fsys.Remove(tmp) // only frees space; the next attempt overwrites it
		return err
	}
	return fsys.SyncDir(filepath.Dir(name))
}

// LinkOrCopy gives the content of the immutable file from the new name to: as a
// hard link or, where that fails, as a synced copy. It does not sync the
// directory. A failed copy is removed if possible.
func LinkOrCopy(fsys FS, from, to string) error {
	err := fsys.Link(from, to)
	if err == nil || errors.Is(err, fs.ErrExist) || errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// An existing name may be a link to from, which Create would empty.
	if _, err := fsys.Stat(to); err == nil {
		return pathError("copy", to, fs.ErrExist)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	src, err := fsys.Open(from)
	if err != nil {
		return err
	}
	defer src.Close()
	dst, err := fsys.Create(to)
	if err != nil {
		return err
	}
	_, err = io.Copy(dst, io.NewSectionReader(src, 0, src.Size()))
	if err = syncAndClose(dst, err); err != nil {
		_ = fsys.Remove(to) // the copy's error says more
	}
	return err
}

// syncAndClose finishes a file whose writing ended with err.
func syncAndClose(f File, err error) error {
	if err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}
