package vfs

import (
	"io"
	"io/fs"
	"math"
	"runtime/debug"
	"syscall"

	"github.com/edsrzf/mmap-go"
)

type mapping struct {
	name   string
	data   mmap.MMap // nil for an empty file, which cannot be mapped
	size   int64
	closed bool
}

func (osFS) Map(name string) (Reader, error) {
	f, size, err := openRead(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if size > math.MaxInt {
		return nil, pathError("map", name, syscall.EFBIG)
	}
	m := &mapping{name: name, size: size}
	if size > 0 {
		if m.data, err = mmap.MapRegion(f, int(size), mmap.RDONLY, 0, 0); err != nil {
			return nil, pathError("map", name, err)
		}
	}
	return m, nil
}

func (m *mapping) Size() int64 { return m.size }

func (m *mapping) ReadAt(p []byte, off int64) (n int, err error) {
	switch {
	case m.closed:
		return 0, pathError("read", m.name, fs.ErrClosed)
	case off < 0:
		return 0, pathError("read", m.name, fs.ErrInvalid)
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		// Nothing but a fault in the copy can panic here.
		if recover() != nil {
			n, err = 0, pathError("read", m.name, errMappedRead)
		}
	}()
	if n = copy(p, m.data[min(off, m.size):]); n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (m *mapping) Close() error {
	if m.closed {
		return pathError("close", m.name, fs.ErrClosed)
	}
	m.closed = true
	if m.data == nil {
		return nil
	}
	return pathError("unmap", m.name, m.data.Unmap())
}
