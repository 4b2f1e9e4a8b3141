// Command libtsink is the shared library behind the Python package; tsink.h describes it.
//
// A call runs on a goroutine while Python waits for it in short polls, between which it
// can notice Ctrl-C or a cancelled task.
package main

// #include <stdlib.h>
// #include "tsink.h"
import "C"

import (
	"context"
	"sync"
	"time"
	_ "time/tzdata" // calendar buckets must work where the system has no zone files
	"unsafe"

	"github.com/tsink/tsink-go/tsink/python/internal/bridge"
)

const pollInterval = 50 * time.Millisecond

type call struct {
	cancel context.CancelFunc
	done   chan bridge.Reply
}

var calls sync.Map // C.uint64_t to call

//export tsink_start
func tsink_start(id C.uint64_t, buffers *C.tsink_buffer) {
	var request bridge.Request
	for i, b := range unsafe.Slice(buffers, len(request)) {
		request[i] = unsafe.Slice((*byte)(b.data), b.size)
	}
	ctx, cancel := context.WithCancel(context.Background())
	c := call{cancel, make(chan bridge.Reply, 1)}
	calls.Store(id, c)
	go func() {
		defer cancel()
		c.done <- bridge.Call(ctx, request, resize)
	}()
}

//export tsink_wait
func tsink_wait(id C.uint64_t, cancel C.int, buffers *C.tsink_buffer) C.int {
	found, ok := calls.Load(id)
	if !ok {
		return 1
	}
	c := found.(call)
	if cancel != 0 {
		c.cancel()
	}
	select {
	case reply := <-c.done:
		calls.Delete(id)
		out := unsafe.Slice(buffers, len(reply))
		for i, b := range reply {
			out[i] = C.tsink_buffer{data: unsafe.Pointer(unsafe.SliceData(b)), size: C.size_t(len(b))}
		}
		return 1
	case <-time.After(pollInterval):
		return 0
	}
}

// resize is a bridge.Resize on C's heap, whose memory NumPy can keep without a copy.
func resize(old []byte, capacity int) []byte {
	p := unsafe.Pointer(unsafe.SliceData(old))
	if capacity == 0 {
		C.free(p)
		return nil
	}
	if p = C.realloc(p, C.size_t(capacity)); p == nil {
		return nil
	}
	return unsafe.Slice((*byte)(p), capacity)[:len(old)]
}

func main() {}
