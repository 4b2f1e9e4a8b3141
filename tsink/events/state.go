package events

import (
	"path/filepath"
	"reflect"
	"slices"
	"sync/atomic"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

// state is a manifest with its files open. It never changes. Its files are for those
// who hold a reference; the rest is for anyone.
type state struct {
	manifest
	types  []*eventType
	byName map[string]*eventType
	files  map[uint64]*file
	refs   atomic.Int32
}

// newState takes a reference to each file that m names.
func newState(m manifest, old *state, find func(number uint64) *file) *state {
	st := &state{manifest: m, byName: map[string]*eventType{}, files: map[uint64]*file{}}
	for i, schema := range m.Types {
		if old != nil && i < len(old.types) && reflect.DeepEqual(old.Types[i], schema) {
			st.types = append(st.types, old.types[i])
		} else {
			st.types = append(st.types, newEventType(i, schema))
		}
		st.byName[schema.Name] = st.types[i]
	}
	for _, n := range m.fileNumbers() {
		st.files[n] = find(n)
		st.files[n].refs.Add(1)
	}
	st.refs.Store(1)
	return st
}

func (st *state) release() {
	if st.refs.Add(-1) == 0 {
		for _, n := range st.fileNumbers() {
			st.files[n].release()
		}
	}
}

func (st *state) eventType(name string) (*eventType, error) {
	if t := st.byName[name]; t != nil {
		return t, nil
	} else if len(st.Types) == 0 {
		return nil, errorf(ErrNotFound, "there is no event type %.100q; DEFINE makes one", name)
	}
	return nil, errorf(ErrNotFound, "there is no event type %.100q; there are %.300s", name, join(st.Types, func(s Schema) string { return quoteName(s.Name) }))
}

// commit edits the manifest, makes that durable, and then shows it to readers together
// with whatever also does. It takes over the added files. After an error nothing has
// changed in memory, a restart may find the edit or not, and a retry is safe.
func (s *Store) commit(added []*file, edit func(*manifest) error, also func()) error {
	s.commitMu.Lock()
	defer s.commitMu.Unlock()
	defer releaseFiles(added)
	if err := s.writable(); err != nil {
		return err
	}
	old := s.state.Load()
	m := old.clone()
	if err := edit(&m); err != nil {
		discardFiles(added)
		return err
	}
	if also == nil && s.manifestSynced && reflect.DeepEqual(m, old.manifest) {
		return nil
	}
	m.LastEvent, m.LastFile = s.lastEvent.Load(), s.lastFile.Load()
	if err := s.writeManifest(&m, len(m.Segments) < len(old.Segments)); err != nil {
		s.manifestSynced, s.orphans = false, append(s.orphans, added...)
		return markFull(err)
	}
	st := newState(m, old, func(n uint64) *file {
		if f := old.files[n]; f != nil {
			return f
		}
		return added[slices.IndexFunc(added, func(f *file) bool { return f.number == n })]
	})
	s.mu.Lock()
	s.state.Store(st)
	if also != nil {
		also()
	}
	s.mu.Unlock()
	for n, f := range old.files {
		f.obsolete.Store(st.files[n] == nil)
	}
	old.release()
	for _, f := range s.orphans {
		f.remove()
	}
	s.manifestSynced, s.orphans = true, nil
	s.keepReserve()
	return nil
}

// writeManifest gives up the reserve if the disk is full and the manifest frees files.
func (s *Store) writeManifest(m *manifest, frees bool) error {
	err := m.write(s.opts.fs, s.dir)
	if frees && vfs.IsFull(err) && s.opts.fs.Remove(filepath.Join(s.dir, reserveName)) == nil {
		return m.write(s.opts.fs, s.dir)
	}
	return err
}

// keepReserve holds room for one more manifest, without which a full disk could not
// expire anything. A failure waits for the next commit.
func (s *Store) keepReserve() {
	fs, name := s.opts.fs, filepath.Join(s.dir, reserveName)
	need, _ := fs.Stat(filepath.Join(s.dir, manifestName))
	if have, _ := fs.Stat(name); have.Size < need.Size+256 {
		_ = vfs.WriteFile(fs, name, make([]byte, 2*need.Size+4096))
	}
}

// view is the store at one instant. Release it.
type view struct {
	*state
	lastEvent  uint64
	queryBytes int64
	memory     []memoryZones
}

// memoryZones are the events of one type in one memory table.
type memoryZones struct {
	shard, typ int
	zones      []*column.Zone
}

func (s *Store) view() (*view, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed.Load() {
		return nil, ErrClosed
	}
	v := &view{state: s.state.Load(), lastEvent: s.lastEvent.Load(), queryBytes: s.opts.queryBytes}
	v.refs.Add(1)
	for i, sh := range s.shards {
		for _, m := range append(slices.Clip(sh.queue), sh.active) {
			for typ, table := range m.tables {
				v.memory = append(v.memory, memoryZones{i, typ, table.Zones(nil)})
			}
		}
	}
	slices.SortStableFunc(v.memory, func(a, b memoryZones) int { return a.typ - b.typ }) // undo the map's order
	return v, nil
}
