package tsink_test

import (
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
)

func TestABufferedWriterBatchesAndTellsEachCallerItsOwnOutcome(t *testing.T) {
	s := newStore(t)
	w := tsink.NewBufferedWriter(s, tsink.BufferOptions{MaxRows: 100, MaxDelay: time.Hour})
	var wg sync.WaitGroup
	for i := range int64(50) {
		wg.Go(func() {
			second := row("m", i+100, tsink.Int(i))
			if i%2 == 1 {
				second.Value = tsink.Value{}
			}
			receipt, err := w.Write(ctx, row("m", i, tsink.Int(i)), second)
			result, outcome := receipt.Wait(ctx)
			if err != nil || !result.Durable || result.Stored != int(2-i%2) || (outcome != nil) != (i%2 == 1) || outcome != nil && result.Refused[0].Index != 1 {
				t.Errorf("producer %d: %+v, %v, %v", i, result, err, outcome)
			}
		})
	}
	wg.Wait()
	_, err := w.Write(ctx, row("m", 999, tsink.Int(0)))
	s.must(errors.Join(err, w.Close()))
	if _, err := w.Write(ctx); !errors.Is(err, tsink.ErrClosed) || s.Stats().Log.Appends != 2 || s.count(all) != 76 {
		t.Errorf("%d batches, %d points; after Close: %v", s.Stats().Log.Appends, s.count(all), err)
	}
}

func TestABufferedWriterBlocksWhenFullAndReportsAFailedBatch(t *testing.T) {
	s := newStore(t)
	fault, reached, resume := errors.New("fault"), make(chan struct{}), make(chan struct{})
	var once sync.Once
	s.fs.SetHook(func(vfs.Op) error {
		once.Do(func() { close(reached) })
		<-resume
		return fault
	})
	w := tsink.NewBufferedWriter(s, tsink.BufferOptions{MaxBytes: 100, MaxDelay: 1})
	receipt, err := w.Write(ctx, row("m", 1, tsink.Int(1)))
	s.must(err)
	<-reached
	if _, err := w.Write(cancelled(), row("m", 2, tsink.Int(1))); err == nil {
		t.Error("a full buffer took a row")
	}
	close(resume)
	if _, err := receipt.Wait(ctx); !errors.Is(err, fault) {
		t.Error(err)
	}
	s.must(w.Close())
}
