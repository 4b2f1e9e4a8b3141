package tsink

import (
	"context"

	"github.com/tsink/tsink-go/tsink/internal/commit"
)

// Row is one point with the name of its series.
type Row struct {
	Metric    string
	Labels    Labels
	Timestamp int64 // in the store's precision
	Value     Value
}

// Result says what a write did.
type Result struct {
	Stored  int
	Refused []Refusal
	// Durable means that the stored rows would survive a power cut now.
	Durable bool
	// Sequence is the write's place among all writes and deletes; 0 if it stored nothing.
	Sequence uint64
}

// Insert stores rows as one batch: they become visible together and survive a crash
// together. If some are refused it stores the others and returns a *RefusedError.
//
// After any other error no row is visible. If the log could not be synced, the batch
// may still be there after a crash; writing it again is always safe.
func (db *DB) Insert(ctx context.Context, rows []Row) error {
	_, err := db.InsertWithResult(ctx, rows)
	return err
}

// InsertWithResult is Insert, and also says what was stored and whether it is durable.
func (db *DB) InsertWithResult(ctx context.Context, rows []Row) (Result, error) {
	return write(ctx, db.committer, func(b *commit.Batch) {
		for i := range rows {
			if i%warmRows == 0 {
				b.Warmed += warm(rows[i:min(i+warmRows, len(rows))])
			}
			r := &rows[i]
			b.Row(i, r.Metric, r.Labels, r.Timestamp, &r.Value.raw)
		}
	})
}

func write(ctx context.Context, c *commit.Committer, fill func(*commit.Batch)) (Result, error) {
	done, err := c.Write(ctx, fill)
	result := Result{Stored: done.Stored, Durable: done.Durable, Sequence: done.Sequence}
	for _, r := range done.Refused {
		result.Refused = append(result.Refused, Refusal(r))
	}
	if len(result.Refused) > 0 {
		return result, &RefusedError{Stored: result.Stored, Refused: result.Refused}
	}
	return result, err
}

const warmRows = 32

// warm reads the first byte of each string of some rows. The strings are seldom cached, and
// here the processor waits for many at once, which it cannot while it compares them.
func warm(rows []Row) (sum byte) {
	first := func(s string) byte {
		if s == "" {
			return 0
		}
		return s[0]
	}
	for i := range rows {
		if labels := rows[i].Labels; len(labels) > 0 {
			sum += byte(len(labels[0].Name) + len(labels[len(labels)/2].Value) + len(labels[len(labels)-1].Value))
		}
	}
	for i := range rows {
		sum += first(rows[i].Metric)
		for _, l := range rows[i].Labels {
			sum += first(l.Name) + first(l.Value)
		}
	}
	return sum
}
