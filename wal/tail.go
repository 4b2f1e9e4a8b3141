package wal

import (
	"context"
	"fmt"
)

// Tail reads committed records in order and follows new ones. Under SyncAlways
// a record is committed once it is synced; otherwise once it is appended.
// Sequences skip records whose Commit failed and those lost to a salvage.
//
// A Tail does not hold Trim back: one that falls behind gets ErrTrimmed.
type Tail struct {
	log    *Log
	next   uint64
	closed bool

	r      reader
	file   *logFile
	offset int64  // in file
	seq    uint64 // of the record at offset
}

// Tail returns a reader of the records past after, or ErrTrimmed if some of
// them are gone.
func (l *Log) Tail(after uint64) (*Tail, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	t := &Tail{log: l, next: min(after, maxSeq) + 1}
	if _, _, err := t.locate(); err != nil {
		return nil, err
	}
	return t, nil
}

// Next returns the next record, waiting for one if need be. It returns
// ErrClosed once the log is closed.
func (t *Tail) Next(ctx context.Context) (Record, error) {
	for {
		if err := ctx.Err(); err != nil {
			return Record{}, err
		}
		rec, grown, err := t.read(true)
		if grown == nil {
			return rec, err
		}
		select {
		case <-grown:
		case <-ctx.Done():
		}
	}
}

// TryNext is Next without waiting: ok is false if no record is ready.
func (t *Tail) TryNext() (rec Record, ok bool, err error) {
	rec, _, err = t.read(false)
	return rec, rec.Seq != 0, err
}

// Close releases the file that the Tail is reading.
func (t *Tail) Close() error {
	t.closed = true
	t.r.close()
	return nil
}

// read returns the next record or, if there is none and the caller will wait,
// a channel that is closed when there may be one.
func (t *Tail) read(wait bool) (Record, <-chan struct{}, error) {
	l := t.log
	l.mu.Lock()
	f, sp, err := t.locate()
	if f == nil {
		var grown chan struct{}
		if err == nil && wait {
			if l.grown == nil {
				l.grown = make(chan struct{})
			}
			grown = l.grown
		}
		stale := t.file != nil && t.file != l.active
		l.mu.Unlock()
		if stale { // an open handle would keep the space of a trimmed file
			t.r.close()
			t.file = nil
		}
		return Record{}, grown, err
	}
	l.mu.Unlock()
	rec, err := t.readFrom(f, sp)
	if err != nil && l.trimmed(t.next) {
		err = t.trimmedError()
	}
	return rec, nil, err
}

// locate moves to the next committed record and returns its place, or a nil
// file if there is none yet. The caller holds the log's mu.
func (t *Tail) locate() (*logFile, span, error) {
	l := t.log
	committed := l.Last()
	if l.opt.Sync == SyncAlways {
		committed = l.synced
	}
	for {
		if t.closed || l.closed {
			return nil, span{}, ErrClosed
		}
		if failed := l.failureAt(t.next); failed != nil && l.opt.Sync == SyncAlways {
			t.next = failed.last + 1
			continue
		}
		if t.next > committed {
			return nil, span{}, nil
		}
		f, sp := l.find(t.next)
		switch {
		case t.next <= l.horizon || f == nil && l.opt.Sync == NoLog:
			return nil, span{}, t.trimmedError()
		case f == nil || sp.first <= t.next:
			return f, sp, nil
		}
		t.next = sp.first
	}
}

func (t *Tail) trimmedError() error { return fmt.Errorf("%w: sequence %d", ErrTrimmed, t.next) }

func (t *Tail) readFrom(f *logFile, sp span) (Record, error) {
	if t.file != f {
		t.file = nil
		if err := t.r.open(t.log, f.id); err != nil {
			return Record{}, err
		}
		t.file, t.seq = f, 0
	}
	if t.seq <= sp.first {
		t.offset, t.seq = sp.start, sp.first
	}
	t.r.limit = sp.end
	for {
		e, err := t.r.expect(t.offset, t.seq)
		if err != nil {
			return Record{}, err
		}
		t.offset, t.seq = e.end, e.Seq+1
		if e.Seq == t.next {
			t.next++
			return e.Record, nil
		}
	}
}

// wakeTails is called with mu held whenever a Tail may have more to read.
func (l *Log) wakeTails() {
	if l.grown != nil {
		close(l.grown)
		l.grown = nil
	}
}
