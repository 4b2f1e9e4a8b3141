package tsink

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/registry"
)

// Errors of Open.
var (
	// ErrLocked means that the folder is open elsewhere, in this process or another.
	ErrLocked = vfs.ErrLocked
	// ErrNotStore means that the folder holds something else. It is left untouched.
	ErrNotStore = errors.New("not a tsink store")
	// ErrNoStore means that there is no store, and the options forbid making one.
	ErrNoStore = errors.New("no store")
	// ErrVersion means that a newer release wrote the store.
	ErrVersion = binio.ErrVersion
	// ErrPrecision means that the store has another precision than the one asked for.
	ErrPrecision = errors.New("wrong precision")
)

// Reasons for which a row is refused.
var (
	// ErrInvalid marks a malformed row, query or option, or one past a limit.
	ErrInvalid = registry.ErrInvalid
	// ErrType means that the series holds values of another type.
	ErrType = errors.New("wrong value type")
	// ErrFuture means that the point is too far ahead; see WithFutureLimit.
	ErrFuture = errors.New("timestamp too far in the future")
	// ErrExpired means that the point is older than its series' retention.
	ErrExpired = errors.New("timestamp older than the retention")
	// ErrSeriesLimit means that the row would create a series past WithSeriesLimit.
	ErrSeriesLimit = registry.ErrSeriesLimit
	// ErrOverflow means that a time or a sum does not fit 64 bits.
	ErrOverflow = errors.New("overflow")
)

// Errors of a whole call.
var (
	// ErrCorrupt matches every *CorruptionError.
	ErrCorrupt = binio.ErrCorrupt
	// ErrQuarantined means that the answer needs a damaged segment; see Repair.
	ErrQuarantined = errors.New("segment is quarantined")
	// ErrClosed means that Close was called.
	ErrClosed = errors.New("store is closed")
	// ErrReadOnly means that the store was opened with ReadOnly.
	ErrReadOnly = errors.New("store is read-only")
	// ErrOverloaded means that a write found no room within the write time-out.
	// Nothing was stored, and a retry can succeed.
	ErrOverloaded = errors.New("store is overloaded")
	// ErrQueryLimit means that a query matches too many series or needs too much memory.
	ErrQueryLimit = errors.New("query is over a limit")
	// ErrTrimmed means that the log no longer has the changes asked for.
	ErrTrimmed = errors.New("changes are trimmed")
	// ErrDiskFull means that the disk has no room. A retry succeeds once it has.
	ErrDiskFull = errors.New("disk is full")
	// ErrUnhealthy means that background work is failing; the error says why.
	ErrUnhealthy = errors.New("store is unhealthy")
)

// CorruptionError names the file and the offset of damage.
type CorruptionError = binio.CorruptionError

// Refusal is one row that was not stored.
type Refusal struct {
	Index int // position in the call's rows
	Err   error
}

// RefusedError lists the rows of a write that were refused. The other rows are
// stored. errors.Is sees the reason of each row.
type RefusedError struct {
	Stored  int
	Refused []Refusal
}

func (e *RefusedError) Error() string {
	const shown = 5
	var b strings.Builder
	fmt.Fprintf(&b, "%d of %d rows refused", len(e.Refused), len(e.Refused)+e.Stored)
	for _, r := range e.Refused[:min(len(e.Refused), shown)] {
		fmt.Fprintf(&b, "; row %d: %v", r.Index, r.Err)
	}
	if len(e.Refused) > shown {
		fmt.Fprintf(&b, "; and %d more", len(e.Refused)-shown)
	}
	return b.String()
}

// Unwrap returns the reason of each refused row.
func (e *RefusedError) Unwrap() []error {
	errs := make([]error, len(e.Refused))
	for i, r := range e.Refused {
		errs[i] = r.Err
	}
	return errs
}

// markFull lets callers recognise a full disk without knowing the platform's errors.
func markFull(err error) error {
	if vfs.IsFull(err) && !errors.Is(err, ErrDiskFull) {
		return fmt.Errorf("%w: %w", ErrDiskFull, err)
	}
	return err
}
