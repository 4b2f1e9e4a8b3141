//go:build !linux

package vfs

// Sync is os.File's here: F_FULLFSYNC on macOS, FlushFileBuffers on Windows.

func (f osFile) Preallocate(size int64) error { return f.extend(size) }
