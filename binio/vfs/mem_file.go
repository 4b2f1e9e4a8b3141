package vfs

import (
	"errors"
	"io"
	"io/fs"
	"syscall"
)

const exclusiveLock = -1

// A handle keeps an inode alive after its names are gone. Mem's lock guards it.
type handle struct {
	mem    *Mem
	node   *inode
	name   string
	closed bool
}

func (m *Mem) newHandle(name string, n *inode) handle {
	n.refs++
	return handle{mem: m, node: n, name: name}
}

// open runs fn, under Mem's lock, on the file that op names.
func (m *Mem) open(op Op, fn func(*inode)) error {
	return m.do(op, func() error {
		n, err := m.findFile(op.Path, op.Kind == OpCreate)
		if err == nil {
			fn(n)
		}
		return err
	})
}

func (h *handle) do(kind OpKind, fn func() error) error {
	return h.mem.do(Op{Kind: kind, Path: h.name}, func() error {
		if h.closed {
			return fs.ErrClosed
		}
		return fn()
	})
}

func (h *handle) Close() error {
	h.mem.mu.Lock()
	defer h.mem.mu.Unlock()
	if h.closed {
		return pathError("close", h.name, fs.ErrClosed)
	}
	h.closed = true
	h.mem.release(h.node)
	return nil
}

// Create implements [FS].
func (m *Mem) Create(name string) (f File, err error) {
	err = m.open(Op{Kind: OpCreate, Path: name}, func(n *inode) {
		m.used -= n.data.size()
		n.data.resize(0)
		f = &memFile{handle: m.newHandle(name, n)}
	})
	return f, err
}

// OpenWrite implements [FS].
func (m *Mem) OpenWrite(name string) (f File, err error) {
	err = m.open(Op{Kind: OpOpen, Path: name}, func(n *inode) {
		f = &memFile{handle: m.newHandle(name, n)}
	})
	return f, err
}

// Open implements [FS].
func (m *Mem) Open(name string) (r Reader, err error) {
	err = m.open(Op{Kind: OpOpen, Path: name}, func(n *inode) {
		r = &memReader{handle: m.newHandle(name, n)}
	})
	return r, err
}

// Map implements [FS].
func (m *Mem) Map(name string) (r Reader, err error) {
	err = m.open(Op{Kind: OpOpen, Path: name}, func(n *inode) {
		r = &memReader{handle: m.newHandle(name, n), mapped: true, mappedSize: n.data.size()}
	})
	return r, err
}

type memFile struct {
	handle
	pos int64
}

func (f *memFile) Write(p []byte) (int, error)              { return f.write(p, &f.pos) }
func (f *memFile) WriteAt(p []byte, off int64) (int, error) { return f.write(p, &off) }

// write stores as much of p at *off as faults allow, and advances *off.
func (f *memFile) write(p []byte, off *int64) (int, error) {
	m, data := f.mem, &f.node.data
	err := m.ask(Op{Kind: OpWrite, Path: f.name})
	if err != nil {
		p = p[:len(p)/2]
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case f.closed:
		return 0, pathError("write", f.name, fs.ErrClosed)
	case *off < 0:
		return 0, pathError("write", f.name, fs.ErrInvalid)
	case *off > maxFileSize-int64(len(p)):
		return 0, pathError("write", f.name, syscall.EFBIG)
	}
	before := data.size()
	if room := max(0, before+m.free()-*off); int64(len(p)) > room {
		p, err = p[:room], syscall.ENOSPC
	}
	data.writeAt(p, *off)
	m.used += data.size() - before
	*off += int64(len(p))
	return len(p), pathError("write", f.name, err)
}

func (f *memFile) Sync() error {
	err := f.mem.ask(Op{Kind: OpSync, Path: f.name})
	if errors.Is(err, ErrSkip) {
		return nil
	}
	f.mem.mu.Lock()
	defer f.mem.mu.Unlock()
	switch {
	case f.closed:
		err = fs.ErrClosed
	case err != nil:
		f.node.data.failSync()
	default:
		f.node.data.sync()
	}
	return pathError("sync", f.name, err)
}

func (f *memFile) Truncate(size int64) error {
	return f.do(OpTruncate, func() error { return f.resize(size) })
}

func (f *memFile) Preallocate(size int64) error {
	return f.do(OpPreallocate, func() error { return f.resize(max(size, f.node.data.size())) })
}

func (f *memFile) resize(size int64) error {
	growth := size - f.node.data.size()
	switch {
	case size < 0:
		return syscall.EINVAL
	case size > maxFileSize:
		return syscall.EFBIG
	case growth > f.mem.free():
		return syscall.ENOSPC
	}
	f.node.data.resize(size)
	f.mem.used += growth
	return nil
}

type memReader struct {
	handle
	mapped     bool
	mappedSize int64
}

func (r *memReader) Size() int64 {
	if r.mapped {
		return r.mappedSize
	}
	r.mem.mu.RLock()
	defer r.mem.mu.RUnlock()
	return r.node.data.size()
}

func (r *memReader) ReadAt(p []byte, off int64) (n int, err error) {
	err = r.do(OpRead, func() error {
		if off < 0 {
			return fs.ErrInvalid
		}
		want := p
		if r.mapped {
			want = p[:max(0, min(int64(len(p)), r.mappedSize-off))]
		}
		if n = r.node.data.visible().readAt(want, off); r.mapped && n < len(want) {
			return errMappedRead
		}
		return nil
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

// Lock implements [FS].
func (m *Mem) Lock(name string, shared bool) (lock io.Closer, err error) {
	kind, weight := OpLock, exclusiveLock
	if shared {
		kind, weight = OpLockShared, 1
	}
	err = m.do(Op{Kind: kind, Path: name}, func() error {
		n, err := m.findFile(name, !shared)
		switch {
		case shared && errors.Is(err, fs.ErrNotExist):
			lock = noLock{}
		case err != nil:
			return err
		case n.locks == exclusiveLock, n.locks > 0 && !shared:
			return ErrLocked
		default:
			n.locks += weight
			lock = &memLock{mem: m, node: n, weight: weight}
		}
		return nil
	})
	return lock, err
}

type memLock struct {
	mem    *Mem
	node   *inode
	weight int // what it adds to node.locks; 0 once closed
}

func (l *memLock) Close() error {
	l.mem.mu.Lock()
	defer l.mem.mu.Unlock()
	l.node.locks -= l.weight
	l.weight = 0
	return nil
}
