package vfs

import (
	"path/filepath"
	"runtime"
	"syscall"
)

// Reservation keeps disk space back, for work that must still run when the disk is full. The
// space is that of a file without a name, so it returns when the process ends, however it ends.
// On a [Mem] it only counts against the capacity. It is for one goroutine at a time.
type Reservation struct {
	fs    FS
	name  string
	file  File
	named bool // Windows cannot remove an open file
	size  int64
}

// NewReservation returns an empty reservation. name is a path on the volume that nothing else
// uses. It does no I/O.
func NewReservation(fsys FS, name string) *Reservation { return &Reservation{fs: fsys, name: name} }

// Size returns the bytes that are kept back.
func (r *Reservation) Size() int64 { return r.size }

// Free returns the room that the volume has beside the reservation, if the file system tells.
func (r *Reservation) Free() (bytes int64, known bool) {
	if m, simulated := r.fs.(*Mem); simulated {
		m.mu.Lock()
		defer m.mu.Unlock()
		return m.free(), true
	} else if r.fs != OS() {
		return 0, false
	}
	return freeBytes(filepath.Dir(r.name))
}

// Resize keeps size bytes back; 0 frees all that the reservation holds. After an error, which
// satisfies [IsFull] if there is no room, the size is the old one.
func (r *Reservation) Resize(size int64) (err error) {
	size = max(size, 0)
	switch m, simulated := r.fs.(*Mem); {
	case size == r.size:
	case simulated:
		err = m.reserve(r.name, size-r.size)
	case size == 0:
		r.closeFile()
	case size < r.size:
		err = r.file.Truncate(size)
	default:
		err = r.grow(size)
	}
	if err == nil {
		r.size = size
	}
	return err
}

func (r *Reservation) grow(size int64) (err error) {
	if r.file == nil {
		if r.file, err = r.fs.Create(r.name); err != nil {
			r.file = nil
			return err
		}
		r.named = r.fs.Remove(r.name) != nil
	}
	if runtime.GOOS == "linux" || runtime.GOOS == "windows" {
		err = r.file.Preallocate(size)
	} else { // a longer file would be a hole, and take no space
		zeros := make([]byte, min(size-r.size, 1<<20))
		for at := r.size; at < size && err == nil; at += int64(len(zeros)) {
			_, err = r.file.WriteAt(zeros[:min(size-at, int64(len(zeros)))], at)
		}
	}
	if err != nil && r.size == 0 {
		r.closeFile()
	} else if err != nil {
		_ = r.file.Truncate(r.size) // a part may have been given
	}
	return err
}

func (r *Reservation) closeFile() {
	_ = r.file.Close() // it holds no data
	if r.file = nil; r.named {
		_ = r.fs.Remove(r.name) // or the next reservation replaces it
	}
}

func (m *Mem) reserve(name string, bytes int64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if bytes > m.free() {
		return pathError("reserve", name, syscall.ENOSPC)
	}
	m.used += bytes
	return nil
}
