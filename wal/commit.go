package wal

import (
	"fmt"
	"slices"
	"sync"
	"time"
)

// maxFailures bounds how many failed syncs are remembered once their records
// have been trimmed.
const maxFailures = 1024

// failure is a range of records that were unsynced when a sync failed. The
// kernel may have dropped them, and a later sync would not say so.
type failure struct {
	seqRange
	err error
}

// Commit waits until the record seq is as safe as the sync mode promises, and
// reports whether it is durable. Under SyncAlways concurrent calls share a
// sync; under the other modes it returns at once.
//
// After an error the record may or may not survive a crash. This Log does not
// reuse its sequence, and later records go to a new file.
func (l *Log) Commit(seq uint64) (durable bool, err error) {
	if last := l.Last(); seq > last {
		return false, fmt.Errorf("commit of sequence %d, but the log's last is %d", seq, last)
	}
	if l.opt.Sync != SyncAlways {
		return seq <= l.Synced(), nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for {
		if f := l.failureAt(seq); f != nil {
			return false, f.err
		}
		switch {
		case seq <= l.synced:
			return true, nil
		case l.syncing || l.trimWaits:
			l.syncDone.Wait()
		default:
			l.syncing = true
			l.gather()
			_ = l.syncRound() // the next pass finds the outcome
		}
	}
}

// Sync makes every record appended so far durable. While Stats reports
// NeedsFlush it syncs what it can and repeats the error that caused that.
func (l *Log) Sync() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return ErrClosed
	}
	return l.syncAll()
}

func (l *Log) syncAll() error {
	unsettled := l.synced + 1
	if f := l.failureAt(unsettled); f != nil {
		unsettled = f.last + 1
	}
	last := l.Last()
	l.awaitTurn()
	l.syncing = true
	if err := l.syncRound(); err != nil {
		return err
	}
	// The round that was waited for may have failed in place of this one.
	for _, f := range l.failures {
		if unsettled <= last && f.last >= unsettled && f.first <= last {
			return f.err
		}
	}
	if f := l.unflushed(); f != nil {
		return f.err
	}
	return nil
}

func (l *Log) awaitTurn() {
	for l.syncing {
		l.syncDone.Wait()
	}
}

// syncJob is one file's part in a round, fixed while mu is held.
type syncJob struct {
	file        *logFile
	dirty, done bool
}

// syncRound syncs every open file and closes those that take no more records.
// The caller holds mu, which is let go meanwhile, and the turn, which is given up.
func (l *Log) syncRound() error {
	var (
		room     [4]syncJob
		jobs     = room[:0]
		target   uint64
		unlisted bool
	)
	for _, f := range l.open {
		jobs = append(jobs, syncJob{file: f, dirty: f.dirty, done: f != l.active})
		target = max(target, f.last())
		unlisted = unlisted || !f.listed
		f.dirty, f.listed = false, true
	}
	l.open = slices.DeleteFunc(l.open, func(f *logFile) bool { return f != l.active })
	l.mu.Unlock()
	syncs, err := runJobs(jobs)
	if err == nil && unlisted {
		err = l.opt.FS.SyncDir(l.dir)
	}
	l.mu.Lock()
	l.stats.Syncs += syncs
	if err != nil {
		err = fmt.Errorf("sync the log: %w", err)
		l.distrust(err)
	} else {
		l.gatherer.writers = l.Last() - l.synced
		l.advance(target)
	}
	l.syncing = false
	l.wake()
	if err == nil && unlisted && !l.closed {
		// Only the mark can show that the newest file has gone missing. The
		// records are safe without it.
		l.mu.Unlock()
		_ = l.saveMark()
		l.mu.Lock()
	}
	return err
}

func runJobs(jobs []syncJob) (syncs uint64, err error) {
	for _, j := range jobs {
		f := j.file
		if j.done && f.allocated > f.size() {
			_ = f.w.Truncate(f.size()) // what follows the last record is never replayed
		}
		if j.dirty && err == nil {
			syncs++
			err = f.w.Sync()
		}
		if j.done {
			f.release()
		}
	}
	return syncs, err
}

// release closes the handle of a file that is synced, given up or about to be
// removed, so that an error from Close has nothing to add.
func (f *logFile) release() {
	_ = f.w.Close()
	f.w = nil
}

// distrust gives up on every unsynced record and on the files that hold them.
// The header of the next file tells recovery to expect holes there.
func (l *Log) distrust(err error) {
	l.stats.Errors++
	for _, f := range l.open {
		f.release()
	}
	l.open, l.active = nil, nil
	lost := failure{seqRange{l.synced + 1, l.Last()}, err}
	if lost.first > lost.last {
		return
	}
	if f := l.failureAt(lost.first); f != nil {
		f.last, f.err = lost.last, err
	} else {
		l.failures = append(l.failures, lost)
	}
	if len(l.failures) > maxFailures && l.failures[0].last <= l.horizon {
		l.failures = l.failures[1:]
	}
	l.fate = fateDoubt
	if l.opt.Sync == SyncAlways {
		l.fate = fateVoid
	}
}

func (l *Log) failureAt(seq uint64) *failure {
	for i := len(l.failures) - 1; i >= 0 && l.failures[i].last >= seq; i-- {
		if l.failures[i].holds(seq) {
			return &l.failures[i]
		}
	}
	return nil
}

// unflushed returns the oldest failure that put acknowledged records at risk
// which the caller has not published since.
func (l *Log) unflushed() *failure {
	if l.opt.Sync == SyncAlways {
		return nil
	}
	for i, f := range l.failures {
		if f.last > l.published {
			return &l.failures[i]
		}
	}
	return nil
}

// advance notes that the log is synced, or published, up to seq.
func (l *Log) advance(seq uint64) {
	l.synced = max(l.synced, seq)
	durable := l.synced
	if f := l.unflushed(); f != nil {
		durable = max(f.first-1, l.published)
	}
	l.durable.Store(durable)
}

func (l *Log) wake() {
	l.syncDone.Broadcast()
	l.wakeTails()
}

func (l *Log) startTimer() {
	stop, done := make(chan struct{}), make(chan struct{})
	l.stopTimer = sync.OnceFunc(func() {
		close(stop)
		<-done
	})
	go func() {
		defer close(done)
		tick := time.NewTicker(l.opt.Interval)
		defer tick.Stop()
		for {
			select {
			case <-stop:
				return
			case <-tick.C:
				_ = l.Sync() // a failure shows in Stats and in the caller's next Sync
			}
		}
	}()
}
