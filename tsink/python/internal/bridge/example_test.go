package bridge_test

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/tsink/tsink-go/tsink/python/internal/bridge"
)

// What the Python package sends to open a store, write one integer and read it back.
func ExampleCall() {
	onGoHeap := func(old []byte, capacity int) []byte {
		if capacity == 0 {
			return nil
		}
		return append(make([]byte, 0, capacity), old...)
	}
	call := func(operation, arguments string, times, words []byte) bridge.Reply {
		head := fmt.Appendf(nil, `{"operation":%q,"store":1,"arguments":%s}`, operation, arguments)
		reply := bridge.Call(context.Background(), bridge.Request{head, times, words}, onGoHeap)
		fmt.Printf("%s\n", reply[0])
		return reply
	}
	order := binary.NativeEndian

	call("open", `{"path":"ZGF0YQ==","options":{"in_memory":true,"precision":"s"}}`, nil, nil)
	call("append_column", `{"series":{"metric":"visits"},"kind":2}`, order.AppendUint64(nil, 60), order.AppendUint64(nil, 42))
	reply := call("select", `{"selector":"visits","first":0,"last":100}`, nil, nil)
	fmt.Println(order.Uint64(reply[1]), order.Uint64(reply[2]))
	call("close", `{}`, nil, nil)
	// Output:
	// {"result":"s"}
	// {"result":{"durable":false,"reasons":[],"sequence":1,"stored":1}}
	// {"result":{"series":[{"metric":"visits","labels":{},"times_at":0,"runs":[{"kind":2,"points":1}]}]}}
	// 60 42
	// {"result":null}
}
