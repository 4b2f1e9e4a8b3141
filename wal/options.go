package wal

import (
	"errors"
	"fmt"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
)

// SyncMode says when appended records are forced to disk.
type SyncMode uint8

const (
	// SyncAlways makes Commit wait for a sync, which concurrent writers share.
	SyncAlways SyncMode = iota
	// SyncPeriodic syncs in the background every Options.Interval.
	SyncPeriodic
	// SyncOS leaves writing back to the operating system. Records survive a
	// killed process, but a power cut only after Sync or Close.
	SyncOS
	// NoLog hands out sequence numbers and writes nothing. An existing log is
	// still replayed and trimmed.
	NoLog
)

// Options configures a log. The zero value is a durable log on the real file system.
type Options struct {
	FS       vfs.FS        // nil: the operating system's
	Sync     SyncMode      // zero: SyncAlways
	Interval time.Duration // between syncs under SyncPeriodic; zero: one second
	FileSize int64         // a file holds this much, or one larger record; zero: 64 MiB
	MaxSize  int64         // Append returns ErrFull beyond it; zero: no limit

	// Salvage opens a damaged log: the damaged bytes are copied aside, every
	// readable record is replayed, and the report lists what was skipped.
	Salvage bool
	// ReadOnly replays without changing anything on disk.
	ReadOnly bool

	// After is the sequence up to which the caller holds every record
	// elsewhere. Replay and new sequences start past it. It must be at least
	// the last sequence given to Publish; if it is not, the caller has lost
	// records, which Open treats as damage.
	After uint64
	// Owner is stored in every file, and a log with another owner is refused.
	// It also salts the checksums, so a random one keeps those who choose
	// payloads from forging frames.
	Owner uint64
}

// Errors that callers can act on. Damage is a [binio.CorruptionError].
var (
	ErrFull     = errors.New("the log is at its size limit")
	ErrTrimmed  = errors.New("the records are no longer in the log")
	ErrClosed   = errors.New("the log is closed")
	ErrReadOnly = errors.New("the log is read-only")
	ErrOwner    = errors.New("the log belongs to another owner")
)

func (o Options) withDefaults() (Options, error) {
	if o.Sync > NoLog {
		return o, fmt.Errorf("unknown sync mode %d", o.Sync)
	}
	if o.Interval < 0 || o.FileSize < 0 || o.MaxSize < 0 {
		return o, fmt.Errorf("the log's Interval (%v), FileSize (%d) and MaxSize (%d) must not be negative",
			o.Interval, o.FileSize, o.MaxSize)
	}
	if o.After > maxSeq {
		return o, fmt.Errorf("the log's After (%d) is past the largest sequence", o.After)
	}
	if o.FS == nil {
		o.FS = vfs.OS()
	}
	if o.Interval == 0 {
		o.Interval = time.Second
	}
	if o.FileSize == 0 {
		o.FileSize = 64 << 20
	}
	return o, nil
}
