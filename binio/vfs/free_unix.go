//go:build linux || darwin || freebsd

package vfs

import "golang.org/x/sys/unix"

func freeBytes(dir string) (int64, bool) {
	var s unix.Statfs_t
	if unix.Statfs(dir, &s) != nil || s.Blocks == 0 { // some network file systems say nothing
		return 0, false
	}
	blocks := int64(s.Bavail)
	if unix.Geteuid() == 0 {
		blocks = int64(s.Bfree)
	}
	return blocks * int64(s.Bsize), true //nolint:unconvert // its type differs between systems
}
