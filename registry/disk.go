package registry

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
)

const (
	checkpointName = "series_index.bin"
	deltaDirName   = "series_index.delta.d"
)

// disk is what the registry knows about its folder.
type disk struct {
	fs  vfs.FS
	dir string

	number    uint64 // the highest that a file may have
	stale     bool   // the files may differ from the view: the next write must be a checkpoint
	dirSynced bool   // what Open found has been made durable
	prepared  bool   // the delta folder durably exists
}

func (d *disk) checkpointPath() string { return filepath.Join(d.dir, checkpointName) }
func (d *disk) deltaDir() string       { return filepath.Join(d.dir, deltaDirName) }

func (d *disk) deltaPath(number uint64) string { return filepath.Join(d.deltaDir(), deltaName(number)) }

// deltas lists the numbers of the delta files, ascending.
func (d *disk) deltas() (numbers []uint64, err error) {
	names, err := d.fs.List(d.deltaDir())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, name := range names {
		if n, ok := deltaNumber(name); ok {
			numbers = append(numbers, n)
		}
	}
	return numbers, err
}

func deltaNumber(name string) (uint64, bool) {
	n, err := strconv.ParseUint(strings.TrimSuffix(name, ".bin"), 16, 63)
	return n, err == nil && name == deltaName(n)
}

// openChain opens the checkpoint and the deltas that lead from it to the newest.
func (r *Registry) openChain() ([]*file, error) {
	d := &r.disk
	numbers, err := d.deltas()
	if err != nil {
		return nil, err
	}
	if len(numbers) > 0 {
		d.number = numbers[len(numbers)-1]
	}
	checkpoint, err := r.mapFile(d.checkpointPath())
	switch missing := errors.Is(err, fs.ErrNotExist); {
	case missing && len(numbers) == 0:
		return nil, nil
	case missing:
		return nil, binio.Corrupt(d.checkpointPath(), -1, "the checkpoint is missing, though it has deltas")
	case err != nil:
		return nil, err
	}
	d.number = max(d.number, checkpoint.number)
	files, err := r.openDeltas(checkpoint, numbers)
	if err != nil {
		_ = releaseAll(files)
		return nil, err
	}
	return files, nil
}

// openDeltas returns what it has opened, also with an error.
func (r *Registry) openDeltas(checkpoint *file, numbers []uint64) ([]*file, error) {
	files := []*file{checkpoint}
	if checkpoint.first != 0 {
		return files, binio.Corrupt(checkpoint.name, -1, "the file is a delta, not a checkpoint")
	}
	for number := r.disk.number; number > checkpoint.number; {
		name := r.disk.deltaPath(number)
		if !slices.Contains(numbers, number) {
			return files, binio.Corrupt(name, -1, "the delta is missing, though later ones exist")
		}
		f, err := r.mapFile(name)
		if err != nil {
			return files, err
		}
		overlaps := slices.ContainsFunc(files, func(o *file) bool { return o.ids.bitmap.Intersects(f.ids.bitmap) })
		files = slices.Insert(files, 1, f)
		if overlaps || f.number != number || f.base != checkpoint.number || f.first <= f.base || f.first > number {
			return files, binio.Corrupt(name, -1, "the delta does not follow from checkpoint %d", checkpoint.number)
		}
		number = f.first - 1
	}
	return files, nil
}

// syncDirs makes the files that Open found durable. A process killed between a
// rename and the folder's sync leaves files that a power cut can still undo.
func (d *disk) syncDirs(files []*file) error {
	if d.dirSynced {
		return nil
	}
	for _, dir := range []string{d.dir, d.deltaDir()} {
		if err := d.fs.SyncDir(dir); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if d.dirSynced = true; !d.stale {
		d.tidy(files)
	}
	return nil
}

// tidy removes superseded deltas and unfinished files. What it cannot remove
// does no harm and is tried again after the next fold or checkpoint.
func (d *disk) tidy(files []*file) {
	names, _ := d.fs.List(d.deltaDir())
	for _, name := range names {
		path := filepath.Join(d.deltaDir(), name)
		_, ours := deltaNumber(strings.TrimSuffix(name, ".tmp"))
		if ours && !slices.ContainsFunc(files, func(f *file) bool { return f.name == path }) {
			_ = d.fs.Remove(path)
		}
	}
	if _, err := d.fs.Stat(d.checkpointPath() + ".tmp"); err == nil {
		_ = d.fs.Remove(d.checkpointPath() + ".tmp")
	}
}

// writeCheckpoint replaces the checkpoint. After a failure either file may be
// there, so no delta can follow.
func (d *disk) writeCheckpoint(data []byte) error {
	d.stale = true
	d.number++
	if err := vfs.MkdirAll(d.fs, d.dir); err != nil {
		return err
	}
	return vfs.Replace(d.fs, d.checkpointPath(), data)
}

// writeDelta writes the next delta. What a failure leaves is a valid end of
// the chain, and the next write replaces or supersedes it.
func (d *disk) writeDelta(data []byte) error {
	if !d.prepared {
		if err := vfs.MkdirAll(d.fs, d.deltaDir()); err != nil {
			return err
		}
		d.prepared = true
	}
	return vfs.Replace(d.fs, d.deltaPath(d.number+1), data)
}
