package vfs

import (
	"io/fs"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
)

// Mem is a file system in memory that behaves as a POSIX one does and tracks
// what is durable: see [Mem.Crash]. Relative names start at its root. Runs of
// zeros that were never written take no memory, and a file holds up to 64 GiB.
type Mem struct {
	hook atomic.Pointer[func(Op) error]

	mu       sync.RWMutex
	root     *inode
	journal  journal
	lastID   uint64
	used     int64 // total length of the files that have a name or are open
	capacity int64
}

var _ FS = (*Mem)(nil)

// An inode is a file or a directory, apart from its names.
type inode struct {
	id      uint64
	entries map[string]*inode // nil for a file
	data    fileData
	refs    int // names and open handles
	locks   int // shared holders, or exclusiveLock
}

func (n *inode) isDir() bool { return n.entries != nil }

// A slot is a name in a directory, whether or not it is in use.
type slot struct {
	dir  *inode
	name string
}

func (s slot) get() *inode { return s.dir.entries[s.name] }

func (s slot) set(n *inode) {
	if n == nil {
		delete(s.dir.entries, s.name)
	} else {
		s.dir.entries[s.name] = n
	}
}

// NewMem returns an empty file system.
func NewMem() *Mem { return &Mem{root: &inode{entries: map[string]*inode{}}} }

// walk returns the slots from the root to name, and the inode in the last, if
// any. The root has no slots.
func (m *Mem) walk(name string) (route []slot, n *inode, err error) {
	if name == "" {
		return nil, nil, syscall.ENOENT
	}
	n = m.root
	for part := range strings.SplitSeq(path.Clean("/"+filepath.ToSlash(name)), "/") {
		switch {
		case part == "":
			continue
		case n == nil:
			return nil, nil, syscall.ENOENT
		case !n.isDir():
			return nil, nil, syscall.ENOTDIR
		}
		route = append(route, slot{n, part})
		n = n.entries[part]
	}
	return route, n, nil
}

// find is walk for a name that must exist.
func (m *Mem) find(name string) ([]slot, *inode, error) {
	route, n, err := m.walk(name)
	if err == nil && n == nil {
		err = syscall.ENOENT
	}
	return route, n, err
}

// findFile returns the file called name, creating it if asked to.
func (m *Mem) findFile(name string, create bool) (*inode, error) {
	route, n, err := m.walk(name)
	switch {
	case err != nil:
		return nil, err
	case n == nil && create:
		n = m.newInode()
		m.journal.add(dirOp{changes: []change{m.bind(route, n)}})
	case n == nil:
		return nil, syscall.ENOENT
	case n.isDir():
		return nil, syscall.EISDIR
	}
	return n, nil
}

func (m *Mem) newInode() *inode {
	m.lastID++
	return &inode{id: m.lastID}
}

// bind points the name at the end of route to n, or removes it if n is nil.
func (m *Mem) bind(route []slot, n *inode) change {
	s := route[len(route)-1]
	old := s.get()
	s.set(n)
	if n != nil {
		n.refs++
	}
	if old != nil {
		m.release(old)
	}
	return change{slot: s, old: old}
}

func (m *Mem) release(n *inode) {
	if n.refs--; n.refs == 0 {
		m.used -= n.data.size()
	}
}

// Mkdir implements [FS].
func (m *Mem) Mkdir(name string) error {
	return m.do(Op{Kind: OpMkdir, Path: name}, func() error {
		route, n, err := m.walk(name)
		switch {
		case err != nil:
			return err
		case n != nil:
			return syscall.EEXIST
		case m.free() == 0:
			return syscall.ENOSPC
		}
		n = m.newInode()
		n.entries = map[string]*inode{}
		m.journal.add(dirOp{changes: []change{m.bind(route, n)}})
		return nil
	})
}

// Remove implements [FS].
func (m *Mem) Remove(name string) error {
	return m.do(Op{Kind: OpRemove, Path: name}, func() error {
		route, n, err := m.find(name)
		switch {
		case err != nil:
			return err
		case n == m.root:
			return fs.ErrInvalid
		case len(n.entries) > 0:
			return syscall.ENOTEMPTY
		}
		op := dirOp{changes: []change{m.bind(route, nil)}}
		if n.isDir() {
			op.emptied = n
		}
		m.journal.add(op)
		return nil
	})
}

// Rename implements [FS].
func (m *Mem) Rename(from, to string) error {
	return m.do(Op{Kind: OpRename, Path: from, To: to}, func() error {
		source, n, err := m.find(from)
		if err != nil {
			return err
		}
		target, old, err := m.walk(to)
		switch {
		case err != nil:
			return err
		case old != nil && old.isDir():
			return syscall.EEXIST
		case old == n:
			return nil
		case slices.ContainsFunc(target, func(s slot) bool { return s.dir == n }):
			return syscall.EINVAL
		case old != nil && n.isDir():
			return syscall.ENOTDIR
		}
		added, removed := m.bind(target, n), m.bind(source, nil)
		op := dirOp{changes: []change{added, removed}}
		if added.dir != removed.dir {
			op.route = target
		}
		m.journal.add(op)
		return nil
	})
}

// Link implements [FS].
func (m *Mem) Link(from, to string) error {
	return m.do(Op{Kind: OpLink, Path: from, To: to}, func() error {
		n, err := m.findFile(from, false)
		if err != nil {
			return err
		}
		route, old, err := m.walk(to)
		if err != nil {
			return err
		}
		if old != nil {
			return syscall.EEXIST
		}
		m.journal.add(dirOp{changes: []change{m.bind(route, n)}})
		return nil
	})
}

// List implements [FS].
func (m *Mem) List(dir string) (names []string, err error) {
	err = m.do(Op{Kind: OpList, Path: dir}, func() error {
		n, err := m.findDir(dir)
		if err == nil {
			names = slices.Sorted(maps.Keys(n.entries))
		}
		return err
	})
	return names, err
}

// Stat implements [FS].
func (m *Mem) Stat(name string) (info Info, err error) {
	err = m.do(Op{Kind: OpStat, Path: name}, func() error {
		_, n, err := m.find(name)
		if err == nil {
			info = Info{Size: n.data.size(), Dir: n.isDir()}
		}
		return err
	})
	return info, err
}

// SyncDir implements [FS].
func (m *Mem) SyncDir(dir string) error {
	return m.do(Op{Kind: OpSyncDir, Path: dir}, func() error {
		n, err := m.findDir(dir)
		if err == nil {
			m.journal = m.journal.without(func(op dirOp) bool { return op.touches(n) })
		}
		return err
	})
}

func (m *Mem) findDir(name string) (*inode, error) {
	_, n, err := m.find(name)
	if err == nil && !n.isDir() {
		err = syscall.ENOTDIR
	}
	return n, err
}
