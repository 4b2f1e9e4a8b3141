package tsink

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/compaction"
)

const (
	flushInterval   = 250 * time.Millisecond
	compactInterval = 5 * time.Second
	maxRetryDelay   = 10 * time.Second
	// After this many failed flushes in a row, writes are refused until one succeeds.
	failFastAfter = 3
)

// worker is one kind of background work, and how it last went.
type worker struct {
	name   string
	wakeUp chan struct{}
	state  atomic.Pointer[failure] // nil while all is well
}

type failure struct {
	err   error
	count int
	fatal bool // a panic: its state cannot be trusted, so it is not run again
}

func (w *worker) nudge() {
	select {
	case w.wakeUp <- struct{}{}:
	default:
	}
}

// report records how a run went, and returns its error.
func (w *worker) report(err error) error {
	switch old := w.state.Load(); {
	case old != nil && old.fatal:
	case errors.Is(err, ErrClosed) || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded):
	case err == nil:
		w.state.Store(nil)
	case old == nil:
		w.state.Store(&failure{err: err, count: 1})
	default:
		w.state.Store(&failure{err: err, count: old.count + 1})
	}
	return err
}

func (w *worker) failure() error {
	if f := w.state.Load(); f != nil {
		return f.err
	}
	return nil
}

// workers is the background work of a store. Flushing has a goroutine to itself, so
// that nothing can starve it.
type workers struct {
	flush, compact, tier worker
	hurry                atomic.Int32 // callers that wait for compaction

	ctx    context.Context
	cancel context.CancelFunc
	group  sync.WaitGroup
}

func (ws *workers) init() {
	ws.flush.name, ws.compact.name, ws.tier.name = "flush", "compaction", "tiering"
	for _, w := range ws.all() {
		w.wakeUp = make(chan struct{}, 1)
	}
	ws.ctx, ws.cancel = context.WithCancel(context.Background())
}

func (ws *workers) all() []*worker { return []*worker{&ws.flush, &ws.compact, &ws.tier} }

func (ws *workers) stop() {
	ws.cancel()
	ws.group.Wait()
}

// untilClose returns a context that Close ends too.
func (ws *workers) untilClose(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(ws.ctx, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// refusal says why writes should fail at once. A full disk is no such reason: the
// log finds out for itself when there is room again.
func (ws *workers) refusal() error {
	if f := ws.flush.state.Load(); f != nil && (f.fatal || f.count >= failFastAfter && !errors.Is(f.err, ErrDiskFull)) {
		return fmt.Errorf("%w: %w", ErrUnhealthy, f.err)
	}
	if f := ws.compact.state.Load(); f != nil && f.fatal {
		return fmt.Errorf("%w: %w", ErrUnhealthy, f.err)
	}
	return nil
}

func (db *DB) startWorkers() {
	ws := &db.workers
	ws.compact.nudge()
	ws.group.Go(func() { db.work(&ws.flush, flushInterval, db.flushIfDue) })
	ws.group.Go(func() {
		db.work(&ws.compact, compactInterval, func(ctx context.Context) error { return db.compact(ctx, false, db.throttle()) })
	})
	db.startTierWorker(func(ctx context.Context) error { return db.moveTiers(ctx, inBackground) })
}

// work runs step when it is due or asked for. After a failure it waits, longer each time.
func (db *DB) work(w *worker, interval time.Duration, step func(context.Context) error) {
	ctx := db.workers.ctx
	defer func() {
		if cause := recover(); cause != nil {
			w.state.Store(&failure{err: fmt.Errorf("%s panicked: %v", w.name, cause), fatal: true})
			db.opts.logger.Error("background work panicked", "work", w.name, "cause", cause, "stack", string(debug.Stack()))
			db.admission.wake()
		}
	}()
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-w.wakeUp:
		}
		err := w.report(step(ctx))
		if f := w.state.Load(); err != nil && f != nil {
			db.opts.logger.Error("background work failed and will be retried", "work", w.name, "error", err)
			db.admission.wake()
			db.pause(min(10*time.Millisecond<<min(f.count, 10), maxRetryDelay))
			w.nudge()
		}
	}
}

func (db *DB) pause(d time.Duration) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-db.workers.ctx.Done():
	case <-timer.C:
	}
}

// throttle returns the pace of background compaction: it rests as long as it has
// worked, and longer beside a flush. It runs flat out when it is falling behind, or
// when a caller waits for it.
func (db *DB) throttle() func() {
	const backlog, slice = 12, 5 * time.Millisecond
	rested := time.Now()
	return func() {
		worked := time.Since(rested)
		if worked < slice {
			return
		}
		v := db.tree.Acquire()
		fresh := 0
		for _, s := range v.Segments {
			if s.Level == 0 && s.Tier == 0 && s.Damage() == nil {
				fresh++
			}
		}
		v.Release()
		if fresh < backlog && db.workers.hurry.Load() == 0 {
			if worked = min(worked, 10*slice); db.flusher.running.Load() {
				worked *= 4
			}
			db.pause(worked)
		}
		rested = time.Now()
	}
}

// Maintain does all background work that is due, once, and returns when it is done.
// It is for stores opened with WithManualMaintenance.
func (db *DB) Maintain(ctx context.Context) error {
	if err := db.writable(); err != nil {
		return err
	}
	ws := &db.workers
	return errors.Join(ws.flush.report(db.flushIfDue(ctx)), ws.compact.report(db.compact(ctx, false, nil)),
		ws.tier.report(db.moveTiers(ctx, allDue)))
}

// Health returns nil if all is well. Otherwise it says why not: ErrUnhealthy while
// background work fails, which is retried, and ErrQuarantined for each damaged segment.
func (db *DB) Health() error {
	if db.closed.Load() {
		return ErrClosed
	}
	var errs []error
	for _, w := range db.workers.all() {
		if err := w.failure(); err != nil {
			errs = append(errs, fmt.Errorf("%w: %w", ErrUnhealthy, err))
		}
	}
	trees := []*compaction.Tree{db.tree}
	for _, r := range db.rollups() {
		trees = append(trees, r.tree)
	}
	for _, tree := range trees {
		v := tree.Acquire()
		for _, s := range v.Segments {
			errs = append(errs, quarantined(s.Damage()))
		}
		v.Release()
	}
	return errors.Join(errs...)
}
