//go:build !linux

package bridge

func populate([]byte) {}
