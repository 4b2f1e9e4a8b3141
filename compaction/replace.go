package compaction

import (
	"errors"
	iofs "io/fs"
	"path/filepath"
	"slices"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/segfmt"
)

func (t *Tree) staging(lane uint8) string { return filepath.Join(t.dir, laneDirs[lane], stagingDir) }

func (t *Tree) stagedDir(m *segfmt.Meta) string {
	return filepath.Join(t.staging(m.Lane), segmentName(m.ID))
}

// stage starts an output of a merge.
func (t *Tree) stage(m segfmt.Meta, e segfmt.Encoding) (*segfmt.Writer, error) {
	if err := t.ensureDir(t.staging(m.Lane)); err != nil {
		return nil, err
	}
	t.allot(&m)
	return segfmt.Create(t.fs, t.stagedDir(&m), m, e)
}

func (t *Tree) unstage(outputs []segfmt.Manifest) {
	for i := range outputs {
		t.remove(t.stagedDir(&outputs[i].Meta))
	}
}

// replace swaps staged outputs for their sources. The list alone decides what is
// live; the marker lets the next Open finish the swap, so the merge is not lost.
func (t *Tree) replace(m *marker) error {
	if len(m.outputs) == 0 {
		return t.Commit(Edit{Remove: m.sources})
	}
	first := &m.outputs[0]
	name := filepath.Join(t.staging(first.Lane), markerPrefix+segmentName(first.ID))
	defer t.remove(name)
	err := vfs.WriteFile(t.fs, name, m.encode())
	if err == nil {
		err = t.fs.SyncDir(filepath.Dir(name))
	}
	if err != nil {
		t.unstage(m.outputs)
		return err
	}
	return t.swap(m)
}

// swap moves the outputs that are still staged into place, and commits.
func (t *Tree) swap(m *marker) error {
	first := &m.outputs[0]
	level := t.levelDir(first.Lane, first.Level)
	err := t.ensureDir(level)
	for i := 0; err == nil && i < len(m.outputs); i++ {
		meta := &m.outputs[i].Meta
		if _, err = t.fs.Stat(t.Dir(meta)); errors.Is(err, iofs.ErrNotExist) {
			err = t.fs.Rename(t.stagedDir(meta), t.Dir(meta))
		}
	}
	if err == nil {
		err = errors.Join(t.fs.SyncDir(level), t.fs.SyncDir(t.staging(first.Lane)))
	}
	if err != nil {
		t.unstage(m.outputs)
		t.Abandon(m.outputs)
		return err
	}
	return t.Commit(Edit{Add: m.outputs, Remove: m.sources})
}

// resume finishes the replacement of a marker file if all its sources are live and
// all its outputs whole. Otherwise it was finished or given up, or its marker is torn.
func (t *Tree) resume(name string) error {
	data, err := vfs.ReadFile(t.fs, name)
	if err != nil {
		return err
	}
	m, err := decodeMarker(name, data)
	if err != nil || len(m.outputs) == 0 || len(m.sources) == 0 {
		return nil //nolint:nilerr // the sources are still there
	}
	v := t.Acquire()
	live := !slices.ContainsFunc(m.sources, func(id uint64) bool { return v.Segment(id) == nil })
	// A list that was rebuilt from the disk may name the outputs as well.
	listed := slices.ContainsFunc(m.outputs, func(o segfmt.Manifest) bool { return v.Segment(o.ID) != nil })
	v.Release()
	if !live || listed || slices.ContainsFunc(m.outputs, func(o segfmt.Manifest) bool { return !t.whole(&o) }) {
		return nil
	}
	return t.swap(m)
}

// whole reports whether an output has all its files, in place or else staged.
func (t *Tree) whole(m *segfmt.Manifest) bool {
	dir := t.Dir(&m.Meta)
	if _, err := t.fs.Stat(dir); errors.Is(err, iofs.ErrNotExist) {
		dir = t.stagedDir(&m.Meta)
	}
	if found, err := segfmt.ReadManifest(t.fs, dir); err != nil || found != *m {
		return false
	}
	for _, f := range m.Files {
		if info, err := t.fs.Stat(filepath.Join(dir, f.Name)); err != nil || info.Size != f.Size {
			return false
		}
	}
	return true
}
