package promql

import (
	"context"
	"sync/atomic"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/internal/rolledup"
)

// rollupWatcher notes whether a query reads a range of which only rollups remain, since PromQL
// reads raw points alone.
type rollupWatcher struct {
	tsink.Store
	found atomic.Bool
}

// SelectParallel is the first read of every selector, on either path.
func (w *rollupWatcher) SelectParallel(ctx context.Context, q tsink.Query, visit func(*tsink.Series) error) error {
	if !w.found.Load() && rolledup.Exists(ctx, w.Store, q) {
		w.found.Store(true)
	}
	return w.Store.SelectParallel(ctx, q, visit)
}
