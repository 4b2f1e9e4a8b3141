package events

import (
	"errors"
	"fmt"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
)

// Errors of Open.
var (
	// ErrLocked means that the folder is open elsewhere, in this process or another.
	ErrLocked = vfs.ErrLocked
	// ErrNotStore means that the folder holds something else. It is left untouched.
	ErrNotStore = errors.New("not an event store")
	// ErrNoStore means that there is no store, and the options forbid making one.
	ErrNoStore = errors.New("no event store here")
	// ErrVersion means that a newer release wrote the store or the export.
	ErrVersion = binio.ErrVersion
)

// Errors of a call, or of one event.
var (
	// ErrInvalid marks a malformed statement, schema, event or option, or one past a limit.
	ErrInvalid = errors.New("invalid")
	// ErrNotFound means that there is no such event type or remembered query.
	ErrNotFound = errors.New("not found")
	// ErrExists means that a query is remembered under that name already.
	ErrExists = errors.New("exists already")
	// ErrExpired means that the event is older than the retention.
	ErrExpired = errors.New("past the retention")
	// ErrOverflow means that a sum is beyond the range of its type.
	ErrOverflow = errors.New("overflow")
	// ErrQueryLimit means that a query needs too much memory; see WithQueryMemoryLimit.
	ErrQueryLimit = errors.New("query is over a limit")
	// ErrNotDurable means that events are stored and visible, but the disk failed to
	// confirm them. Do not append them again: Sync makes them durable once it can.
	ErrNotDurable = errors.New("the events are stored, but might not survive a crash")
	// ErrDiskFull means that the disk has no room. A retry succeeds once it has.
	ErrDiskFull = errors.New("disk is full")
	// ErrReadOnly means that the store was opened with ReadOnly.
	ErrReadOnly = errors.New("event store is read-only")
	// ErrClosed means that Close was called.
	ErrClosed = errors.New("event store is closed")
	// ErrCorrupt matches every *CorruptionError.
	ErrCorrupt = binio.ErrCorrupt
)

// CorruptionError names the file and the offset of damage.
type CorruptionError = binio.CorruptionError

var errNoFolder = invalid("no folder given")

// markFull lets callers recognise a full disk without knowing the platform's errors.
func markFull(err error) error {
	if vfs.IsFull(err) && !errors.Is(err, ErrDiskFull) {
		return fmt.Errorf("%w: %w", ErrDiskFull, err)
	}
	return err
}

// classified is an error of one of the kinds above, in words of its own.
type classified struct {
	kind error
	text string
}

func (e *classified) Error() string { return e.text }
func (e *classified) Unwrap() error { return e.kind }

func errorf(kind error, format string, args ...any) error {
	return &classified{kind, fmt.Sprintf(format, args...)}
}

func invalid(format string, args ...any) error { return errorf(ErrInvalid, format, args...) }

// Refusal says why the event at an index of a batch was not stored.
type Refusal struct {
	Index int
	Err   error
}

// Retryable reports whether the store failed, and nothing is wrong with the event.
func (r Refusal) Retryable() bool {
	return !errors.Is(r.Err, ErrInvalid) && !errors.Is(r.Err, ErrNotFound) && !errors.Is(r.Err, ErrExpired)
}

// RefusedError lists every event of a batch that was not stored. The others were.
// errors.Is sees the reason of each.
type RefusedError struct {
	Stored  int
	Refused []Refusal // by ascending index
}

func (e *RefusedError) Error() string {
	if len(e.Refused) == 0 {
		return fmt.Sprintf("%d events stored and none refused", e.Stored)
	}
	first := e.Refused[0]
	if e.Stored == 0 && len(e.Refused) == 1 {
		return first.Err.Error()
	}
	return fmt.Sprintf("%d events stored and %d refused; the first, at index %d: %v", e.Stored, len(e.Refused), first.Index, first.Err)
}

// Unwrap returns the cause of each refusal.
func (e *RefusedError) Unwrap() []error {
	errs := make([]error, len(e.Refused))
	for i, r := range e.Refused {
		errs[i] = r.Err
	}
	return errs
}
