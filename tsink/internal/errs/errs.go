// Package errs holds the errors that the engine's packages share. Package tsink exports and
// describes them.
package errs

import (
	"errors"
	"fmt"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/registry"
)

// The errors.
var (
	ErrInvalid      = registry.ErrInvalid
	ErrCorrupt      = binio.ErrCorrupt
	ErrNotStore     = errors.New("not a tsink store")
	ErrNoStore      = errors.New("no store")
	ErrPrecision    = errors.New("wrong precision")
	ErrType         = errors.New("wrong value type")
	ErrFuture       = errors.New("timestamp too far in the future")
	ErrExpired      = errors.New("timestamp older than the retention")
	ErrOverflow     = errors.New("overflow")
	ErrQuarantined  = errors.New("segment is quarantined")
	ErrClosed       = errors.New("store is closed")
	ErrReadOnly     = errors.New("store is read-only")
	ErrOverloaded   = errors.New("store is overloaded")
	ErrQueryLimit   = errors.New("query is over a limit")
	ErrTrimmed      = errors.New("changes are trimmed")
	ErrDiskFull     = errors.New("disk is full")
	ErrUnhealthy    = errors.New("store is unhealthy")
	ErrDataLost     = errors.New("data was lost")
	ErrSplitsBucket = errors.New("the range splits a rollup's bucket")
	// ErrStopped is how a visitor ends a read early. It never reaches a caller.
	ErrStopped = errors.New("the caller has stopped")
)

// Invalid returns an ErrInvalid with a reason.
func Invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrInvalid, fmt.Errorf(format, args...))
}

// MarkFull lets callers recognise a full disk without knowing the platform's errors.
func MarkFull(err error) error {
	if vfs.IsFull(err) && !errors.Is(err, ErrDiskFull) {
		return fmt.Errorf("%w: %w", ErrDiskFull, err)
	}
	return err
}

// Quarantined marks damage that was met in a segment.
func Quarantined(err error) error {
	if err == nil || !errors.Is(err, ErrCorrupt) || errors.Is(err, ErrQuarantined) {
		return err
	}
	return fmt.Errorf("%w: %w; `tsink repair` salvages what is left", ErrQuarantined, err)
}
