// Package vfs is a small file system interface with two forms: [OS], the real
// one, and [Mem], which lives in memory, knows what has been synced, and can
// fail any operation or hand back what a power cut would leave.
//
// Nothing is durable until it is synced: a file's bytes and length by
// [File.Sync], its name by [FS.SyncDir] on the directory that holds it.
// [Replace] and [MkdirAll] take the steps in the right order.
//
// Names are paths as package filepath builds them. Missing and existing names
// give errors that match fs.ErrNotExist and fs.ErrExist. Everything is safe for
// concurrent use, except that a mapped [Reader] must not be closed during a
// read.
package vfs

import (
	"errors"
	"io"
)

// ErrLocked is the cause when [FS.Lock] finds the lock held.
var ErrLocked = errors.New("locked by another user of the file")

var errMappedRead = errors.New("mapped file was truncated or its device failed")

// FS is a file system.
type FS interface {
	// Create opens a new file for writing, or empties an existing one.
	Create(name string) (File, error)
	// OpenWrite opens an existing file for writing, positioned at its start.
	OpenWrite(name string) (File, error)
	// Open opens a file for reading. The Reader sees later writes and growth.
	Open(name string) (Reader, error)
	// Map maps an immutable file into memory and holds no descriptor. ReadAt
	// copies bytes out, and returns an error where touching the mapping would
	// have killed the process.
	Map(name string) (Reader, error)
	// Mkdir creates a directory in an existing one.
	Mkdir(name string) error
	// Remove removes a file or an empty directory. Open files stay usable.
	Remove(name string) error
	// Rename moves a file or directory atomically. It replaces a file at to,
	// but never a directory.
	Rename(from, to string) error
	// Link gives the file from the second name to, which must not exist.
	Link(from, to string) error
	// List returns the sorted base names in dir.
	List(dir string) ([]string, error)
	// Stat describes a file or directory.
	Stat(name string) (Info, error)
	// SyncDir makes the names in dir durable.
	SyncDir(dir string) error
	// Lock takes an advisory lock on a file until the result is closed. If it is
	// held, by this process too, Lock fails at once with ErrLocked. An exclusive
	// lock creates the file. A shared lock never writes: when the file is
	// missing it succeeds and excludes nobody.
	Lock(name string, shared bool) (io.Closer, error)
}

// File is a file open for writing. Only Write moves its position.
type File interface {
	io.Writer
	io.WriterAt
	// Sync makes the bytes and the length durable. After a failure the unsynced
	// bytes may be lost for good, even if reads return them and a later Sync
	// succeeds.
	Sync() error
	// Truncate sets the length.
	Truncate(size int64) error
	// Preallocate extends the file with zeros to at least size, reserving the
	// space where the system can.
	Preallocate(size int64) error
	io.Closer
}

// Reader is a file open for reading.
type Reader interface {
	io.ReaderAt
	// Size returns the present length, or for a mapped file the mapped length.
	Size() int64
	io.Closer
}

// Info describes a file or a directory.
type Info struct {
	Size int64 // 0 for a directory
	Dir  bool
}

// IsFull reports whether err was caused by a full disk or an exhausted quota.
func IsFull(err error) bool {
	for _, full := range fullErrors {
		if errors.Is(err, full) {
			return true
		}
	}
	return false
}
