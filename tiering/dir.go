package tiering

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/tsink/tsink-go/binio/vfs"
)

const (
	// An interrupted Put leaves a file with this suffix, which List shows so that it
	// can be cleaned up.
	partSuffix = ".part"
	dirLock    = ".lock"
)

type dirBucket struct {
	fs     vfs.FS
	root   string
	swapMu sync.Mutex // the lock file does not queue
}

// NewDir returns a bucket whose objects are the files under a folder, which the first
// write creates. A nil fs is the operating system's. Swap relies on file locks, so a
// network file system must support them.
func NewDir(fs vfs.FS, root string) Bucket {
	if fs == nil {
		fs = vfs.OS()
	}
	if fs == vfs.OS() {
		if abs, err := filepath.Abs(root); err == nil {
			root = abs
		}
	}
	return &dirBucket{fs: fs, root: filepath.Clean(root)}
}

func (d *dirBucket) String() string { return d.root }

func (d *dirBucket) path(ctx context.Context, key string) (string, error) {
	name, err := filepath.Localize(key)
	if err != nil || key == "." {
		return "", fmt.Errorf("key %q: %w", key, iofs.ErrInvalid)
	}
	return filepath.Join(d.root, name), ctx.Err()
}

func (d *dirBucket) Put(ctx context.Context, key string, data io.ReaderAt, size int64) error {
	name, err := d.path(ctx, key)
	if err == nil {
		err = vfs.MkdirAll(d.fs, filepath.Dir(name))
	}
	if err != nil {
		return err
	}
	err = createFile(d.fs, name+partSuffix, func(w io.Writer) error {
		return eachPiece(size, func(p []byte, offset int64) error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return readFull(data, p, offset)
		}, w)
	})
	if err == nil {
		err = d.fs.Rename(name+partSuffix, name)
	}
	if err != nil {
		_ = d.fs.Remove(name + partSuffix) // or else the next attempt overwrites it
		return err
	}
	return d.fs.SyncDir(filepath.Dir(name))
}

func (d *dirBucket) open(ctx context.Context, key string) (vfs.Reader, error) {
	name, err := d.path(ctx, key)
	if err != nil {
		return nil, err
	}
	return d.fs.Open(name)
}

func (d *dirBucket) ReadAt(ctx context.Context, key string, p []byte, offset int64) error {
	r, err := d.open(ctx, key)
	if err != nil {
		return err
	}
	defer r.Close()
	return readFull(r, p, offset)
}

func contentVersion(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

func (d *dirBucket) Load(ctx context.Context, key, known string) ([]byte, string, error) {
	r, err := d.open(ctx, key)
	if err != nil {
		return nil, "", err
	}
	defer r.Close()
	if r.Size() > MaxLoad {
		return nil, "", fmt.Errorf("%w: the object has over %d bytes", iofs.ErrInvalid, MaxLoad)
	}
	data := make([]byte, r.Size())
	if err := readFull(r, data, 0); err != nil {
		return nil, "", err
	}
	if version := contentVersion(data); version != known {
		return data, version, nil
	}
	return nil, known, nil
}

func (d *dirBucket) Swap(ctx context.Context, key string, data []byte, old string) (string, error) {
	d.swapMu.Lock()
	defer d.swapMu.Unlock()
	if old != "" { // so that an empty mount point gets no lock file
		if name, err := d.path(ctx, key); err != nil {
			return "", err
		} else if _, err := d.fs.Stat(name); errors.Is(err, iofs.ErrNotExist) {
			return "", ErrConflict
		}
	}
	if err := vfs.MkdirAll(d.fs, d.root); err != nil {
		return "", err
	}
	lock, err := d.fs.Lock(filepath.Join(d.root, dirLock), false)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	_, version, err := d.Load(ctx, key, "")
	if err != nil && !errors.Is(err, iofs.ErrNotExist) {
		return "", err
	} else if version != old {
		return "", ErrConflict
	}
	return contentVersion(data), d.Put(ctx, key, bytes.NewReader(data), int64(len(data)))
}

func (d *dirBucket) List(ctx context.Context, prefix string) ([]string, error) {
	dir, err := d.path(ctx, strings.TrimSuffix(prefix, "/"))
	if err != nil {
		return nil, err
	}
	names, err := d.fs.List(dir)
	if errors.Is(err, iofs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var keys []string
	for _, name := range names {
		info, err := d.fs.Stat(filepath.Join(dir, name))
		under := []string{prefix + name}
		if err == nil && info.Dir {
			under, err = d.List(ctx, prefix+name+"/")
		}
		if err == nil {
			keys = append(keys, under...)
		} else if !errors.Is(err, iofs.ErrNotExist) {
			return nil, err
		}
	}
	slices.Sort(keys)
	return keys, nil
}

func (d *dirBucket) Delete(ctx context.Context, key string) error {
	name, err := d.path(ctx, key)
	if err != nil {
		return err
	}
	if err = d.fs.Remove(name); err == nil {
		err = d.fs.SyncDir(filepath.Dir(name))
	}
	if err != nil && !errors.Is(err, iofs.ErrNotExist) {
		return err
	}
	if path.Dir(key) != "." {
		_ = d.fs.Remove(filepath.Dir(name)) // fails unless that was its last object
	}
	return nil
}
