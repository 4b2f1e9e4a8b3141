package state

import (
	"context"
	"encoding/binary"
	"errors"
	iofs "io/fs"
	"path/filepath"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
)

const (
	magic         = "TSST"
	formatVersion = 1
	lockPause     = 5 * time.Millisecond
)

type files struct {
	fs  vfs.FS
	dir string
}

// Files returns the documents of the store in dir. They are in its folder "server", which
// the first Swap makes. Several processes may use them at once.
func Files(fs vfs.FS, dir string) Store { return files{fs, filepath.Join(dir, "server")} }

// Memory returns a Store that ends with the process.
func Memory() Store { return Files(vfs.NewMem(), "memory") }

func (f files) name(key string) string { return filepath.Join(f.dir, key+".state") }

func (f files) Load(_ context.Context, key string) ([]byte, uint64, error) {
	sealed, err := vfs.ReadFile(f.fs, f.name(key))
	if errors.Is(err, iofs.ErrNotExist) {
		return nil, 0, nil
	} else if err != nil {
		return nil, 0, err
	}
	body, err := binio.Unseal(f.name(key), sealed, magic, formatVersion)
	if err != nil {
		return nil, 0, err
	}
	d := binio.NewDecoder(body)
	version := d.Uint64()
	return d.Rest(), version, binio.Locate(d.Err(), f.name(key), 8)
}

// Swap leaves the old document or the new one, whatever fails.
func (f files) Swap(ctx context.Context, key string, data []byte, version uint64) (uint64, error) {
	if err := vfs.MkdirAll(f.fs, f.dir); err != nil {
		return 0, err
	}
	lock, err := f.fs.Lock(filepath.Join(f.dir, "lock"), false)
	for errors.Is(err, vfs.ErrLocked) && ctx.Err() == nil {
		time.Sleep(lockPause)
		lock, err = f.fs.Lock(filepath.Join(f.dir, "lock"), false)
	}
	if err != nil {
		return 0, err
	}
	defer lock.Close()
	if _, current, err := f.Load(ctx, key); err != nil {
		return 0, err
	} else if current != version {
		return 0, ErrConflict
	}
	body := append(binary.LittleEndian.AppendUint64(nil, version+1), data...)
	return version + 1, vfs.Replace(f.fs, f.name(key), binio.Seal(magic, formatVersion, body))
}
