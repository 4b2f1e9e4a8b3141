package tsink

import "context"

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
	return db.write(ctx, func(w *writer) {
		for i := range rows {
			r := &rows[i]
			w.row(i, r.Metric, r.Labels, r.Timestamp, &r.Value)
		}
	})
}
