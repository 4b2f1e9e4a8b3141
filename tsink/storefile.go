package tsink

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	iofs "io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
)

const (
	formatVersion = 1
	storeFileName = "tsink.store"
	storeMagic    = "TSNK"
	lockFileName  = "tsink.lock"
	listFileName  = "segments.list" // package compaction's
	logDirName    = "wal"
	eventsDirName = "events"
)

// storeFile is the file that makes a folder a store.
type storeFile struct {
	precision Precision
	id        uint64 // shared with snapshots
	logID     uint64 // not shared, so that no two stores take one log
	logDir    string // if it is outside the folder
}

func randomID() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // never fails
	return binary.LittleEndian.Uint64(b[:])
}

func (f storeFile) encode() []byte {
	b := binary.LittleEndian.AppendUint64([]byte{byte(f.precision)}, f.id)
	b = binary.LittleEndian.AppendUint64(b, f.logID)
	return binio.Seal(storeMagic, formatVersion, binio.AppendString(b, f.logDir))
}

func decodeStoreFile(name string, data []byte) (storeFile, error) {
	body, err := binio.Unseal(name, data, storeMagic, formatVersion)
	if err != nil {
		return storeFile{}, err
	}
	d := binio.NewDecoder(body)
	f := storeFile{Precision(d.Byte()), d.Uint64(), d.Uint64(), d.Text()}
	if f.precision > Second {
		d.Fail("unknown precision %d", f.precision)
	}
	return f, binio.Locate(d.Finish(), name, 8)
}

func (f storeFile) write(fs vfs.FS, dir string) error {
	return vfs.Replace(fs, filepath.Join(dir, storeFileName), f.encode())
}

// readStoreFile returns ErrNoStore if dir is missing or empty, and ErrNotStore if
// it holds something else.
func readStoreFile(fs vfs.FS, dir string) (storeFile, error) {
	if info, err := fs.Stat(dir); errors.Is(err, iofs.ErrNotExist) {
		return storeFile{}, ErrNoStore
	} else if err != nil {
		return storeFile{}, err
	} else if !info.Dir {
		return storeFile{}, fmt.Errorf("%w: it is a file, not a folder", ErrNotStore)
	}
	name := filepath.Join(dir, storeFileName)
	data, err := vfs.ReadFile(fs, name)
	if err == nil {
		return decodeStoreFile(name, data)
	} else if !errors.Is(err, iofs.ErrNotExist) {
		return storeFile{}, err
	}
	names, err := contents(fs, dir)
	switch {
	case err != nil:
		return storeFile{}, err
	case len(names) == 0:
		return storeFile{}, ErrNoStore
	case slices.Contains(names, listFileName):
		return storeFile{}, binio.Corrupt(name, -1, "the file is missing")
	case slices.Contains(names, "lane_numeric") || slices.Contains(names, "series_index.bin"):
		return storeFile{}, fmt.Errorf("%w: there is no %s; the folder looks like one of the Rust tsink, whose format is another", ErrNotStore, storeFileName)
	}
	return storeFile{}, fmt.Errorf("%w: the folder holds %q but no %s; use an empty or new one", ErrNotStore, names[0], storeFileName)
}

// contents lists what makes a folder non-empty.
func contents(fs vfs.FS, dir string) ([]string, error) {
	names, err := fs.List(dir)
	return slices.DeleteFunc(names, func(n string) bool {
		if n == eventsDirName {
			return isEventStore(fs, filepath.Join(dir, n))
		}
		return strings.HasPrefix(n, ".") || n == "lost+found" || n == lockFileName || n == storeFileName+".tmp"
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

// note is the engine's part of the segment list, so it changes atomically with a flush.
type note struct {
	// Store is a copy of the store file, for Repair.
	Store []byte `json:"store"`
	// LogStart is where replay starts. The log names a series again after each
	// flush, and a flush in the middle of a replay leaves this behind.
	LogStart uint64 `json:"log_start"`
	// Stamp is the least that the registry's files must have.
	Stamp      uint64 `json:"stamp"`
	NextSeries uint64 `json:"next_series"`
	// Kept are the flushes whose part of the log is retained.
	Kept []pastFlush `json:"kept,omitempty"`
	// Deleted are the recent flushes of deletes, which are not due to be carried out yet.
	Deleted []pastFlush    `json:"deleted,omitempty"`
	Rollups []storedRollup `json:"rollups,omitempty"`
}

// pastFlush says that what came after a sequence was flushed at a time in Unix seconds.
type pastFlush struct {
	After   uint64 `json:"after"`
	Flushed int64  `json:"flushed"`
}

func (n note) encode() []byte {
	b, _ := json.Marshal(n) // numbers and bytes only
	return b
}

func decodeNote(dir string, data []byte) (n note, err error) {
	if len(data) > 0 {
		if err = json.Unmarshal(data, &n); err != nil {
			err = binio.Corrupt(filepath.Join(dir, listFileName), -1, "the engine's state: %v", err)
		}
	}
	return n, err
}
