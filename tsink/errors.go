package tsink

import (
	"fmt"
	"strings"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/errs"
)

// Errors of Open.
var (
	// ErrLocked means that the folder is open elsewhere, in this process or another.
	ErrLocked = vfs.ErrLocked
	// ErrNotStore means that the folder holds something else. It is left untouched.
	ErrNotStore = errs.ErrNotStore
	// ErrNoStore means that there is no store, and the options forbid making one.
	ErrNoStore = errs.ErrNoStore
	// ErrVersion means that a newer release wrote the store.
	ErrVersion = binio.ErrVersion
	// ErrPrecision means that the store has another precision than the one asked for.
	ErrPrecision = errs.ErrPrecision
)

// Reasons for which a row is refused.
var (
	// ErrInvalid marks a malformed row, query or option, or one past a limit.
	ErrInvalid = registry.ErrInvalid
	// ErrType means that the series holds values of another type.
	ErrType = errs.ErrType
	// ErrFuture means that the point is too far ahead; see WithFutureLimit.
	ErrFuture = errs.ErrFuture
	// ErrExpired means that the point is older than its series' retention.
	ErrExpired = errs.ErrExpired
	// ErrSeriesLimit means that the row is of a series past WithSeriesLimit or WithActiveSeriesLimit.
	ErrSeriesLimit = registry.ErrSeriesLimit
	// ErrOverflow means that a time or a sum does not fit 64 bits.
	ErrOverflow = errs.ErrOverflow
)

// Errors of a whole call.
var (
	// ErrCorrupt matches every *CorruptionError.
	ErrCorrupt = binio.ErrCorrupt
	// ErrQuarantined means that the answer needs a damaged segment; see Repair.
	ErrQuarantined = errs.ErrQuarantined
	// ErrClosed means that Close was called.
	ErrClosed = errs.ErrClosed
	// ErrReadOnly means that the store was opened with ReadOnly.
	ErrReadOnly = errs.ErrReadOnly
	// ErrOverloaded means that a write found no room within the write time-out.
	// Nothing was stored, and a retry can succeed.
	ErrOverloaded = errs.ErrOverloaded
	// ErrQueryLimit means that a query matches too many series or needs too much memory.
	ErrQueryLimit = errs.ErrQueryLimit
	// ErrTrimmed means that the log no longer has the changes asked for.
	ErrTrimmed = errs.ErrTrimmed
	// ErrDiskFull means that the disk, or the disk limit, has no room. A retry succeeds once it has.
	ErrDiskFull = errs.ErrDiskFull
	// ErrDataLost means that Open had to salvage the store; Stats lists what is gone.
	ErrDataLost = errs.ErrDataLost
	// ErrSplitsBucket means that a delete covers a part of a rollup's bucket whose raw points have
	// expired, so the rest of it cannot be known. Such an error is also ErrInvalid.
	ErrSplitsBucket = errs.ErrSplitsBucket
	// ErrUnhealthy means that background work is failing; the error says why.
	ErrUnhealthy = errs.ErrUnhealthy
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
	reasons := make([]error, len(e.Refused))
	for i, r := range e.Refused {
		reasons[i] = r.Err
	}
	return reasons
}
