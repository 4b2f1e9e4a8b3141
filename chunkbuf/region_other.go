//go:build !linux || race

package chunkbuf

// newRegion takes from the heap, which is also all that the race detector watches.
func newRegion() *region { return &region{make([]byte, regionBytes)} }
