package compaction

import (
	"errors"
	iofs "io/fs"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/segfmt"
)

// Open opens the tree in the existing folder dir, or starts one there. It finishes
// an interrupted replacement and removes leftovers. It reads no segment, and needs
// no free space.
func Open(dir string, o Options) (*Tree, error) {
	t := newTree(dir, o)
	l, err := t.readList()
	if errors.Is(err, iofs.ErrNotExist) {
		if err := t.start(); err != nil {
			return nil, err
		}
		return t, nil
	} else if err != nil {
		return nil, err
	}
	if err := t.load(l, func(_ shardFile, err error) error { return err }); err != nil {
		return nil, err
	}
	if !o.ReadOnly {
		if err := t.recover(); err != nil {
			t.Close()
			return nil, err
		}
	}
	return t, nil
}

func newTree(dir string, o Options) *Tree {
	t := &Tree{fs: o.FS, dir: dir, opts: o, held: make(map[*Segment]struct{})}
	if t.fs == nil {
		t.fs = vfs.OS()
	}
	t.nextID.Store(1)
	t.keepAfter.Store(math.MaxUint64)
	t.install(&Version{})
	return t
}

func (t *Tree) readList() (*list, error) {
	name := filepath.Join(t.dir, listFile)
	data, err := vfs.ReadFile(t.fs, name)
	if err != nil {
		return nil, err
	}
	return decodeList(name, data)
}

// start writes the first list. It comes before any segment, so segments without
// one mean that it was lost.
func (t *Tree) start() error {
	paths, err := t.stored()
	switch {
	case err != nil:
		return err
	case len(paths) > 0:
		return binio.Corrupt(filepath.Join(t.dir, listFile), -1, "the list of segments is missing")
	case t.opts.ReadOnly:
		return nil
	}
	return t.Commit(Edit{})
}

// load installs the state that l describes. unreadable decides about a tombstone
// file that cannot be read.
func (t *Tree) load(l *list, unreadable func(shardFile, error) error) error {
	t.generation = l.generation
	t.nextID.Store(max(l.nextID, 1))
	v := &Version{Flushed: l.flushed, Note: l.note, Tombstones: new(Tombstones)}
	for _, f := range l.shards {
		list, err := t.readShard(f)
		if err == nil {
			v.Tombstones.list, v.shards = append(v.Tombstones.list, list...), append(v.shards, shard{f, list})
		} else if err := unreadable(f, err); err != nil {
			return err
		}
	}
	for _, s := range l.segments {
		switch expired, err := t.markedExpired(&s); {
		case err != nil:
			return err
		case !expired:
			v.Segments = append(v.Segments, t.segment(s.Manifest, s.tier, s.series))
		case !t.opts.ReadOnly:
			t.removeDataFiles(&s.Manifest)
		}
	}
	t.install(v)
	return nil
}

// ownName matches the names of segments, markers and tombstone files. Others are never touched.
var ownName = regexp.MustCompile(`^((` + markerPrefix + `)?[0-9]{8,}(\.tmp)?|[0-9a-f]{2}-[0-9]+)$`)

// stored returns the paths of all that the tree has made in its level, staging and tombstone folders.
func (t *Tree) stored() ([]string, error) {
	dirs := []string{filepath.Join(t.dir, tombstoneDir)}
	for lane := range uint8(laneCount) {
		dirs = append(dirs, t.staging(lane))
		for level := range uint8(TopLevel + 1) {
			dirs = append(dirs, t.levelDir(lane, level))
		}
	}
	var paths []string
	for _, dir := range dirs {
		names, err := t.fs.List(dir)
		if err != nil && !errors.Is(err, iofs.ErrNotExist) {
			return nil, err
		}
		for _, name := range names {
			if ownName.MatchString(name) {
				paths = append(paths, filepath.Join(dir, name))
			}
		}
	}
	return paths, nil
}

func (t *Tree) recover() error {
	// The owner has not said yet which deletes it still needs.
	t.keepAfter.Store(0)
	defer t.keepAfter.Store(math.MaxUint64)

	// A killed process may have left the list in place but not yet durable, and
	// what follows destroys what the list before it needs.
	if err := t.fs.SyncDir(t.dir); err != nil {
		return err
	}
	paths, err := t.stored()
	if err != nil {
		return err
	}
	for _, path := range paths {
		if id, err := strconv.ParseUint(strings.TrimSuffix(filepath.Base(path), segfmt.TempSuffix), 10, 63); err == nil {
			t.reserve(id)
		}
	}
	for _, path := range paths {
		if strings.HasPrefix(filepath.Base(path), markerPrefix) {
			if err := t.resume(path); err != nil && !vfs.IsFull(err) {
				return err
			}
		}
	}
	return t.sweep()
}

// sweep removes what the list does not name.
func (t *Tree) sweep() error {
	paths, err := t.stored()
	if err != nil {
		return err
	}
	v := t.Acquire()
	defer v.Release()
	keep := make(map[string]bool)
	for _, s := range v.Segments {
		keep[s.Dir()] = s.Tier == 0
	}
	for _, s := range v.shards {
		keep[t.shardPath(s.shardFile)] = true
	}
	t.mu.Lock()
	for _, path := range t.garbage {
		keep[path] = true
	}
	t.mu.Unlock()
	for _, path := range slices.DeleteFunc(paths, func(p string) bool { return keep[p] }) {
		t.remove(path)
	}
	return nil
}

// Verify reads the list and the tombstone files back from disk.
func (t *Tree) Verify() error {
	t.commitMu.Lock()
	defer t.commitMu.Unlock()
	l, err := t.readList()
	if errors.Is(err, iofs.ErrNotExist) {
		if t.generation == 0 {
			return nil
		}
		return binio.Corrupt(filepath.Join(t.dir, listFile), -1, "the list of segments is missing")
	} else if err != nil {
		return err
	}
	var errs []error
	for _, f := range l.shards {
		_, err := t.readShard(f)
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}
