package events

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/wal"
)

// Store is an open event store. Its locks are taken in the order they are declared,
// after that of a remembered result.
type Store struct {
	dir    string
	id     uint64
	opts   options
	lock   io.Closer
	cache  *blockfile.Cache
	shards []*shard

	results sync.Map // name to *result

	mergeMu sync.Mutex // one merge or expiry at a time
	flushMu sync.Mutex // one flush at a time

	// writeMu makes the order of arrival, of each log and of each memory table one.
	writeMu sync.Mutex
	closing bool

	commitMu       sync.Mutex
	manifestSynced bool    // the manifest on disk is known to be the one in memory
	orphans        []*file // named only by a manifest that may or may not have been written

	// mu makes a view consistent. These fields change under it, as do the shards' tables.
	mu        sync.Mutex
	state     atomic.Pointer[state]
	lastEvent atomic.Uint64
	closed    atomic.Bool

	lastFile       atomic.Uint64
	retention      atomic.Int64          // a time.Duration
	maintenanceErr atomic.Pointer[error] // of the last round of maintenance

	wake    chan struct{}
	stop    context.CancelFunc
	workers sync.WaitGroup
	once    sync.Once
}

// shard holds the events of the contexts that hash to it.
type shard struct {
	log    *wal.Log
	active *memtable
	queue  []*memtable // swapped out and waiting for a flush, oldest first
}

func (m *manifest) shardOf(context string) int {
	return int(xxhash.Sum64String(context) % uint64(len(m.Flushed)))
}

func (s *Store) writable() error {
	if s.closed.Load() {
		return ErrClosed
	} else if s.opts.readOnly {
		return ErrReadOnly
	}
	return nil
}

// Close flushes and releases the folder. If the flush fails, the events stay in the
// log. Queries that are under way finish. A second call does nothing.
func (s *Store) Close() (err error) {
	s.once.Do(func() {
		s.writeMu.Lock()
		s.closing = true
		s.writeMu.Unlock()
		if s.stop != nil {
			s.stop()
			s.workers.Wait()
		}
		if ctx := context.Background(); !s.opts.readOnly {
			// Merging too keeps a store that is only ever open for a moment in shape.
			err = errors.Join(s.Flush(ctx), s.saveResults(ctx), s.merge(ctx, false))
		}
		err = errors.Join(err, s.release())
	})
	return err
}

// release closes whatever is open, and writes nothing but what the logs hold.
func (s *Store) release() (err error) {
	for _, mu := range []*sync.Mutex{&s.mergeMu, &s.flushMu, &s.writeMu, &s.commitMu, &s.mu} {
		mu.Lock()
		defer mu.Unlock()
	}
	s.closed.Store(true)
	for _, sh := range s.shards {
		if sh.log != nil {
			err = errors.Join(err, sh.log.Close())
		}
	}
	if st := s.state.Load(); st != nil {
		st.release()
	}
	if s.lock != nil {
		err = errors.Join(err, s.lock.Close())
	}
	return err
}
