//go:build !race

package chunkbuf

import (
	"runtime"
	"syscall"
	"unsafe"
)

// newRegion maps an aligned region and asks for a huge page. Being outside the heap, the
// buffer does not double the collector's allowance for garbage either.
func newRegion() *region {
	mapped, err := syscall.Mmap(-1, 0, 2*regionBytes, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	if err != nil {
		return &region{make([]byte, regionBytes)}
	}
	skip := -uintptr(unsafe.Pointer(&mapped[0])) % regionBytes
	r := &region{mapped[skip:][:regionBytes]}
	_ = syscall.Madvise(r.memory, syscall.MADV_HUGEPAGE) // only a wish
	runtime.AddCleanup(r, func(mapped []byte) { _ = syscall.Munmap(mapped) }, mapped)
	return r
}
