package promql

import (
	"context"
	"errors"

	prom "github.com/prometheus/prometheus/promql"

	"github.com/tsink/tsink-go/tsink"
)

// The causes of a failed query, for errors.Is. A cancelled query's error is
// context.Canceled, and the store's errors pass through.
var (
	// ErrParse means that the expression, the times or the step are not valid. It is
	// also a tsink.ErrInvalid.
	ErrParse error = &classified{errors.New("invalid query"), []error{tsink.ErrInvalid}}
	// ErrTimeout means that Options.Timeout or the context's deadline has passed.
	ErrTimeout = errors.New("query timed out")
	// ErrTooManySamples means that the query needs more than Options.MaxSamples, or more
	// memory or work of another kind than a query may have.
	ErrTooManySamples = errors.New("query needs too many samples")
)

// classified adds causes to an error and keeps its text, which clients of Prometheus know.
type classified struct {
	error
	causes []error
}

func (c *classified) Unwrap() []error { return append([]error{c.error}, c.causes...) }

func because(err error, causes ...error) error { return &classified{err, causes} }

// classify gives the same error whether the store or either evaluator met the cause.
func classify(err error) error {
	const stage = "query execution"
	switch {
	case is[prom.ErrTooManySamples](err):
		return because(err, ErrTooManySamples)
	case is[prom.ErrQueryTimeout](err), errors.Is(err, context.DeadlineExceeded):
		return because(prom.ErrQueryTimeout(stage), ErrTimeout, context.DeadlineExceeded)
	case is[prom.ErrQueryCanceled](err), errors.Is(err, context.Canceled):
		return because(prom.ErrQueryCanceled(stage), context.Canceled)
	}
	return err
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}
