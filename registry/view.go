package registry

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
)

var errClosed = fmt.Errorf("the series index: %w", fs.ErrClosed)

// view is one consistent state of the registry: each series is in exactly one
// of its files or in unsaved. Whoever reads from one view therefore misses
// nothing, whatever moves meanwhile.
type view struct {
	serial  uint64
	files   []*file // the checkpoint, then the deltas
	stored  int     // series in the files
	unsaved *unsaved
	closed  bool
}

func (v *view) holds(id uint64) bool {
	return slices.ContainsFunc(v.files, func(f *file) bool {
		_, ok := f.ids.rowOf(id)
		return ok
	})
}

// pin returns the current view with its files held open until unpin.
func (r *Registry) pin() (*view, error) {
	for {
		v := r.view.Load()
		if v.closed {
			return nil, errClosed
		}
		held := 0
		for held < len(v.files) && v.files[held].data.hold() {
			held++
		}
		if held == len(v.files) {
			return v, nil
		}
		_ = releaseAll(v.files[:held])
	}
}

// unpin has nobody to tell if unmapping a replaced file fails.
func (v *view) unpin() { _ = releaseAll(v.files) }

func releaseAll(files []*file) (err error) {
	for _, f := range files {
		if e := f.data.release(); e != nil {
			err = errors.Join(err, e)
		}
	}
	return err
}

// replaceView publishes what change makes of a copy of the view, and lets go
// of the files it drops. It holds every shard's lock, so no series is created
// or woken between the two views; queries and hits of Resolve go on.
func (r *Registry) replaceView(change func(*view)) error {
	for i := range r.shards {
		r.shards[i].mu.Lock()
	}
	old := r.view.Load()
	v := *old
	change(&v)
	v.serial, v.stored = old.serial+1, 0
	for _, f := range v.files {
		v.stored += f.table.rows
	}
	r.idle.Store(int64(v.stored+len(v.unsaved.list)) - r.active.Load())
	r.view.Store(&v)
	for i := range r.shards {
		r.shards[i].mu.Unlock()
	}
	return releaseAll(slices.DeleteFunc(slices.Clone(old.files), func(f *file) bool { return slices.Contains(v.files, f) }))
}

// cursors keeps a cursor for each file of the view it last saw.
type cursors []*cursor

func (cs *cursors) of(v *view, i int) *cursor {
	if len(*cs) != len(v.files) {
		*cs = make(cursors, len(v.files))
	}
	c := (*cs)[i]
	if t := v.files[i].table; c == nil || c.table != t {
		c = &cursor{table: t}
		(*cs)[i] = c
	}
	return c
}
