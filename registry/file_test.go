package registry

import (
	"errors"
	"sync"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
)

// windowsFS refuses to replace or remove a file that is mapped.
type windowsFS struct {
	vfs.FS
	mapped sync.Map // of *windowsMapping to its name
}

type windowsMapping struct {
	vfs.Reader
	fs *windowsFS
}

func (w *windowsFS) Map(name string) (vfs.Reader, error) {
	r, err := w.FS.Map(name)
	if err != nil {
		return nil, err
	}
	m := &windowsMapping{r, w}
	w.mapped.Store(m, name)
	return m, nil
}

func (m *windowsMapping) Close() error {
	m.fs.mapped.Delete(m)
	return m.Reader.Close()
}

func (w *windowsFS) unlessMapped(name string, do func() error) error {
	for _, mapped := range w.mapped.Range {
		if mapped == name {
			return errors.New("access is denied")
		}
	}
	return do()
}

func (w *windowsFS) Remove(name string) error {
	return w.unlessMapped(name, func() error { return w.FS.Remove(name) })
}

func (w *windowsFS) Rename(from, to string) error {
	return w.unlessMapped(to, func() error { return w.FS.Rename(from, to) })
}

func TestFilesAreReplacedWhereMappedOnesCannotBe(t *testing.T) {
	o := Options{FS: &windowsFS{FS: vfs.NewMem()}, unmapped: true}
	r, entries := must(Open("db", o)), wideEntries(2*maxDeltas)
	for i, e := range entries {
		must(r.Restore(e, 0))
		check(t, r.Save(nil, uint64(i)))
	}
	reading := must(r.pin())
	defer reading.unpin()
	check(t, r.Checkpoint(nil, 100))
	check(t, r.Verify())
	if onDisk := must(vfs.DiskUsage(o.FS, "db")); r.DiskBytes() != onDisk {
		t.Errorf("%d bytes are in use, and %d on disk", r.DiskBytes(), onDisk)
	}
	check(t, r.Close())
	if n := must(Open("db", o)).Len(); n != len(entries) {
		t.Errorf("%d series after reopening, want %d", n, len(entries))
	}
}
