package bound

import "testing"

type recorder struct {
	testing.TB
	failed bool
}

func (r *recorder) Errorf(string, ...any) { r.failed = true }

var sink []byte

func TestOnlyAnUnjustifiedAllocationFails(t *testing.T) {
	for input, wantFailure := range map[int]bool{4: true, 1024: false} {
		r := &recorder{TB: t}
		if Run(r, 1<<20, input, func() { sink = make([]byte, 4<<20) }); r.failed != wantFailure {
			t.Errorf("%d bytes for %d of input: failure is %t", len(sink), input, r.failed)
		}
	}
}
