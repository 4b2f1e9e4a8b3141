package wal

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/tsink/tsink-go/binio/vfs"
)

// Record is one entry of the log.
type Record struct {
	Seq  uint64
	Type uint8
	Data []byte // borrowed: copy it to keep it
}

// Stats describes a log. The counters start at Open.
type Stats struct {
	Size  int64 // bytes in use in the log files
	Files int

	Appends, Bytes, Syncs, Rotations, Errors uint64

	// NeedsFlush means that a sync failed after records had been acknowledged
	// without one. The log cannot make those durable any more: the caller
	// should store them elsewhere and Publish.
	NeedsFlush bool
}

// span is a run of consecutive records that lie back to back in a file.
type span struct {
	seqRange
	start, end int64
}

// logFile is a file of the log. One that this Log writes has a single span;
// only recovery finds several.
type logFile struct {
	id         uint64
	spans      []span
	headerless bool // its header was lost along with records that nobody needs

	w         vfs.File // nil once it is synced for the last time
	allocated int64    // its length at most, counting zeros and fragments
	dirty     bool     // written since its last sync began
	listed    bool     // its directory entry is durable
}

func (f *logFile) size() int64 { return endOf(f.spans) }

func endOf(spans []span) int64 {
	if len(spans) == 0 {
		return 0
	}
	return spans[len(spans)-1].end
}

func (f *logFile) last() uint64 {
	if len(f.spans) == 0 {
		return 0
	}
	return f.spans[len(f.spans)-1].last
}

// Log is an open write-ahead log. Locks are taken in the order trimMu, markMu, mu.
type Log struct {
	dir        string
	opt        Options
	spin       bool // see lockToAppend
	frameLimit int
	stopTimer  func()
	dirMade    atomic.Bool

	last    atomic.Uint64 // written under mu
	durable atomic.Uint64 // what Synced returns; written under mu

	trimMu sync.Mutex

	markMu   sync.Mutex
	saved    mark // as on disk
	released bool // Close is done with the folder

	mu        sync.Mutex // the append lock: never held across a sync
	syncDone  sync.Cond  // signalled when syncing or synced changes
	files     []*logFile // oldest first
	open      []*logFile // those with a handle
	active    *logFile   // nil: the next record starts a file
	salt      salt       // of active
	nextID    uint64
	synced    uint64 // durable or published up to here, except in failures
	published uint64
	horizon   uint64 // a Tail cannot start before it
	syncing   bool   // the turn: its holder may use the handles without mu
	trimWaits bool   // Trim is next, or a steady stream of commits would starve it
	gatherer  gatherer
	failures  []failure
	fate      fate          // for the next file's header
	grown     chan struct{} // non-nil while a Tail waits
	closed    bool
	stats     Stats
}

// Last returns the newest sequence handed out.
func (l *Log) Last() uint64 { return l.last.Load() }

// Synced returns the sequence up to which every acknowledged record is durable,
// in the log or, having been published, elsewhere.
func (l *Log) Synced() uint64 { return l.durable.Load() }

// find returns the first span that ends at or after seq.
func (l *Log) find(seq uint64) (*logFile, span) {
	for _, f := range l.files {
		for _, s := range f.spans {
			if s.last >= seq {
				return f, s
			}
		}
	}
	return nil, span{}
}

// Stats returns a snapshot of the log's size and counters.
func (l *Log) Stats() Stats {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.stats
	s.Files = len(l.files)
	s.NeedsFlush = l.unflushed() != nil
	return s
}

// Close syncs what the log holds and releases its files. A second call does nothing.
func (l *Log) Close() error {
	l.stopTimer()
	l.trimMu.Lock()
	defer l.trimMu.Unlock()
	l.mu.Lock()
	if l.closed {
		l.mu.Unlock()
		return nil
	}
	l.closed = true
	l.active = nil
	err := l.syncAll()
	l.wake()
	l.mu.Unlock()
	if l.opt.ReadOnly {
		return nil
	}
	err = errors.Join(err, l.saveMark())
	l.markMu.Lock()
	defer l.markMu.Unlock()
	l.released = true
	return err
}

// writable says why the log takes no changes, if it does not. The caller holds mu.
func (l *Log) writable() error {
	switch {
	case l.closed:
		return ErrClosed
	case l.opt.ReadOnly:
		return ErrReadOnly
	}
	return nil
}

// makeDir creates the folder on first use. It syncs, so mu is not held.
func (l *Log) makeDir() error {
	if l.dirMade.Load() {
		return nil
	}
	if err := vfs.MkdirAll(l.opt.FS, l.dir); err != nil {
		return err
	}
	l.dirMade.Store(true)
	return nil
}

// counted counts and names an I/O error met without holding mu.
func (l *Log) counted(action string, err error) error {
	if err == nil {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stats.Errors++
	return fmt.Errorf("%s: %w", action, err)
}
