package tsink

import (
	"cmp"
	"context"
	"errors"

	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/record"
	"github.com/tsink/tsink-go/tsink/internal/rollup"
)

// Delete hides, for good, the points in q.Range of the series that q matches, from reads and
// from rollups, and returns how many series had any. Later writes into the range are visible. It
// is as durable as a write, and works on a full disk; compaction frees the space.
//
// A query without a metric or a matcher is refused: to delete everything, match MetricLabel
// against ".+". So is one that fails with ErrSplitsBucket.
func (db *DB) Delete(ctx context.Context, q Query) (series int, err error) {
	d := record.Delete{Matchers: q.matchers()}
	d.Min, d.Max = q.Range.Bounds()
	if len(d.Matchers) == 0 {
		return 0, errs.Invalid("a delete needs a metric or a matcher")
	} else if q.Limit != 0 {
		return 0, errs.Invalid("a delete takes no limit")
	}
	lookup, err := db.index.Matching(d.Matchers)
	if err = cmp.Or(err, db.committer.Writable()); err != nil {
		return 0, err
	}
	// The count is taken first, so that writers are not held up by it. Where it would
	// need a segment that cannot be read, all that match count.
	var split error
	countErr := db.rollups.Read(ctx, q.request(lookup), func(v *rollup.View) error {
		live, err := v.Live(ctx)
		rolledUp, rollupErr := v.CheckDelete(ctx)
		if errors.Is(rollupErr, ErrSplitsBucket) {
			split, rollupErr = rollupErr, nil
		}
		if err = cmp.Or(err, rollupErr); err == nil {
			series = int(live.OrCardinality(rolledUp))
		}
		return err
	})
	if split != nil && !db.cfg.InexactDeletes {
		return 0, split
	}
	matched, err := db.committer.Delete(ctx, d, lookup)
	if err != nil || countErr != nil {
		return matched, err
	}
	return series, nil
}
