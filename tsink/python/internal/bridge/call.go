// Package bridge runs the calls of the Python package on the engine.
//
// A request and a reply are each a few buffers. The first is JSON: the operation with its
// arguments, or the result or error. Points never pass through JSON, and are in the others:
//
//	times   an int64 a point; series of a reply may share them
//	words   64 bits a point: the number or boolean, or the length of its bytes in the heap
//	heap    the strings, byte strings and histograms, end to end
//	series  in a write, an int64 a point: the index of its series in the arguments
//	kinds   in a write, a byte a point: its tsink.Kind
//
// Numbers have the machine's byte order and alignment.
package bridge

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime/debug"
	"strings"

	"github.com/tsink/tsink-go/tsink"
)

// The places of the buffers.
const (
	jsonBuffer = iota
	timesBuffer
	wordsBuffer
	heapBuffer
	seriesBuffer
	kindsBuffer
)

// Request is the buffers of a call. They are only read, and not kept.
type Request [kindsBuffer + 1][]byte

// Reply is the buffers of an answer, which come from the call's Resize.
type Reply [heapBuffer + 1][]byte

// call is a request on its way to a reply.
type call struct {
	request Request
	reply   output
	id      uint64
	*store  // for the operations that need an open one
}

type operation func(ctx context.Context, c *call, arguments json.RawMessage) (any, error)

var operations = map[string]operation{
	"open":    with(open),
	"close":   with(closeStore),
	"restore": with(restore),
	"repair":  with(repair),

	"append_column": onStore(appendColumn),
	"append":        onStore(appendPoints),
	"delete":        onStore(deletePoints),

	"select":       onStore(selectPoints),
	"page":         onStore(page),
	"aggregate":    onStore(aggregate),
	"promql":       onStore(evaluate),
	"series":       onStore(listSeries),
	"label_names":  onStore(labelNames),
	"label_values": onStore(labelValues),

	"add_rollup":  onStore(addRollup),
	"drop_rollup": onStore(dropRollup),
	"rollups":     onStore(listRollups),
	"snapshot":    onStore(snapshot),
	"stats":       onStore(stats),
	"verify":      onStore(verify),
	"flush":       action((*tsink.DB).Flush),
	"compact":     action((*tsink.DB).Compact),
	"maintain":    action((*tsink.DB).Maintain),
	"sync":        action((*tsink.DB).Sync),
	"health":      action(func(db *tsink.DB, _ context.Context) error { return db.Health() }),
}

// with makes an operation of a function that takes decoded arguments.
func with[A any](run func(context.Context, *call, A) (any, error)) operation {
	return func(ctx context.Context, c *call, raw json.RawMessage) (any, error) {
		var arguments A
		if err := json.Unmarshal(raw, &arguments); errors.Is(err, tsink.ErrInvalid) {
			return nil, err
		} else if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			name := wrong.Field[strings.LastIndex(wrong.Field, ".")+1:]
			return nil, invalid("%s: %s does not fit %s", strings.ToLower(name), wrong.Value, wrong.Type.Kind())
		} else if err != nil {
			return nil, invalid("%v", err)
		}
		return run(ctx, c, arguments)
	}
}

// onStore is with, for a function that needs the store to be open.
func onStore[A any](run func(context.Context, *call, A) (any, error)) operation {
	return with(func(ctx context.Context, c *call, arguments A) (any, error) {
		found, ok := stores.Load(c.id)
		if !ok {
			return nil, tsink.ErrClosed
		}
		c.store = found.(*store)
		return run(ctx, c, arguments)
	})
}

func action(run func(*tsink.DB, context.Context) error) operation {
	return onStore(func(ctx context.Context, c *call, _ struct{}) (any, error) { return nil, run(c.db, ctx) })
}

// Call answers a request. The reply has no JSON only if there was no memory for it.
func Call(ctx context.Context, request Request, resize Resize) Reply {
	c := call{request: request, reply: output{resize: resize}}
	document, err := c.run(ctx)
	if err == nil && c.reply.full {
		err = errMemory
	}
	if err != nil {
		c.reply.discard()
		document, _ = json.Marshal(map[string]failure{"error": describe(err)}) // strings and integers
	}
	c.reply.write(jsonBuffer, document)
	return c.reply.finish()
}

func (c *call) run(ctx context.Context) (document []byte, err error) {
	// A panic would take the interpreter, and a notebook's state, with it.
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("internal error: %v\n%s", p, debug.Stack())
		}
	}()
	var head struct {
		Operation string
		Store     uint64
		Arguments json.RawMessage
	}
	if err := json.Unmarshal(c.request[jsonBuffer], &head); err != nil {
		return nil, invalid("%v", err)
	}
	run, ok := operations[head.Operation]
	if !ok {
		return nil, invalid("unknown operation %q", head.Operation)
	}
	c.id = head.Store
	result, err := run(ctx, c, head.Arguments)
	if err != nil {
		return nil, err
	}
	return json.Marshal(map[string]any{"result": result})
}
