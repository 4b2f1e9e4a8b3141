package tsink

import (
	"context"
	"errors"

	"github.com/tsink/tsink-go/tsink/internal/record"
	"github.com/tsink/tsink-go/wal"
)

// write is the path of every batch: wait for room, let fill collect the points, log
// them, and put them in the buffer. fill runs again if the log was full.
func (db *DB) write(ctx context.Context, fill func(*writer)) (result Result, err error) {
	patience := patience{db: db}
	for logFull := false; ; logFull = true {
		if err := db.admit(ctx, &patience, logFull); err != nil {
			return Result{}, err
		}
		if result, err = db.tryWrite(ctx, &patience, fill); !errors.Is(err, wal.ErrFull) {
			return result, err
		}
	}
}

func (db *DB) tryWrite(ctx context.Context, patience *patience, fill func(*writer)) (Result, error) {
	db.gate.RLock()
	defer db.gate.RUnlock()
	if db.closed.Load() {
		return Result{}, ErrClosed
	}
	g := db.buffers.active.Load()
	w := db.newWriter(g.epoch)
	defer w.release()

	seq, size, err := db.logBatch(ctx, patience, w, fill)
	if err != nil {
		return Result{}, db.logFailed(err)
	} else if seq == 0 {
		return w.result(0, true)
	}
	g.wrote(db.opts.clock, size)
	durable, err := db.log.Commit(seq)
	if err != nil {
		db.fence.Done(seq)
		return Result{}, db.logFailed(err)
	}
	w.committed()
	g.buf.Append(seq, &w.batch)
	db.fence.Done(seq)

	db.counters.written.Add(int64(len(w.batch.Points)))
	if db.full(g) {
		db.workers.flush.nudge()
	}
	return w.result(seq, durable)
}

func (db *DB) logBatch(ctx context.Context, patience *patience, w *writer, fill func(*writer)) (seq uint64, size int, err error) {
	data, err := db.prepare(ctx, patience, w, fill)
	if err != nil || len(w.batch.Points) == 0 {
		return 0, 0, err
	}
	seq, err = db.log.Append(record.TypeBatch, data)
	return seq, len(data), err
}

// prepare does the part of a write that needs a permit. Waiting for the log does not, or few
// writers could share a sync.
func (db *DB) prepare(ctx context.Context, patience *patience, w *writer, fill func(*writer)) ([]byte, error) {
	if err := db.admission.enter(ctx, patience); err != nil {
		return nil, err
	}
	defer db.admission.leave()
	if fill(w); w.err != nil || len(w.batch.Points) == 0 {
		return nil, w.err
	}
	return w.record(), nil
}

// logFailed prepares an error of the log for the caller. On a full disk, expiry may help.
func (db *DB) logFailed(err error) error {
	if err = markFull(err); errors.Is(err, ErrDiskFull) {
		db.workers.compact.nudge()
	}
	return err
}
