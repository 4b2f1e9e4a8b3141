package fence

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
)

func TestAReaderWaitsForEveryEarlierWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := New(10)
		f.Done(13)
		var through atomic.Bool
		go func() {
			f.Wait(f.Newest())
			through.Store(true)
		}()
		for _, seq := range []uint64{11, 12} {
			if synctest.Wait(); through.Load() {
				t.Fatalf("through before %d was done", seq)
			}
			f.Done(seq)
		}
		if synctest.Wait(); !through.Load() {
			t.Error("still waiting")
		}
	})
}
