// Package bound fails a fuzz target that allocates more than its input justifies.
package bound

import (
	"runtime/metrics"
	"testing"
)

// PerByte is what one byte of input may cost: block files allow an expansion of 1,024,
// and what is decoded takes several times its encoded size.
const PerByte = 8 << 10

// Fixed costs, which no input has to justify.
const (
	// Decoder covers a chunk of 65,535 points, a reader's buffers and zstd's state.
	Decoder = 16 << 20
	// Store covers opening, querying and compacting a small store.
	Store = 96 << 20
)

func allocated() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// Run calls decode, which may allocate fixed bytes and PerByte for each byte of input.
// The count is the whole process's, so targets must not run in parallel.
func Run(t testing.TB, fixed uint64, input int, decode func()) {
	t.Helper()
	before := allocated()
	decode()
	if used, limit := allocated()-before, fixed+PerByte*uint64(input); used > limit {
		t.Errorf("%d bytes of input allocate %d, over the limit of %d", input, used, limit)
	}
}
