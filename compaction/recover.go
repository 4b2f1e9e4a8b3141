package compaction

import (
	"errors"
	"fmt"
	iofs "io/fs"
	"math"
	"path/filepath"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/segfmt"
)

// Recover is Open for a tree whose list or tombstone files may be damaged. It drops
// tombstones that cannot be read, and rebuilds a lost list from the segments'
// manifests, with an empty note. Either way deleted points may return, which the
// losses say.
func Recover(dir string, o Options) (t *Tree, lost []Loss, err error) {
	t = newTree(dir, o)
	defer func() {
		if err != nil {
			t.Close()
			t = nil
		}
	}()
	setAside := func(path, consequence string, cause error) error {
		if !errors.Is(cause, binio.ErrCorrupt) {
			return cause
		}
		kept, err := t.keepAside(path)
		lost = append(lost, Loss{Min: math.MinInt64, Max: math.MaxInt64, KeptAs: kept, Cause: fmt.Errorf("%w; %s", cause, consequence)})
		return err
	}
	l, err := t.readList()
	if errors.Is(err, iofs.ErrNotExist) {
		if err = t.start(); err == nil {
			return t, nil, nil
		}
	}
	var found []*Tombstone
	if err != nil {
		if err = setAside(filepath.Join(dir, listFile), "it was rebuilt from the segments on disk", err); err != nil {
			return t, nil, err
		}
		if l, found, err = t.recoveryScan(setAside); err != nil {
			return t, nil, err
		}
	}
	err = t.load(l, func(f shardFile, cause error) error {
		return setAside(t.shardPath(f), "points that it deleted may be back", cause)
	})
	if err == nil && len(lost) > 0 {
		t.keepAfter.Store(0)
		err = t.Commit(Edit{Tombstones: found})
	}
	if err == nil {
		err = t.recover()
	}
	return t, lost, err
}

// recoveryScan makes a list of the segments and tombstones on disk.
func (t *Tree) recoveryScan(setAside func(path, consequence string, cause error) error) (*list, []*Tombstone, error) {
	paths, err := t.stored()
	if err != nil {
		return nil, nil, err
	}
	l := &list{nextID: 1}
	var tombstones []*Tombstone
	for _, path := range paths {
		var err error
		switch parent := filepath.Base(filepath.Dir(path)); {
		case parent == stagingDir || filepath.Ext(path) == segfmt.TempSuffix:
		case parent == tombstoneDir:
			var data []byte
			var list []*Tombstone
			var shard uint8
			var generation uint64
			if _, scanErr := fmt.Sscanf(filepath.Base(path), "%02x-%d", &shard, &generation); scanErr == nil {
				l.generation = max(l.generation, generation)
			}
			if data, err = vfs.ReadFile(t.fs, path); err == nil {
				if list, err = DecodeTombstones(path, data); err == nil {
					tombstones = append(tombstones, list...)
				}
			}
		default:
			var m segfmt.Manifest
			if m, err = segfmt.ReadManifest(t.fs, path); err == nil && m.Lane < laneCount && t.Dir(&m.Meta) == path {
				l.segments = append(l.segments, listed{Manifest: m})
				l.nextID, l.flushed = max(l.nextID, m.ID+1), max(l.flushed, m.Applied)
			}
		}
		if err != nil {
			if err := setAside(path, "it was left out", err); err != nil {
				return nil, nil, err
			}
		}
	}
	for _, ts := range tombstones {
		l.nextID, l.flushed = max(l.nextID, ts.Below), max(l.flushed, ts.Seq)
	}
	return l, tombstones, nil
}
