//go:build !linux && !darwin && !freebsd

package vfs

func freeBytes(string) (int64, bool) { return 0, false }
