package events

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	iofs "io/fs"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
	"github.com/tsink/tsink-go/wal"
)

// Open opens the event store in dir, and makes one if the folder is missing or holds
// no file. After a crash it recovers every event that was durable.
func Open(dir string, opts ...Option) (*Store, error) { return start(dir, newOptions(opts)) }

func start(dir string, o options) (*Store, error) {
	s, err := open(dir, o, nil)
	if err != nil {
		return nil, err
	}
	if !o.readOnly {
		s.recordMaintenance(s.expire()) // a full disk must not keep the store from being read
		if !o.manual {
			s.startWorkers()
		}
	}
	return s, nil
}

// open salvages what it can if it is given a report to write the losses in.
func open(dir string, o options, salvage *RepairReport) (*Store, error) {
	err := o.check()
	if err == nil {
		dir, err = absolute(o.fs, dir)
	}
	if err != nil {
		return nil, fmt.Errorf("open event store: %w", err)
	}
	s := &Store{dir: dir, opts: o, cache: blockfile.NewCache(o.cacheBytes), wake: make(chan struct{}, 1)}
	s.retention.Store(int64(o.retention))
	m, err := s.claimFolder(salvage)
	if err == nil {
		err = s.openFiles(m, salvage)
	}
	for i := 0; err == nil && i < len(m.Flushed); i++ {
		err = s.openShard(i, salvage)
	}
	if err != nil {
		_ = s.release() // the first error says more
		return nil, fmt.Errorf("open event store %s: %w", dir, markFull(err))
	}
	return s, nil
}

// absolute pins a real path, as the process may change its working folder.
func absolute(fs vfs.FS, dir string) (string, error) {
	if dir == "" {
		return "", errNoFolder
	} else if fs != vfs.OS() {
		return filepath.Clean(dir), nil
	}
	return filepath.Abs(dir)
}

// findStore returns ErrNoStore for a folder in which one may be made. Other folders
// may lie in it, so that stores can be nested.
func findStore(fs vfs.FS, dir string) error {
	names, err := fs.List(dir)
	switch {
	case errors.Is(err, iofs.ErrNotExist):
		return ErrNoStore
	case err != nil || slices.Contains(names, manifestName):
		return err
	case slices.Contains(names, segmentDir) || slices.Contains(names, logDir):
		return binio.Corrupt(filepath.Join(dir, manifestName), -1, "the file is missing")
	}
	for _, name := range names {
		if name == lockName || name == manifestName+".tmp" || strings.HasPrefix(name, ".") {
			continue
		} else if info, err := fs.Stat(filepath.Join(dir, name)); err != nil {
			return err
		} else if !info.Dir {
			return errorf(ErrNotStore, "the folder holds %q but no %s; use an empty or new one", name, manifestName)
		}
	}
	return ErrNoStore
}

// claimFolder checks before it locks, so that a foreign folder is left as it was.
func (s *Store) claimFolder(salvage *RepairReport) (m manifest, err error) {
	fs, create := s.opts.fs, !s.opts.readOnly && !s.opts.mustExist
	if err = findStore(fs, s.dir); create && errors.Is(err, ErrNoStore) {
		err = vfs.MkdirAll(fs, s.dir)
	}
	if err != nil {
		return m, err
	}
	if s.lock, err = fs.Lock(filepath.Join(s.dir, lockName), s.opts.readOnly); errors.Is(err, ErrLocked) {
		return m, fmt.Errorf("it is open in another process, or elsewhere in this one: %w", err)
	} else if err != nil {
		return m, err
	}
	m, damage, err := readManifest(fs, s.dir)
	if create && errors.Is(err, iofs.ErrNotExist) {
		var id [8]byte
		_, _ = rand.Read(id[:]) // never fails
		m = manifest{ID: binary.LittleEndian.Uint64(id[:]), ZoneEvents: s.opts.zoneEvents, Flushed: make([]uint64, s.opts.shards), Horizon: math.MinInt64}
		err = m.write(fs, s.dir)
	}
	if err != nil || s.opts.readOnly {
		return m, err
	}
	if s.manifestSynced = damage == nil; damage != nil && salvage != nil {
		salvage.Actions = append(salvage.Actions, "rewrote the manifest from its second copy")
	}
	// The last writer may have been killed before it synced the manifest's name.
	if err := fs.SyncDir(s.dir); err != nil {
		return m, err
	}
	return m, vfs.MkdirAll(fs, filepath.Join(s.dir, segmentDir))
}

func (s *Store) openFiles(m manifest, salvage *RepairReport) error {
	s.id = m.ID
	s.lastEvent.Store(m.LastEvent)
	s.lastFile.Store(m.LastFile)
	if err := s.removeLeftovers(m); err != nil {
		return err
	}
	schemas := newState(manifest{Types: m.Types}, nil, nil)
	files := map[uint64]*file{}
	defer func() {
		for _, f := range files {
			f.release()
		}
	}()
	add := func(number uint64, kinds []column.Kind) error {
		f, err := s.openFile(s.dir, number, kinds)
		if errors.Is(err, iofs.ErrNotExist) {
			return binio.Corrupt(segmentPath(s.dir, number), -1, "the file is missing")
		} else if err == nil {
			files[number] = f
		}
		return err
	}
	for _, e := range m.Segments {
		if err := add(e.File, schemas.types[e.Type].kinds); salvage != nil && errors.Is(err, ErrCorrupt) {
			if err := s.setAside(salvage, e.File, Loss{Type: m.Types[e.Type].Name, Reason: err.Error()}); err != nil {
				return err
			}
		} else if err != nil {
			return err
		}
	}
	m.Segments = slices.DeleteFunc(m.Segments, func(e segmentEntry) bool { return files[e.File] == nil })
	for i, r := range m.Remembered {
		p, err := schemas.bindRemembered(r)
		if err != nil {
			return binio.Corrupt(filepath.Join(s.dir, manifestName), -1, "remembered query %q: %v", r.Name, err)
		}
		for _, number := range r.Files {
			if err := add(number, p.frameKinds()); errors.Is(err, ErrCorrupt) {
				m.Remembered[i].Mark, m.Remembered[i].Files = 0, nil // the events give it again
				s.manifestSynced = false
			} else if err != nil {
				return err
			}
		}
	}
	s.state.Store(newState(m, schemas, func(n uint64) *file { return files[n] }))
	return nil
}

// removeLeftovers removes the files of flushes and merges that a crash interrupted.
func (s *Store) removeLeftovers(m manifest) error {
	if s.opts.readOnly {
		return nil
	}
	names, err := s.opts.fs.List(filepath.Join(s.dir, segmentDir))
	live := m.fileNumbers()
	slices.Sort(live)
	for _, name := range names {
		digits, ok := strings.CutSuffix(name, ".seg")
		n, notNumber := strconv.ParseUint(digits, 10, 64)
		if _, found := slices.BinarySearch(live, n); ok && notNumber == nil && !found {
			s.lastFile.Store(max(s.lastFile.Load(), n))
			err = errors.Join(err, s.opts.fs.Remove(filepath.Join(s.dir, segmentDir, name)))
		}
	}
	return err
}

func (s *Store) openShard(i int, salvage *RepairReport) error {
	st, sh := s.state.Load(), &shard{active: new(memtable)}
	s.shards = append(s.shards, sh)
	dir := filepath.Join(s.dir, logDir, strconv.Itoa(i))
	o := wal.Options{
		FS: s.opts.fs, Sync: s.opts.sync, Interval: s.opts.syncInterval, FileSize: 16 << 20,
		ReadOnly: s.opts.readOnly, Salvage: salvage != nil, After: st.Flushed[i], Owner: st.ID + uint64(i),
	}
	log, report, err := wal.Open(dir, o, func(r wal.Record) error {
		if r.Type != recordEvents {
			return fmt.Errorf("%s: log record of type %d: %w", dir, r.Type, ErrVersion)
		}
		last, err := sh.active.apply(st, r.Seq, r.Data)
		s.lastEvent.Store(max(s.lastEvent.Load(), last))
		return binio.Locate(err, dir, -1)
	})
	if err != nil {
		return err
	}
	sh.log = log
	for _, l := range report.Torn {
		s.opts.logger.Warn("dropped an unfinished write from an event log", "file", l.File, "offset", l.Offset, "bytes", l.Bytes, "kept_as", l.KeptAs)
	}
	for _, l := range report.Damaged {
		salvage.Lost = append(salvage.Lost, Loss{File: l.File, KeptAs: l.KeptAs, Reason: l.Reason})
	}
	if !s.opts.readOnly && st.Flushed[i] > 0 {
		s.trimLog(sh, st.Flushed[i]) // a crash may have come between the flush and this
	}
	return nil
}
