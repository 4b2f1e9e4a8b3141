// Package rolledup finds, in any store, the history that only its rollups still hold.
//
// The modules above the engine call it, perhaps from an older release, so its functions must
// keep their signatures.
package rolledup

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// Warning is for an answer made of raw points, when Exists is true of its query.
const Warning = "raw points in this range have expired, and the history that only rollups still hold is left out"

var errUnsupported = fmt.Errorf("%w: this store cannot list its rollups' buckets", errors.ErrUnsupported)

// Select is the store's SelectRollups. It costs nothing if the store has no rollups, and
// fails with errors.ErrUnsupported if it may have some and lacks the method.
func Select(ctx context.Context, store tsink.Store, q tsink.Query) iter.Seq2[*tsink.Series, error] {
	if s, ok := store.(interface{ Rollups() []tsink.Rollup }); ok && len(s.Rollups()) == 0 {
		return func(func(*tsink.Series, error) bool) {}
	}
	if s, ok := store.(interface {
		SelectRollups(context.Context, tsink.Query) iter.Seq2[*tsink.Series, error]
	}); ok {
		return s.SelectRollups(ctx, q)
	}
	return func(yield func(*tsink.Series, error) bool) { yield(nil, errUnsupported) }
}

// Exists reports whether rollups are known to hold history that Select leaves out of q. A
// rollup that cannot be read is no reason to fail a read of raw points; Health reports it.
func Exists(ctx context.Context, store tsink.Store, q tsink.Query) bool {
	q.Limit, q.Sorted, q.Descending = 1, false, false
	for _, err := range Select(ctx, store, q) {
		return err == nil
	}
	return false
}

// Inexact describes the mark of a series whose Inexact is set.
func Inexact(s *tsink.Series, p tsink.Precision) string {
	first, last := s.Inexact.Bounds()
	at := func(t int64) string { return p.Time(t).UTC().Format(time.RFC3339Nano) }
	return fmt.Sprintf("%s is inexact from %s to %s: raw points have expired there, and no rollup has the exact answer",
		s.Identity, at(first), at(last))
}
