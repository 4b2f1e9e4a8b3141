package registry

import (
	"errors"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio/vfs"
)

// maxDeltas bounds the files that a query has to consult.
const maxDeltas = 12

var errReadOnly = errors.New("the series index is read-only")

// writable returns the view to change. The caller holds mu, and so the view
// stays current and its files open.
func (r *Registry) writable() (*view, error) {
	v := r.view.Load()
	switch {
	case v.closed:
		return nil, errClosed
	case r.options.ReadOnly:
		return nil, errReadOnly
	}
	return v, r.disk.syncDirs(v.files)
}

// Save makes durable those of ids (nil means all) that are only in memory, and
// stores stamp with them. It writes no file if there are none and the files are
// up to date. After a failure or a crash the files hold the old or the new
// content, and Save may be retried.
func (r *Registry) Save(ids *roaring64.Bitmap, stamp uint64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	v, err := r.writable()
	if err != nil {
		return err
	}
	var b TableBuilder
	var labels [maxLabels]Label
	var fresh []*Series
	v.unsaved.each(ids, func(s *Series) { fresh = append(grow(fresh, 1), s) })
	if len(fresh) == 0 && !r.disk.stale {
		return nil
	}
	kept := v.files[:r.filesToKeep(v, len(fresh))]
	if err := b.addTables(tablesOf(v.files[len(kept):]), nil); err != nil {
		return err
	}
	b.reserve(fresh)
	for _, s := range fresh {
		b.Add(s.entry(labels[:]))
	}
	f, err := r.write(&b, kept, stamp)
	if err != nil {
		return err
	}
	r.commit(v, kept, f, func(v *view) {
		v.unsaved = v.unsaved.without(func(s *Series) bool {
			_, saved := f.ids.rowOf(s.id)
			return saved
		})
	})
	return nil
}

// filesToKeep returns how many files stay when so many series are saved; the
// rest are folded into the new one. A file is rewritten only once those after
// it have grown comparable, so each series is rewritten only a few times.
func (r *Registry) filesToKeep(v *view, fresh int) int {
	keep := len(v.files)
	if r.disk.stale {
		return 0
	}
	if keep <= maxDeltas {
		return keep
	}
	for rows := fresh; keep > maxDeltas || keep > 0 && v.files[keep-1].table.rows <= 2*rows; keep-- {
		rows += v.files[keep-1].table.rows
	}
	return keep
}

func tablesOf(files []*file) []*Table {
	tables := make([]*Table, len(files))
	for i, f := range files {
		tables[i] = f.table
	}
	return tables
}

// nextHeader describes the file that follows kept: a checkpoint if that is empty.
func (r *Registry) nextHeader(kept []*file, stamp uint64) header {
	h := header{owner: r.options.Owner, number: r.disk.number + 1, stamp: stamp, nextID: r.NextID()}
	if h.base = h.number; len(kept) > 0 {
		h.base, h.first = kept[0].number, kept[len(kept)-1].number+1
	}
	return h
}

// write stores b durably as the file that follows kept, and opens it.
func (r *Registry) write(b *TableBuilder, kept []*file, stamp uint64) (*file, error) {
	h := r.nextHeader(kept, stamp)
	data, err := encodeFile(h, b)
	if err != nil {
		return nil, err
	}
	return r.store(h, data)
}

func (r *Registry) store(h header, data []byte) (*file, error) {
	d := &r.disk
	name, write := d.checkpointPath(), d.writeCheckpoint
	if h.first != 0 {
		name, write = d.deltaPath(h.number), d.writeDelta
	}
	if err := write(data); err != nil {
		return nil, err
	}
	f, err := r.mapFile(name)
	if err == nil {
		d.number, d.stale = h.number, false
	}
	return f, err
}

// commit replaces old's files with kept and f.
func (r *Registry) commit(old *view, kept []*file, f *file, change func(*view)) {
	dropped := old.files[len(kept):]
	if r.idle.Load() > 0 && slices.ContainsFunc(dropped, func(f *file) bool { return f.lookup.Load() != nil }) {
		// Better here than in the next Resolve, which would also meet any error.
		_, _ = f.loadLookup()
	}
	files := append(slices.Clip(kept), f)
	r.install(files, change)
	if len(kept) == 0 || len(dropped) > 0 {
		r.disk.tidy(files)
	}
}

// Checkpoint replaces all files with one that holds the saved series in keep
// (nil means all) and stamp. A dropped series that is active stays, as unsaved.
// It does nothing if there is one file and nothing to drop. After a failure or
// a crash the files hold the old or the new content; memory changes only on
// success.
func (r *Registry) Checkpoint(keep *roaring64.Bitmap, stamp uint64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	v, err := r.writable()
	if err != nil {
		return err
	}
	dropped := roaring64.New()
	if keep != nil {
		dropped = roaring64.AndNot(storedIn(v.files), keep)
	}
	if dropped.IsEmpty() && len(v.files) <= 1 && !r.disk.stale {
		return nil
	}
	var b TableBuilder
	if err := b.addTables(tablesOf(v.files), dropped); err != nil {
		return err
	}
	f, err := r.write(&b, nil, stamp)
	if err != nil {
		return err
	}
	r.commit(v, nil, f, func(v *view) { v.unsaved = r.unsave(v.unsaved, dropped) })
	return nil
}

// unsave returns u plus the active series among ids. It leaves u alone: in the
// old view those series are still in a file.
func (r *Registry) unsave(u *unsaved, ids *roaring64.Bitmap) *unsaved {
	if ids.IsEmpty() {
		return u
	}
	grown := new(unsaved)
	for i := range r.shards {
		for s := range r.shards[i].all() {
			if ids.Contains(s.id) {
				grown.add(s)
			}
		}
	}
	if len(grown.list) == 0 {
		return u
	}
	u.each(nil, grown.add)
	return grown
}

// Rebuild replaces the content with the union of tables, which it does not
// retain, and writes a checkpoint with stamp. No series may be active. If the
// registry is read-only or the disk is full, the content stays in memory, and
// the next Save writes it.
func (r *Registry) Rebuild(tables []*Table, stamp uint64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	v := r.view.Load()
	if v.closed {
		return errClosed
	}
	if r.Active() > 0 {
		return errors.New("the series index cannot be rebuilt while series are active")
	}
	var b TableBuilder
	if err := b.addTables(tables, nil); err != nil {
		return err
	}
	h := r.nextHeader(nil, stamp)
	if len(b.ids) > 0 {
		h.nextID = max(h.nextID, slices.Max(b.ids)+1)
	}
	data, err := encodeFile(h, &b)
	if err != nil {
		return err
	}
	var f *file
	if _, err = r.writable(); err == nil {
		if f, err = r.store(h, data); err == nil {
			r.commit(v, nil, f, nil)
			return nil
		}
	}
	if !r.options.ReadOnly && !vfs.IsFull(err) {
		return err
	}
	if f, err = r.openFile(r.disk.checkpointPath(), onHeap(data)); err != nil {
		return err
	}
	f.unwritten, r.disk.stale = true, true
	r.install([]*file{f}, nil)
	return nil
}
