package vfs

import (
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/windows"
)

var fullErrors = []error{
	windows.ERROR_DISK_FULL, windows.ERROR_HANDLE_DISK_FULL, windows.ERROR_DISK_QUOTA_EXCEEDED,
	syscall.ENOSPC, syscall.EDQUOT, // from Mem
}

// openRemovable opens through an os.Root, which unlike os.Open asks for
// FILE_SHARE_DELETE, so that a reader does not block removal.
func openRemovable(name string) (*os.File, error) {
	if f, err := os.OpenInRoot(filepath.Dir(name), filepath.Base(name)); err == nil {
		return f, nil
	}
	// This follows links that leave the directory, and names the whole path in errors.
	return os.Open(name)
}

func syncDir(dir string) error {
	_, err := os.Stat(dir)
	return err
}
