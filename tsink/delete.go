package tsink

import (
	"context"
	"errors"
	"fmt"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/record"
	"github.com/tsink/tsink-go/wal"
)

// Delete hides, for good, the points in q.Range of the series that q matches, and
// returns how many series had any. Later writes into the range are visible. It is as
// durable as a write; compaction frees the space. A query without a metric or a
// matcher is refused: to delete everything, match MetricLabel against ".+".
func (db *DB) Delete(ctx context.Context, q Query) (series int, err error) {
	matchers := q.matchers()
	if len(matchers) == 0 {
		return 0, fmt.Errorf("%w: a delete needs a metric or a matcher", ErrInvalid)
	}
	if q.Limit != 0 {
		return 0, fmt.Errorf("%w: a delete takes no limit", ErrInvalid)
	}
	match, err := db.matching(matchers)
	if err != nil {
		return 0, err
	}
	patience := patience{db: db}
	if err := db.admit(ctx, &patience, false); err != nil {
		return 0, err
	}
	// The count is taken first, so that writers are not held up by it. Where it would
	// need a segment that cannot be read, all that match count.
	live, countErr := db.liveSeries(ctx, q)
	for {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		matched, err := db.tryDelete(record.Delete{Matchers: matchers}, match, q.Range)
		switch {
		case errors.Is(err, wal.ErrFull):
			if err := db.admit(ctx, &patience, true); err != nil {
				return 0, err
			}
		case err != nil:
			return 0, db.logFailed(err)
		case countErr != nil:
			return matched, nil
		default:
			return int(live.GetCardinality()), nil
		}
	}
}

// tryDelete holds writers off, so that the series it matches are exactly those
// written before its place in the log.
func (db *DB) tryDelete(d record.Delete, match func() (*roaring64.Bitmap, error), r Range) (matched int, err error) {
	db.gate.Lock()
	defer db.gate.Unlock()
	if db.closed.Load() {
		return 0, ErrClosed
	}
	d.Min, d.Max = r.Bounds()
	if d.Series, err = match(); err != nil || d.Series.IsEmpty() || d.Min > d.Max {
		return 0, err
	}
	data := d.Encode()
	seq, err := db.log.Append(record.TypeDelete, data)
	if err != nil {
		return 0, err
	}
	g := db.buffers.active.Load()
	g.wrote(db.opts.clock, len(data))
	if _, err := db.log.Commit(seq); err != nil {
		db.fence.Done(seq)
		return 0, err
	}
	db.buffers.delete(g, &compaction.Tombstone{Series: d.Series, Min: d.Min, Max: d.Max, Seq: seq}, db.fence.Done)
	db.counters.deletes.Add(1)
	return int(d.Series.GetCardinality()), nil
}
