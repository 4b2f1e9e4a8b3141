package bridge

import (
	"sync"
	"unsafe"
)

const (
	// From largeBuffer on, getting pages from the system takes longer than decoding what fills
	// them, so another core gets them, up to that many bytes ahead.
	largeBuffer = 2 << 20
	// ownMapping is a size that malloc gives a mapping of its own, which grows without a copy.
	// What is never touched costs nothing.
	ownMapping = 64 << 20
)

// Resize moves old to memory of the given capacity. If there is none, it returns nil and
// leaves old alone. A capacity of zero frees old.
type Resize func(old []byte, capacity int) []byte

// output builds a reply, and remembers running out of memory.
type output struct {
	buffers Reply
	resize  Resize
	full    bool

	populated  [len(Reply{})]int
	populating sync.WaitGroup
}

func (o *output) write(buffer int, data []byte) {
	need := len(o.buffers[buffer]) + len(data)
	if have := cap(o.buffers[buffer]); need > have {
		capacity := max(need, 2*have)
		if need >= largeBuffer {
			capacity = max(capacity, ownMapping)
		}
		if !o.move(buffer, capacity) {
			o.full = true
			return
		}
	}
	b := o.buffers[buffer]
	if from := max(need, o.populated[buffer]); need >= largeBuffer && from < min(need+largeBuffer, cap(b)) {
		ahead := b[from:min(from+largeBuffer, cap(b))]
		o.populated[buffer] = from + len(ahead)
		o.populating.Go(func() { populate(ahead) })
	}
	o.buffers[buffer] = append(b, data...)
}

// move gives a buffer another capacity, and reports whether there was memory for it.
func (o *output) move(buffer, capacity int) bool {
	o.populating.Wait()
	b := o.resize(o.buffers[buffer], capacity)
	if b == nil && capacity > 0 {
		return false
	}
	o.buffers[buffer] = b
	return true
}

func (o *output) word(w uint64) { o.write(wordsBuffer, asBytes([]uint64{w})) }

func (o *output) blob(data []byte) {
	o.word(uint64(len(data)))
	o.write(heapBuffer, data)
}

func (o *output) discard() {
	for i := range o.buffers {
		o.move(i, 0)
	}
}

// finish gives back the spare capacity, since the reply may live long.
func (o *output) finish() Reply {
	for i, b := range o.buffers {
		if len(b) < cap(b) {
			o.move(i, len(b))
		}
	}
	o.populating.Wait()
	return o.buffers
}

type word interface{ int64 | uint64 | float64 }

func asBytes[T word](s []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(s))), 8*len(s))
}

func asWords[T word](b []byte) []T {
	if len(b) == 0 {
		return nil
	}
	return unsafe.Slice((*T)(unsafe.Pointer(&b[0])), len(b)/8)
}
