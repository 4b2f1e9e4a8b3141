package events

import (
	"errors"
	"fmt"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
)

// Errors that callers can act on, found with errors.Is.
var (
	ErrInvalid  = errors.New("invalid")             // a statement, schema, event or option
	ErrNotFound = errors.New("not found")           // an event type or a remembered query
	ErrExists   = errors.New("exists already")      // a remembered query, or the target of a snapshot
	ErrExpired  = errors.New("past the retention")  // an event
	ErrTooLarge = errors.New("result is too large") // more than Options.MaxRows, or a sum out of range
	ErrNoStore  = errors.New("no event store here") // and the options do not allow making one
	ErrReadOnly = errors.New("event store is read-only")
	ErrClosed   = errors.New("event store is closed")
	ErrLocked   = vfs.ErrLocked
	ErrCorrupt  = binio.ErrCorrupt // a *binio.CorruptionError has the file and the offset
	ErrVersion  = binio.ErrVersion
)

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

// RefusedError lists the events of a batch that were not stored. The others were.
type RefusedError struct {
	Stored  int
	Refused []Refusal // by ascending index
}

func (e *RefusedError) Error() string {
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
