package bridge

import (
	"sync/atomic"
	"unsafe"
)

// largeWrite is the size from which a write to a reply is worth a system call or a goroutine.
const largeWrite = 128 << 10

// Resize moves old to memory of the given capacity. If there is none, it returns nil and
// leaves old alone. A capacity of zero frees old.
type Resize func(old []byte, capacity int) []byte

// output builds a reply, and remembers running out of memory. Different buffers may be
// written at the same time.
type output struct {
	buffers Reply
	resize  Resize
	full    atomic.Bool
}

func (o *output) write(buffer int, data []byte) {
	b := o.buffers[buffer]
	if need := len(b) + len(data); need > cap(b) {
		if b = o.resize(b, max(need, 2*cap(b))); b == nil {
			o.full.Store(true)
			return
		}
	}
	if len(data) >= largeWrite {
		populate(b[len(b) : len(b)+len(data)])
	}
	o.buffers[buffer] = append(b, data...)
}

func (o *output) word(w uint64) { o.write(wordsBuffer, asBytes([]uint64{w})) }

func (o *output) blob(data []byte) {
	o.word(uint64(len(data)))
	o.write(heapBuffer, data)
}

func (o *output) discard() {
	for i, b := range o.buffers {
		o.buffers[i] = o.resize(b, 0)
	}
}

// finish gives back the spare capacity, since the reply may live long.
func (o *output) finish() Reply {
	for i, b := range o.buffers {
		if len(b) == cap(b) {
			continue
		}
		if fitted := o.resize(b, len(b)); fitted != nil {
			o.buffers[i] = fitted
		}
	}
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
