// Package sched runs background jobs: each on a goroutine of its own, so that none can starve
// another, again after a failure, and with a record of how it last went.
package sched

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

const maxBackoff = 10 * time.Second

// Scheduler owns the goroutines of some jobs.
type Scheduler struct {
	ctx    context.Context
	cancel context.CancelFunc
	logger *slog.Logger
	jobs   []*Job
	group  sync.WaitGroup
}

// New returns a scheduler that stops when ctx ends, if not before.
func New(ctx context.Context, logger *slog.Logger) *Scheduler {
	s := &Scheduler{logger: logger}
	s.ctx, s.cancel = context.WithCancel(ctx)
	return s
}

// Job is one kind of background work. Its fields are set before Start.
type Job struct {
	Name string
	// Interval is the time between runs. With none, the job runs only when triggered.
	Interval time.Duration
	Run      func(context.Context) error
	// Retry runs it again soon after a failure, with a back-off, and not only at its next turn.
	Retry bool
	// Failed, if set, is called once a failure or a panic is on record.
	Failed func()

	triggered chan struct{}
	failure   atomic.Pointer[Failure]
}

// Failure is why a job's last run failed.
type Failure struct {
	Err   error
	Count int  // in a row
	Fatal bool // a panic: the job's state cannot be trusted, so it is not run again
}

// Register adds a job, and returns it. It comes before Start.
func (s *Scheduler) Register(j *Job) *Job {
	j.triggered = make(chan struct{}, 1)
	s.jobs = append(s.jobs, j)
	return j
}

// Start starts some jobs, or else all. Each first runs after its interval, unless it is triggered.
func (s *Scheduler) Start(only ...*Job) {
	if len(only) == 0 {
		only = s.jobs
	}
	for _, j := range only {
		s.group.Go(func() { s.loop(j) })
	}
}

// Wait returns once the scheduler's context has ended, and its jobs with it.
func (s *Scheduler) Wait() {
	<-s.ctx.Done()
	s.group.Wait()
}

// Stop ends the context of all jobs, and waits for them.
func (s *Scheduler) Stop() {
	s.cancel()
	s.Wait()
}

// UntilStop returns a context that Stop ends too, for a job's work done on a caller's goroutine.
func (s *Scheduler) UntilStop(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(s.ctx, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// Health joins the errors of the jobs whose last run failed.
func (s *Scheduler) Health() error {
	var errs []error
	for _, j := range s.jobs {
		if f := j.Failure(); f != nil {
			errs = append(errs, f.Err)
		}
	}
	return errors.Join(errs...)
}

func (s *Scheduler) loop(j *Job) {
	failed := func() {
		if j.Failed != nil {
			j.Failed()
		}
	}
	defer func() {
		if cause := recover(); cause != nil {
			j.failure.Store(&Failure{Err: fmt.Errorf("%s panicked: %v", j.Name, cause), Fatal: true})
			s.logger.Error("background work panicked", "work", j.Name, "cause", cause, "stack", string(debug.Stack()))
			failed()
		}
	}()
	var due <-chan time.Time
	if j.Interval > 0 {
		ticker := time.NewTicker(j.Interval)
		defer ticker.Stop()
		due = ticker.C
	}
	for logged := ""; ; {
		select {
		case <-s.ctx.Done():
		case <-due:
		case <-j.triggered:
		}
		if s.ctx.Err() != nil {
			return
		}
		err := j.Run(s.ctx)
		if s.ctx.Err() != nil {
			return
		}
		f := j.record(err)
		if f == nil {
			logged = ""
			continue
		}
		if text := f.Err.Error(); text != logged {
			logged = text
			s.logger.Error("background work failed and will be retried", "work", j.Name, "error", err)
		}
		failed()
		if j.Retry {
			Sleep(s.ctx, min(10*time.Millisecond<<min(f.Count, 10), maxBackoff))
			j.Trigger()
		}
	}
}

// Trigger has the job run soon. It never blocks.
func (j *Job) Trigger() {
	select {
	case j.triggered <- struct{}{}:
	default:
	}
}

// Report records how the job's work went on a caller's goroutine, and returns its error.
// That the caller gave up says nothing about the work.
func (j *Job) Report(err error) error {
	if !errors.Is(err, context.Canceled) && !errors.Is(err, context.DeadlineExceeded) {
		j.record(err)
	}
	return err
}

func (j *Job) record(err error) *Failure {
	old := j.failure.Load()
	if old != nil && old.Fatal {
		return old
	}
	var next *Failure
	if err != nil {
		next = &Failure{Err: err, Count: 1}
		if old != nil {
			next.Count += old.Count
		}
	}
	j.failure.Store(next)
	return next
}

// Failure returns nil unless the last run failed.
func (j *Job) Failure() *Failure { return j.failure.Load() }

// Sleep waits for d, and reports whether ctx still lives.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
	return ctx.Err() == nil
}
