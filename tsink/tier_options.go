package tsink

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/tsink/tsink-go/tiering"
)

// Errors of tiering.
var (
	// ErrUnavailable means that the answer needs a segment in a bucket that does not give it.
	ErrUnavailable = tiering.ErrUnavailable
	// ErrSecondWriter means that the bucket belongs to another store, or to another copy
	// of this one; see TakeOver.
	ErrSecondWriter = tiering.ErrSecondWriter
)

// Tiering moves old segments to object storage. Only Bucket is required.
type Tiering struct {
	// Bucket holds the catalog, the mirror and the warm tier. It serves one store.
	Bucket tiering.Bucket
	// ColdBucket holds the cold tier. The default is Bucket.
	ColdBucket tiering.Bucket
	// WarmAfter and ColdAfter are the ages at which points move to those tiers. Zero is never.
	WarmAfter, ColdAfter time.Duration
	// Mirror keeps a copy of the hot segments in the bucket too, so that replicas, and a
	// node that takes over, have all that was flushed.
	Mirror bool
	// MirrorLag is how long a write may stay unflushed, and so out of the mirror. It needs
	// Mirror. The default is 5 minutes; a shorter WithFlushAge wins.
	MirrorLag time.Duration
	// CacheBytes bounds the memory for fetched ranges. The default is 64 MiB.
	CacheBytes int64
	// Timeout bounds a request with its retries. The default is 10 seconds.
	Timeout time.Duration
	// Grace is how long replaced objects are kept for replicas. The default is 15 minutes.
	Grace time.Duration
	// Interval is how often a writer looks for changes to publish, and a replica for a
	// new catalog. The default is 5 seconds.
	Interval time.Duration
}

// WithTiering turns tiering on. A store that has segments in a bucket still opens without
// it, and fails the queries that need them.
func WithTiering(t Tiering) Option {
	return func(o *options) { o.tiering, o.err = t, errors.Join(o.err, t.check()) }
}

func (t Tiering) check() error {
	switch {
	case t.Bucket == nil:
		return fmt.Errorf("%w: tiering needs a bucket", ErrInvalid)
	case min(t.WarmAfter, t.ColdAfter, t.MirrorLag, t.Timeout, t.Grace, t.Interval) < 0 || t.CacheBytes < 0:
		return fmt.Errorf("%w: a time or size of tiering is negative", ErrInvalid)
	case t.MirrorLag > 0 && !t.Mirror:
		return fmt.Errorf("%w: MirrorLag needs Mirror", ErrInvalid)
	case t.ColdAfter > 0 && t.ColdAfter <= t.WarmAfter:
		return fmt.Errorf("%w: the age of the cold tier, %s, must be past that of the warm one, %s", ErrInvalid, t.ColdAfter, t.WarmAfter)
	}
	return nil
}

func (t Tiering) limitFlushAge(age time.Duration) time.Duration {
	if !t.Mirror {
		return age
	}
	return min(age, cmp.Or(t.MirrorLag, 5*time.Minute))
}

// TierStats describes the tiers, and counts the traffic with the buckets.
type TierStats struct {
	Hot  Volume `json:"hot"` // on a replica, the mirror
	Warm Volume `json:"warm"`
	Cold Volume `json:"cold"`
	tiering.Stats
	Moves    int64 `json:"moves"`
	Rewrites int64 `json:"rewrites"`
	// Segments in a bucket that queries may have needed, and that they passed over.
	SegmentsRead    int64 `json:"segments_read"`
	SegmentsSkipped int64 `json:"segments_skipped"`
}
