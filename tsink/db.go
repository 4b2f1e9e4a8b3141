package tsink

import (
	"context"
	"errors"
	"io"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/fence"
	"github.com/tsink/tsink-go/wal"
)

// Store is what code that only writes and queries needs. A *DB is one.
type Store interface {
	Precision() Precision
	InsertWithResult(ctx context.Context, rows []Row) (Result, error)
	Delete(ctx context.Context, q Query) (series int, err error)
	Select(ctx context.Context, q Query) iter.Seq2[*Series, error]
	SelectParallel(ctx context.Context, q Query, visit func(*Series) error) error
	Series(ctx context.Context, q Query) iter.Seq2[Identity, error]
	LabelNames(ctx context.Context, q Query) ([]string, error)
	LabelValues(ctx context.Context, name string, q Query) ([]string, error)
}

var _ Store = (*DB)(nil)

// DB is an open store. It is safe for concurrent use.
type DB struct {
	// Fixed by Open.
	dir       string
	opts      options
	file      storeFile
	retention retention
	locks     []io.Closer
	cache     *blockfile.Cache
	registry  *registry.Registry
	tree      *compaction.Tree
	log       *wal.Log
	fence     *fence.Fence
	recovery  recovery

	// Locks are taken in this order: tiers.mu, compactor.mu, flusher.mu, gate, buffers.mu.
	tiers     tiers
	compactor compactor
	flusher   flusher
	// gate is shared by writes from the moment they name their series until they are
	// in the buffer. Swapping the buffer, a delete and Close take it alone.
	gate    sync.RWMutex
	buffers buffers

	admission admission
	workers   workers
	counters  counters
	writers   sync.Pool // of *writer
	scanners  sync.Pool // of *scanner

	closed    atomic.Bool
	closeOnce sync.Once
}

// Precision returns the unit of the store's timestamps.
func (db *DB) Precision() Precision { return db.file.precision }

// Sync makes every write that has returned durable, whatever the sync mode.
func (db *DB) Sync(ctx context.Context) error {
	if err := db.writable(); err != nil {
		return err
	}
	// Where the log cannot vouch for the writes, a flush does.
	if db.opts.sync == NoLog || db.log.Sync() != nil {
		return db.Flush(ctx)
	}
	return nil
}

// Close waits for the writes under way, flushes, does a little pending compaction
// and releases the folder. Queries under way end with ErrClosed. If the flush fails,
// the log still holds the writes. Further calls do nothing.
func (db *DB) Close() (err error) {
	db.closeOnce.Do(func() {
		db.gate.Lock()
		db.closed.Store(true)
		db.gate.Unlock()
		db.tiers.close()
		db.workers.stop()
		db.admission.wake()

		db.tiers.mu.Lock()
		defer db.tiers.mu.Unlock()
		db.compactor.mu.Lock()
		defer db.compactor.mu.Unlock()
		if !db.opts.readOnly {
			if err = db.flush(context.Background(), true); err == nil {
				db.compactAtClose()
			}
		}
		db.flusher.mu.Lock()
		defer db.flusher.mu.Unlock()
		err = errors.Join(err, db.release())
	})
	return markFull(err)
}

// release frees whatever Open has got so far.
func (db *DB) release() error {
	var errs []error
	if db.log != nil {
		errs = append(errs, db.log.Close())
	}
	if db.tree != nil {
		db.buffers.close(db.tree)
	}
	if db.registry != nil {
		errs = append(errs, db.registry.Close())
	}
	for _, l := range db.locks {
		errs = append(errs, l.Close())
	}
	return errors.Join(errs...)
}

// orClosed returns ErrClosed for the error of a call that Close has pulled its files from under.
func (db *DB) orClosed(err error) error {
	if err != nil && db.closed.Load() {
		return ErrClosed
	}
	return err
}

func (db *DB) writable() error {
	switch {
	case db.closed.Load():
		return ErrClosed
	case db.opts.readOnly:
		return ErrReadOnly
	}
	return nil
}
