package maintenance

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"golang.org/x/sync/semaphore"

	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/rollup"
	"github.com/tsink/tsink-go/tsink/internal/scan"
)

// reclaimer frees what series without points still take, when a write is refused for it.
type reclaimer struct {
	*Runner

	working *semaphore.Weighted
	mu      sync.Mutex // for what follows
	// What was found at the last look, which holds until a delete, an expiry or some time has passed.
	changes int64
	at      time.Time
	counted bool
	typed   map[uint64]bool // series that have points, and so a type
}

// Worth implements commit.Reclaimer.
func (r *reclaimer) Worth(limited bool, mistyped []uint64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	now, changes := r.Config.Clock(), r.Committer.Counters.Deletes.Load()+r.Expirer.Cuts.Load()
	aging := r.Expirer.Policy.Rules().Shortest()
	if changes != r.changes || r.typed == nil || aging > 0 && now.Sub(r.at).Abs() >= min(max(aging/32, time.Second), time.Minute) {
		r.changes, r.at, r.counted, r.typed = changes, now, false, make(map[uint64]bool)
	}
	return limited && !r.counted || slices.ContainsFunc(mistyped, func(id uint64) bool { return !r.typed[id] })
}

// Reclaim implements commit.Reclaimer. If it fails, the rows are refused as they were.
func (r *reclaimer) Reclaim(ctx context.Context, limited bool, mistyped []uint64) {
	waiting, cancel := context.WithTimeout(ctx, r.Config.WriteTimeout)
	defer cancel()
	if !r.working.TryAcquire(1) && r.working.Acquire(waiting, 1) != nil {
		return
	}
	defer r.working.Release(1)
	var err error
	if r.Worth(false, mistyped) {
		err = r.retype(waiting, roaring64.BitmapOf(mistyped...))
	}
	if r.Worth(limited, nil) {
		err = errors.Join(err, r.recount(ctx))
	}
	if err != nil {
		r.Config.Logger.Warn("cannot tell which series have no points", "error", err)
	}
}

// empty returns those of some series that have neither points nor buckets: that reads see, or with
// expired none that may yet come back either.
func (r *reclaimer) empty(ctx context.Context, series index.Lookup, expired bool) (empty *roaring64.Bitmap, err error) {
	request := scan.Request{Series: series, First: math.MinInt64, Last: math.MaxInt64, Internal: true, Expired: expired}
	err = r.Rollups.Read(ctx, request, func(v *rollup.View) error {
		live, err := v.Live(ctx)
		if err != nil {
			return err
		}
		v.IDs.AndNot(live)
		if live, err = v.WithBuckets(ctx, expired); err == nil {
			empty = roaring64.AndNot(v.IDs, live)
		}
		return err
	})
	return empty, err
}

// recount takes the series without points off the limits.
func (r *reclaimer) recount(ctx context.Context) error {
	r.mu.Lock()
	r.counted = true
	r.mu.Unlock()
	r.Committer.BetweenWrites(r.Index.Limiter.BeginRecount)
	empty, err := r.empty(ctx, r.Index.All, false)
	r.Index.Limiter.EndRecount(empty)
	return err
}

// retype takes those of some series that have no points out of the index, so that their next write
// sets a type anew. No segment may hold them by then, so it rewrites those that do.
func (r *reclaimer) retype(ctx context.Context, ids *roaring64.Bitmap) error {
	r.mu.Lock()
	typed := r.typed // a delete during the look replaces it, and so discards what the look finds
	r.mu.Unlock()
	lookup := func() (*roaring64.Bitmap, error) { return ids.Clone(), nil }
	empty, err := r.empty(ctx, lookup, true)
	if err == nil && !empty.IsEmpty() { // their first points may have been on their way
		r.Committer.AfterWrites()
		empty, err = r.empty(ctx, lookup, true)
	}
	if err != nil {
		return err
	}
	r.mu.Lock()
	for id := range roaring64.Values(roaring64.AndNot(ids, empty)) {
		typed[id] = true
	}
	r.mu.Unlock()
	if empty.IsEmpty() {
		return nil
	}
	return r.Exclusive(ctx, func(ctx context.Context) error {
		// A reader or a bucket may hold them through many writes, which must not each flush.
		var err error
		if slices.ContainsFunc(empty.ToArray(), r.Table.Unflushed) {
			err = r.Committer.Flusher.Flush(ctx)
		}
		if err == nil {
			err = cmp.Or(r.rollUp(ctx, nil), r.purge(ctx, empty), r.Index.DropEmpty(true))
		}
		empty.AndNot(r.Index.Stored())
		if err != nil || empty.IsEmpty() {
			return err
		}
		return r.Committer.Flusher.BetweenFlushes(ctx, func() error {
			r.Committer.BetweenWrites(func() {
				empty.AndNot(r.Index.Stored())
				r.Index.Forget(roaring64.BitmapOf(slices.DeleteFunc(empty.ToArray(), r.Table.MayHold)...))
			})
			return nil
		})
	})
}
