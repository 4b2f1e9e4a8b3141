package events

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
	"github.com/tsink/tsink-go/tsink/events/internal/index"
	"github.com/tsink/tsink-go/tsink/events/internal/segment"
)

// file is an open segment, of events or of a remembered result.
type file struct {
	*segment.Segment
	number   uint64
	fs       vfs.FS
	path     string
	mapped   vfs.Reader
	size     int64
	refs     atomic.Int32
	obsolete atomic.Bool // the last release removes it
}

func segmentPath(dir string, number uint64) string {
	return filepath.Join(dir, segmentDir, fmt.Sprintf("%012d.seg", number))
}

// salt ties the checksums of a file to its store and its name.
func (s *Store) salt(number uint64) uint64 { return s.id ^ number*0x9e3779b97f4a7c15 }

func (s *Store) openFile(dir string, number uint64, kinds []column.Kind) (f *file, err error) {
	f = &file{number: number, fs: s.opts.fs, path: segmentPath(dir, number)}
	if f.mapped, err = f.fs.Map(f.path); err != nil {
		return nil, err
	}
	f.size = f.mapped.Size()
	if f.Segment, err = segment.Open(f.mapped, f.size, f.path, s.salt(number), s.cache); err == nil {
		err = f.Fits(kinds)
	}
	if err != nil {
		return nil, errors.Join(err, f.mapped.Close())
	}
	f.refs.Store(1)
	return f, nil
}

func (f *file) release() {
	if f.refs.Add(-1) == 0 {
		f.Release()
		_ = f.mapped.Close() // it was only read
		if f.obsolete.Load() {
			f.remove()
		}
	}
}

func (f *file) remove() { _ = f.fs.Remove(f.path) } // the next Open removes a leftover

func releaseFiles(files []*file) {
	for _, f := range files {
		f.release()
	}
}

// discardFiles marks files that no manifest has named, so that releasing removes them.
func discardFiles(files []*file) {
	for _, f := range files {
		f.obsolete.Store(true)
	}
}

// batch is new files on their way into a manifest.
type batch struct {
	store   *Store
	dir     string
	files   []*file
	entries []segmentEntry
}

func (s *Store) newBatch() *batch { return &batch{store: s, dir: s.dir} }

// abandon removes the files and passes err on.
func (b *batch) abandon(err error) error {
	discardFiles(b.files)
	releaseFiles(b.files)
	return markFull(err)
}

// addEvents writes the unexpired events of zones as indexed segments.
func (b *batch) addEvents(ctx context.Context, st *state, m memoryZones, level codec.Level) error {
	t := st.types[m.typ]
	l := segment.Layout{Kinds: t.kinds, Indexes: make([]index.Kinds, len(t.kinds)), ZoneRows: st.ZoneEvents, Level: level, ByContext: true}
	for c, f := range t.columns {
		if c != column.ID {
			l.Indexes[c] = index.Kinds(b.store.opts.policy(t.Name, f))
		}
	}
	for _, runs := range segment.Cut(m.zones, st.Horizon, st.segmentEvents()) {
		if err := b.add(ctx, l, runs); err != nil {
			return err
		}
		b.entries = append(b.entries, segmentEntry{b.files[len(b.files)-1].number, m.shard, m.typ})
	}
	return nil
}

func (m *manifest) segmentEvents() int { return index.MaxZones * m.ZoneEvents }

// add writes and syncs one file.
func (b *batch) add(ctx context.Context, l segment.Layout, runs []segment.Run) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	s := b.store
	number := s.lastFile.Add(1)
	path := segmentPath(b.dir, number)
	out, err := s.opts.fs.Create(path)
	if err != nil {
		return err
	}
	if err = segment.Write(out, s.salt(number), l, runs); err == nil {
		err = out.Sync()
	}
	var f *file
	if err = errors.Join(err, out.Close()); err == nil {
		f, err = s.openFile(b.dir, number, l.Kinds)
	}
	if err != nil {
		_ = s.opts.fs.Remove(path) // the next Open removes a leftover
		return err
	}
	b.files = append(b.files, f)
	return nil
}

// commit publishes the files by an edit that names them, as Store.commit does.
func (b *batch) commit(edit func(*manifest) error, also func()) error {
	if len(b.files) > 0 {
		if err := b.store.opts.fs.SyncDir(filepath.Join(b.dir, segmentDir)); err != nil {
			return b.abandon(err)
		}
	}
	return b.store.commit(b.files, edit, also)
}
