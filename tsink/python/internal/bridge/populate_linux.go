package bridge

import (
	"os"
	"syscall"
	"unsafe"
)

const madvPopulateWrite = 23

// populate maps the pages of memory that is about to be written. One call is quicker than
// a fault for each page, and it changes no byte, so the writer need not wait for it.
func populate(b []byte) {
	skip := int(-uintptr(unsafe.Pointer(unsafe.SliceData(b))) % uintptr(os.Getpagesize()))
	if skip < len(b) {
		_ = syscall.Madvise(b[skip:], madvPopulateWrite) // an old kernel refuses, and faults instead
	}
}
