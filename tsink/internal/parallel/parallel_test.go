package parallel

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
)

func TestEachTaskRunsOnce(t *testing.T) {
	for _, workers := range []int{0, 1, 3, 200} {
		runs := make([]atomic.Int32, 100)
		err := Each(t.Context(), len(runs), workers, func(_ context.Context, i int) error { runs[i].Add(1); return nil })
		for i := range runs {
			if err != nil || runs[i].Load() != 1 {
				t.Fatalf("%d workers: task %d ran %d times; error %v", workers, i, runs[i].Load(), err)
			}
		}
	}
}

func waitForEnd(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestTheFirstErrorEndsTheOthers(t *testing.T) {
	want := errors.New("first")
	if err := Do(t.Context(), waitForEnd, func(context.Context) error { return want }); !errors.Is(err, want) {
		t.Errorf("got %v", err)
	}
}

func TestAPanicGoesOnInTheCaller(t *testing.T) {
	defer func() {
		if cause := recover(); cause != "boom" {
			t.Errorf("recovered %v", cause)
		}
	}()
	_ = Do(t.Context(), waitForEnd, func(context.Context) error { panic("boom") })
}
