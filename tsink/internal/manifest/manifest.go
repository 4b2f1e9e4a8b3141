// Package manifest owns what a store has on disk: the folder and its lock, the store file, the
// tree of live segments, and the State that is committed with them.
//
// Every change to State goes through Update. Merges and expiry, which leave it alone, commit
// through Tree.
package manifest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
)

// Manifest is an open store's folder. It is safe for concurrent use once the store is open.
type Manifest struct {
	cfg   *config.Config
	file  StoreFile
	tree  *compaction.Tree
	locks []io.Closer

	mu    sync.Mutex // for changes to state
	state atomic.Pointer[State]
}

// Edit is a change to the segments and the state.
type Edit struct {
	compaction.Edit
	State
}

// RemoteOpener says where a segment in a bucket is, and opens its files.
type RemoteOpener func(m *segfmt.Manifest, tier uint8) (dir string, open segfmt.Opener)

// Open locks the folder, and reads or creates the store in it. It sets cfg.Unit.
func Open(cfg *config.Config, remote RemoteOpener, report *recovery.Report) (*Manifest, error) {
	m := &Manifest{cfg: cfg}
	err := m.claimFolder(report)
	if err == nil {
		cfg.Unit = m.file.Unit
		err = m.openTree(remote, report)
	}
	if err != nil {
		_ = m.Close() // the first error says more
		return nil, err
	}
	return m, nil
}

// claimFolder looks before it locks, so that a foreign folder is left as it was.
func (m *Manifest) claimFolder(report *recovery.Report) (err error) {
	c := m.cfg
	create := !c.ReadOnly && !c.MustExist
	tolerable := func(err error) bool {
		return err == nil || create && errors.Is(err, errs.ErrNoStore) || c.Repair && errors.Is(err, errs.ErrCorrupt)
	}
	if _, err = ReadStoreFile(c.FS, c.Dir); !tolerable(err) {
		return err
	} else if errors.Is(err, errs.ErrNoStore) {
		if err := vfs.MkdirAll(c.FS, c.Dir); err != nil {
			return err
		}
	}
	if err := m.Lock(c.Dir); err != nil {
		return err
	}
	switch m.file, err = ReadStoreFile(c.FS, c.Dir); {
	case !tolerable(err):
	case errors.Is(err, errs.ErrNoStore):
		m.file = StoreFile{Unit: c.Unit, ID: RandomID(), LogID: RandomID()}
		err = m.file.write(c.FS, c.Dir)
	case err != nil:
		err = m.restoreStoreFile(err, report)
	case !c.ReadOnly:
		err = c.FS.SyncDir(c.Dir) // its maker may have been killed before this
	}
	if err != nil {
		return err
	}
	return m.file.CheckUnit(c)
}

// Lock keeps other processes out of a folder until Close.
func (m *Manifest) Lock(dir string) error {
	l, err := m.cfg.FS.Lock(filepath.Join(dir, LockFileName), m.cfg.ReadOnly)
	if errors.Is(err, vfs.ErrLocked) {
		return fmt.Errorf("it is open in another process, or elsewhere in this one: %w", err)
	} else if err != nil {
		return err
	}
	m.locks = append(m.locks, l)
	return nil
}

// restoreStoreFile writes the store file anew from its copy in the segment list.
func (m *Manifest) restoreStoreFile(damage error, report *recovery.Report) error {
	note, err := ReadNote(m.cfg.FS, m.cfg.Dir)
	if err != nil {
		return errors.Join(damage, err)
	}
	s, err := decodeState(m.cfg.Dir, note)
	if err == nil {
		m.file, err = decodeStoreFile("the copy of "+StoreFileName, s.Store)
	}
	if err != nil {
		return errors.Join(damage, err)
	}
	report.Did("restored the store file (%v)", damage)
	return m.file.write(m.cfg.FS, m.cfg.Dir)
}

// ReadNote returns the owner's part of the segment list of a tree that is not open.
func ReadNote(fs vfs.FS, dir string) ([]byte, error) {
	tree, err := compaction.Open(dir, compaction.Options{FS: fs, ReadOnly: true})
	if err != nil {
		return nil, err
	}
	defer tree.Close()
	v := tree.Acquire()
	defer v.Release()
	return v.Note, nil
}

func (m *Manifest) openTree(remote RemoteOpener, report *recovery.Report) (err error) {
	c := m.cfg
	o := compaction.Options{FS: c.FS, Cache: c.Cache, Salt: m.file.LogID, ReadOnly: c.ReadOnly, Remote: remote}
	if c.Repair {
		var lost []compaction.Loss
		m.tree, lost, err = compaction.Recover(c.Dir, o)
		report.LoseSegments(lost, nil)
	} else {
		m.tree, err = compaction.Open(c.Dir, o)
	}
	if err != nil {
		return err
	}
	m.tree.KeepDeletesAfter(0) // until the rollups have said what they need
	v := m.Current()
	defer v.Release()
	s, err := decodeState(c.Dir, v.Note)
	if err != nil {
		return err
	}
	if len(s.Store) == 0 {
		s.LogStart = v.Flushed
	} else if copied, err := decodeStoreFile(StoreFileName, s.Store); err != nil || copied.ID != m.file.ID {
		return binio.Corrupt(filepath.Join(c.Dir, StoreFileName), -1, "the list of segments is that of another store")
	}
	s.Store = m.file.Encode()
	m.state.Store(s)
	return nil
}

// File returns the store file.
func (m *Manifest) File() StoreFile { return m.file }

// Tree returns the tree of raw segments.
func (m *Manifest) Tree() *compaction.Tree { return m.tree }

// Current returns the live segments and tombstones. The caller must release them.
func (m *Manifest) Current() *compaction.Version { return m.tree.Acquire() }

// State returns the present state, which must not be changed.
func (m *Manifest) State() *State { return m.state.Load() }

// HasState reports whether the list on disk has a state. One without is new, or was rebuilt
// from the disk. Once it has one it is trusted, so it must be whole by the first Update.
func (m *Manifest) HasState() bool {
	v := m.Current()
	defer v.Release()
	return len(v.Note) > 0
}

// Update commits what change makes of an edit that starts as the present state. After an error
// the state in memory is the old one, and a crash leaves either.
func (m *Manifest) Update(change func(*Edit) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	e := Edit{State: *m.State()}
	if err := change(&e); err != nil {
		return err
	}
	next := e.State
	e.Note = next.Encode()
	if err := m.tree.Commit(e.Edit); err != nil {
		return err
	}
	m.state.Store(&next)
	return nil
}

// Amend changes the state in memory. The next Update or Save stores it.
func (m *Manifest) Amend(change func(*State)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	next := *m.State()
	change(&next)
	m.state.Store(&next)
}

// Save stores the state, unless the disk has it already.
func (m *Manifest) Save() error {
	v := m.Current()
	stored := v.Note
	v.Release()
	if bytes.Equal(stored, m.State().Encode()) {
		return nil
	}
	return m.Update(func(*Edit) error { return nil })
}

// SetLogDir records where the log is; "" is inside the store's folder. It is for Open.
func (m *Manifest) SetLogDir(dir string) error {
	m.file.LogDir = dir
	m.Amend(func(s *State) { s.Store = m.file.Encode() })
	return m.file.write(m.cfg.FS, m.cfg.Dir)
}

// Verify reads the store file, the list and the tombstones back.
func (m *Manifest) Verify() []error {
	file, err := ReadStoreFile(m.cfg.FS, m.cfg.Dir)
	if err == nil && file != m.file {
		err = binio.Corrupt(filepath.Join(m.cfg.Dir, StoreFileName), 0, "the file has changed since the store was opened")
	}
	return []error{err, m.tree.Verify()}
}

// Close releases the folder. Versions that are held stay readable.
func (m *Manifest) Close() (err error) {
	if m.tree != nil {
		m.tree.Close()
	}
	for _, l := range m.locks {
		err = errors.Join(err, l.Close())
	}
	return err
}

// LocalBytes returns the size of the segments that are not in a bucket.
func LocalBytes(v *compaction.Version) (n int64) {
	for _, s := range v.Segments {
		if s.Tier == 0 {
			n += s.Bytes()
		}
	}
	return n
}
