package sched

import (
	"context"
	"errors"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"
)

func start(t *testing.T, j *Job) *Scheduler {
	s := New(t.Context(), slog.New(slog.DiscardHandler))
	s.Register(j)
	s.Start()
	t.Cleanup(s.Stop)
	return s
}

func TestAJobRunsAtItsIntervalAndWhenTriggered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		runs := 0
		j := &Job{Interval: time.Minute, Run: func(context.Context) error { runs++; return nil }}
		start(t, j)
		time.Sleep(150 * time.Second)
		j.Trigger()
		if synctest.Wait(); runs != 3 {
			t.Errorf("%d runs, want 3", runs)
		}
	})
}

func TestAFailureShowsInHealthUntilARetrySucceeds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		broken, runs := errors.New("broken"), 0
		j := &Job{Retry: true, Run: func(context.Context) error {
			if runs++; runs < 4 {
				return broken
			}
			return nil
		}}
		s := start(t, j)
		j.Trigger()
		time.Sleep(30 * time.Millisecond)
		if synctest.Wait(); !errors.Is(s.Health(), broken) || j.Failure().Count != 2 {
			t.Errorf("health %v after %d runs", s.Health(), runs)
		}
		time.Sleep(time.Second)
		if synctest.Wait(); s.Health() != nil || runs != 4 {
			t.Errorf("health %v after %d runs", s.Health(), runs)
		}
	})
}

func TestAPanicEndsItsJobForGood(t *testing.T) {
	failed := make(chan struct{})
	j := &Job{Run: func(context.Context) error { panic("boom") }, Failed: func() { close(failed) }}
	start(t, j)
	j.Trigger()
	<-failed
	if _ = j.Report(nil); !j.Failure().Fatal {
		t.Error("a success has hidden the panic")
	}
}
