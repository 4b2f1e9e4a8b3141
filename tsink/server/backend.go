package server

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/tsink/tsink-go/tsink"
)

// Admin is a store that can be looked after through the admin routes.
type Admin interface {
	Snapshot(ctx context.Context, dest string) error
	Compact(ctx context.Context) error
	Verify(ctx context.Context) (tsink.VerifyReport, error)
}

// Monitor is a store that reports on itself, for /metrics, /ready and the status routes.
type Monitor interface {
	Stats() tsink.Stats
	Health() error
}

// Rollups is a store that keeps rollup policies.
type Rollups interface {
	AddRollup(ctx context.Context, policy tsink.Rollup) error
	DropRollup(ctx context.Context, name string) error
	Rollups() []tsink.Rollup
}

// Aggregator is a store that reduces points itself, for /api/v1/aggregate.
type Aggregator interface {
	Aggregate(ctx context.Context, q tsink.Query, a tsink.Aggregation) iter.Seq2[*tsink.Series, error]
}

var _ interface {
	Rollups
	Aggregator
	Admin
	Monitor
} = (*tsink.DB)(nil)

// able returns store as a T, or an error that says what it cannot do.
func able[T any](store tsink.Store, to string) (T, error) {
	t, ok := store.(T)
	if !ok {
		return t, fmt.Errorf("%w: this store cannot %s", errors.ErrUnsupported, to)
	}
	return t, nil
}
