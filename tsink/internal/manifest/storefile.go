package manifest

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	iofs "io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/timebase"
)

// The names in a store's folder.
const (
	StoreFileName = "tsink.store"
	LockFileName  = "tsink.lock"
	ListFileName  = "segments.list" // package compaction's
	eventsDirName = "events"
)

const (
	formatVersion = 1
	storeMagic    = "TSNK"
)

// StoreFile is the file that makes a folder a store.
type StoreFile struct {
	Unit   timebase.Unit
	ID     uint64 // shared with snapshots
	LogID  uint64 // not shared, so that no two stores take one log
	LogDir string // if it is outside the folder
}

// RandomID returns a number that nothing else has.
func RandomID() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // never fails
	return binary.LittleEndian.Uint64(b[:])
}

// Encode returns the file's content.
func (f StoreFile) Encode() []byte {
	b := binary.LittleEndian.AppendUint64([]byte{byte(f.Unit)}, f.ID)
	b = binary.LittleEndian.AppendUint64(b, f.LogID)
	return binio.Seal(storeMagic, formatVersion, binio.AppendString(b, f.LogDir))
}

func decodeStoreFile(name string, data []byte) (StoreFile, error) {
	body, err := binio.Unseal(name, data, storeMagic, formatVersion)
	if err != nil {
		return StoreFile{}, err
	}
	d := binio.NewDecoder(body)
	f := StoreFile{Unit: timebase.Unit(d.Byte()), ID: d.Uint64(), LogID: d.Uint64(), LogDir: d.Text()}
	if f.Unit > timebase.Second {
		d.Fail("unknown precision %d", f.Unit)
	}
	return f, binio.Locate(d.Finish(), name, 8)
}

func (f StoreFile) write(fs vfs.FS, dir string) error {
	return vfs.Replace(fs, filepath.Join(dir, StoreFileName), f.Encode())
}

// CheckUnit refuses a store that counts in another unit than the one asked for.
func (f StoreFile) CheckUnit(cfg *config.Config) error {
	if cfg.HasUnit && cfg.Unit != f.Unit {
		return fmt.Errorf("%w: the store counts %s, not %s", errs.ErrPrecision, f.Unit, cfg.Unit)
	}
	return nil
}

// ReadStoreFile returns ErrNoStore if dir is missing or empty, and ErrNotStore if it holds
// something else.
func ReadStoreFile(fs vfs.FS, dir string) (StoreFile, error) {
	if info, err := fs.Stat(dir); errors.Is(err, iofs.ErrNotExist) {
		return StoreFile{}, errs.ErrNoStore
	} else if err != nil {
		return StoreFile{}, err
	} else if !info.Dir {
		return StoreFile{}, fmt.Errorf("%w: it is a file, not a folder", errs.ErrNotStore)
	}
	name := filepath.Join(dir, StoreFileName)
	data, err := vfs.ReadFile(fs, name)
	if err == nil {
		return decodeStoreFile(name, data)
	} else if !errors.Is(err, iofs.ErrNotExist) {
		return StoreFile{}, err
	}
	names, err := contents(fs, dir)
	switch {
	case err != nil:
		return StoreFile{}, err
	case len(names) == 0:
		return StoreFile{}, errs.ErrNoStore
	case slices.Contains(names, ListFileName):
		return StoreFile{}, binio.Corrupt(name, -1, "the file is missing")
	case slices.Contains(names, "lane_numeric") || slices.Contains(names, "series_index.bin"):
		return StoreFile{}, fmt.Errorf("%w: there is no %s; the folder looks like one of the Rust tsink, whose format is another", errs.ErrNotStore, StoreFileName)
	}
	return StoreFile{}, fmt.Errorf("%w: the folder holds %q but no %s; use an empty or new one", errs.ErrNotStore, names[0], StoreFileName)
}

// contents lists what makes a folder non-empty.
func contents(fs vfs.FS, dir string) ([]string, error) {
	names, err := fs.List(dir)
	return slices.DeleteFunc(names, func(n string) bool {
		if n == eventsDirName {
			return isEventStore(fs, filepath.Join(dir, n))
		}
		return strings.HasPrefix(n, ".") || n == "lost+found" || n == LockFileName || n == StoreFileName+".tmp"
	}), err
}

// isEventStore reports whether dir belongs to package events, which may come first in a store's
// folder: it is empty, or it or a folder in it holds files of that package.
func isEventStore(fs vfs.FS, dir string) bool {
	names, err := fs.List(dir)
	return err == nil && (len(names) == 0 || slices.ContainsFunc(names, func(n string) bool {
		return n == "events.manifest" || n == "events.lock" || isEventStore(fs, filepath.Join(dir, n))
	}))
}
