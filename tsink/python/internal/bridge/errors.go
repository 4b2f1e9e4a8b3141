package bridge

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/promql"
)

var errMemory = errors.New("no memory for the answer; read it in pages")

// classes gives the exception for each cause. The first that matches applies.
var classes = []struct {
	cause error
	class string
}{
	{tsink.ErrClosed, "ClosedError"},
	{tsink.ErrLocked, "LockedError"},
	{tsink.ErrNoStore, "NoStoreError"},
	{tsink.ErrNotStore, "NotStoreError"},
	{tsink.ErrVersion, "VersionError"},
	{tsink.ErrPrecision, "PrecisionError"},
	{tsink.ErrReadOnly, "ReadOnlyError"},
	{tsink.ErrDiskFull, "DiskFullError"},
	{tsink.ErrOverloaded, "OverloadedError"},
	{tsink.ErrUnhealthy, "UnhealthyError"},
	{tsink.ErrUnavailable, "UnavailableError"},
	{tsink.ErrQuarantined, "CorruptionError"},
	{tsink.ErrCorrupt, "CorruptionError"},
	{tsink.ErrDataLost, "CorruptionError"},
	{tsink.ErrType, "ValueTypeError"},
	{tsink.ErrFuture, "FutureError"},
	{tsink.ErrExpired, "ExpiredError"},
	{tsink.ErrOverflow, "OutOfRangeError"},
	{tsink.ErrSeriesLimit, "LimitError"},
	{tsink.ErrQueryLimit, "LimitError"},
	{promql.ErrTooManySamples, "LimitError"},
	{errMemory, "LimitError"},
	{promql.ErrTimeout, "QueryTimeoutError"},
	{context.Canceled, "CancelledError"},
	{promql.ErrParse, "InvalidError"},
	{tsink.ErrInvalid, "InvalidError"},
}

// failure is an error as Python gets it.
type failure struct {
	Class      string         `json:"class"`
	Message    string         `json:"message"`
	Attributes map[string]any `json:"attributes"`
}

func describe(err error) failure {
	f := failure{"Error", err.Error(), map[string]any{}}
	if damage, ok := errors.AsType[*tsink.CorruptionError](err); ok {
		f.Attributes["file"], f.Attributes["offset"] = damage.File, damage.Offset
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		f.Class, f.Attributes["errno"] = "StorageError", int(errno)
	} else if errors.As(err, new(*fs.PathError)) {
		f.Class = "StorageError"
	}
	for _, c := range classes {
		if errors.Is(err, c.cause) {
			f.Class = c.class
			break
		}
	}
	return f
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", tsink.ErrInvalid, fmt.Sprintf(format, args...))
}
