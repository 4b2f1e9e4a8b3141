package vfs

import (
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"
)

// Sync uses fdatasync, which spares a journal commit when only the file's
// times have changed.
func (f osFile) Sync() error { return f.call("sync", unix.Fdatasync) }

func (f osFile) Preallocate(size int64) error {
	if size <= 0 {
		return nil
	}
	err := f.call("preallocate", func(fd int) error { return unix.Fallocate(fd, 0, 0, size) })
	if errors.Is(err, errors.ErrUnsupported) {
		return f.extend(size)
	}
	return err
}

// call runs a system call while a concurrent Close cannot free the descriptor.
func (f osFile) call(op string, syscall func(fd int) error) error {
	conn, err := f.SyscallConn()
	if err != nil {
		return pathError(op, f.Name(), err)
	}
	closed := conn.Control(func(fd uintptr) {
		for err = unix.EINTR; errors.Is(err, unix.EINTR); {
			err = syscall(int(fd))
		}
	})
	if closed != nil {
		err = fs.ErrClosed
	}
	return pathError(op, f.Name(), err)
}
