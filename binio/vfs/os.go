package vfs

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/gofrs/flock"
)

// The umask narrows these.
const (
	fileMode = 0o666
	dirMode  = 0o777
)

// OS returns the operating system's file system.
//
// Windows cannot sync a directory, so there SyncDir only checks that it exists;
// it also refuses to remove or rename what is mapped or open for writing.
func OS() FS { return osFS{} }

type osFS struct{}

func (osFS) Create(name string) (File, error)    { return openWrite(name, os.O_CREATE|os.O_TRUNC) }
func (osFS) OpenWrite(name string) (File, error) { return openWrite(name, 0) }
func (osFS) Mkdir(name string) error             { return os.Mkdir(name, dirMode) }
func (osFS) Remove(name string) error            { return os.Remove(name) }
func (osFS) Rename(from, to string) error        { return os.Rename(from, to) }
func (osFS) Link(from, to string) error          { return os.Link(from, to) }
func (osFS) SyncDir(dir string) error            { return syncDir(dir) }

func (osFS) Open(name string) (Reader, error) {
	f, size, err := openRead(name)
	if err != nil {
		return nil, err
	}
	r := &osReader{File: f}
	r.size.Store(size)
	return r, nil
}

func (osFS) List(dir string) ([]string, error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	names, err := f.Readdirnames(0)
	if err != nil {
		return nil, err
	}
	slices.Sort(names)
	return names, nil
}

func (osFS) Stat(name string) (Info, error) {
	info, err := os.Stat(name)
	if err != nil {
		return Info{}, err
	}
	if info.IsDir() {
		return Info{Dir: true}, nil
	}
	return Info{Size: info.Size()}, nil
}

func (osFS) Lock(name string, shared bool) (io.Closer, error) {
	// NFS grants an exclusive lock only on a descriptor open for writing.
	flag, try := os.O_CREATE|os.O_RDWR, (*flock.Flock).TryLock
	if shared {
		flag, try = os.O_RDONLY, (*flock.Flock).TryRLock
	}
	lock := flock.New(name, flock.SetFlag(flag), flock.SetPermissions(fileMode))
	switch ok, err := try(lock); {
	case ok:
		return lock, nil
	case err == nil:
		return nil, pathError("lock", name, ErrLocked)
	case shared && errors.Is(err, fs.ErrNotExist):
		return noLock{}, nil
	default:
		return nil, pathError("lock", name, err)
	}
}

type noLock struct{}

func (noLock) Close() error { return nil }

type osFile struct{ *os.File }

func openWrite(name string, flag int) (File, error) {
	f, err := os.OpenFile(name, os.O_WRONLY|flag, fileMode)
	if err != nil {
		return nil, err
	}
	return osFile{f}, nil
}

// extend grows the file without reserving space for it.
func (f osFile) extend(size int64) error {
	info, err := f.Stat()
	if err != nil || info.Size() >= size {
		return err
	}
	return f.Truncate(size)
}

type osReader struct {
	*os.File
	size atomic.Int64 // the last one seen, for when the system cannot say
}

func openRead(name string) (*os.File, int64, error) {
	f, err := openRemovable(name)
	if err != nil {
		return nil, 0, err
	}
	info, err := f.Stat()
	if err == nil && info.IsDir() {
		err = pathError("open", name, syscall.EISDIR)
	}
	if err != nil {
		return nil, 0, errors.Join(err, f.Close())
	}
	return f, info.Size(), nil
}

func (r *osReader) Size() int64 {
	if info, err := r.Stat(); err == nil {
		r.size.Store(info.Size())
	}
	return r.size.Load()
}

// pathError names the operation and the file in err, once. Nil stays nil.
func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	if inner, ok := err.(*fs.PathError); ok && inner.Path == name { //nolint:errorlint // only the outermost layer repeats the name
		err = inner.Err
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}
