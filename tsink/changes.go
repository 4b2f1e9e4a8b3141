package tsink

import (
	"context"
	"iter"

	"github.com/tsink/tsink-go/tsink/internal/commit"
)

// Feed says which changes to read.
type Feed struct {
	// After is the sequence of the last change that the reader has; 0 is before the first.
	// Stats gives the least that is still possible, and the present one.
	After uint64
	// Follow waits for more at the end, until the context ends or the store is closed.
	Follow bool
}

// Change is one committed write or delete. The caller may keep it, but must not change
// the labels, which changes share.
type Change struct {
	Sequence uint64
	Rows     []Row  // the rows of a write that were stored
	Delete   *Query // or the matchers and range of a delete
}

// Changes streams writes and deletes in the order in which they took effect, from the log.
// Expiry is no change. A flush trims the log unless WithLogRetention keeps it; a position
// that is gone, at the start or because the reader fell behind, is ErrTrimmed.
func (db *DB) Changes(ctx context.Context, feed Feed) iter.Seq2[Change, error] {
	return stream(func(visit func(Change) error) error {
		if db.committer.Closed() {
			return ErrClosed
		}
		return db.committer.Log.Changes(ctx, feed.After, feed.Follow, func(c *commit.Change) error {
			if d := c.Delete; d != nil {
				return visit(Change{Sequence: c.Seq, Delete: &Query{Matchers: d.Matchers, Range: Inclusive(d.Min, d.Max)}})
			}
			rows := make([]Row, len(c.Series))
			for i, id := range c.Series {
				rows[i].Metric, rows[i].Labels = id.Metric, id.Labels
				rows[i].Timestamp, rows[i].Value.raw = c.Point(i)
			}
			return visit(Change{Sequence: c.Seq, Rows: rows})
		})
	})
}
