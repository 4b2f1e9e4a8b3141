package manifest

import (
	"errors"
	"fmt"
	iofs "io/fs"
	"path/filepath"

	"github.com/tsink/tsink-go/binio/vfs"
)

// stagingName is the folder in which a new store is put together. As a dot-file it
// leaves the destination empty, and being inside, it works on a mount point.
const stagingName = ".tsink-snapshot"

// Build makes a store in dest, which must be missing or empty, of what fill puts in a folder.
// After an error or a crash, dest is either complete or no store at all.
func Build(fs vfs.FS, dest string, file StoreFile, fill func(staging string) error) (err error) {
	if err := checkEmpty(fs, dest); err != nil {
		return err
	}
	if err := vfs.MkdirAll(fs, dest); err != nil {
		return err
	}
	lock, err := fs.Lock(filepath.Join(dest, LockFileName), false)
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
	return publish(fs, staging, dest, file)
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

// publish moves the parts into place. The store file comes last.
func publish(fs vfs.FS, staging, dest string, file StoreFile) error {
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
	if err != nil && vfs.RemoveAll(fs, filepath.Join(dest, StoreFileName)) == nil && fs.SyncDir(dest) == nil {
		for _, name := range names {
			_ = vfs.RemoveAll(fs, filepath.Join(dest, name)) // so that a retry finds it empty
		}
	}
	return err
}

// Remove empties a folder of the store that Build has just made there.
func Remove(fs vfs.FS, dir string) error {
	lock, err := fs.Lock(filepath.Join(dir, LockFileName), false)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := fs.Remove(filepath.Join(dir, StoreFileName)); err != nil { // first, so that a part never opens
		return err
	}
	names, err := contents(fs, dir)
	for _, name := range names {
		err = errors.Join(err, vfs.RemoveAll(fs, filepath.Join(dir, name)))
	}
	return errors.Join(err, fs.SyncDir(dir))
}
