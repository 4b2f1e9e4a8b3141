package events

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tsink/tsink-go/codec"
)

// swap queues a shard's memory table for a flush. The caller holds writeMu and mu.
func (s *Store) swap(sh *shard) {
	sh.queue, sh.active = append(sh.queue, sh.active), new(memtable)
	sh.log.Rotate()
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *Store) swapWhere(due func(*shard) bool) {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, sh := range s.shards {
		if sh.active.events > 0 && due(sh) {
			s.swap(sh)
		}
	}
}

func (s *Store) queued(shard int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.shards[shard].queue)
}

// Flush writes every event that is in memory to segments and empties the logs. After an
// error the events are still in memory and in the logs, and a retry is safe.
func (s *Store) Flush(ctx context.Context) error {
	if err := s.writable(); err != nil {
		return err
	}
	s.swapWhere(func(*shard) bool { return true })
	return s.flushQueued(ctx)
}

func (s *Store) flushQueued(ctx context.Context) (err error) {
	for i := range s.shards {
		err = errors.Join(err, s.flushShard(ctx, i, 0))
	}
	return err
}

// flushShard flushes the tables that are in a shard's queue now, but for the last leave.
func (s *Store) flushShard(ctx context.Context, shard, leave int) error {
	s.flushMu.Lock()
	defer s.flushMu.Unlock()
	for range s.queued(shard) - leave {
		if err := s.flushOldest(ctx, shard); err != nil {
			return fmt.Errorf("flush events: %w", err)
		}
	}
	return nil
}

func (s *Store) flushOldest(ctx context.Context, shard int) error {
	if err := s.writable(); err != nil {
		return err
	}
	sh := s.shards[shard]
	s.mu.Lock()
	table := sh.queue[0]
	s.mu.Unlock()
	st, b := s.state.Load(), s.newBatch()
	for _, typ := range slices.Sorted(maps.Keys(table.tables)) {
		if err := b.addEvents(ctx, st, memoryZones{shard, typ, table.tables[typ].Zones(nil)}, codec.Fast); err != nil {
			return b.abandon(err)
		}
	}
	err := b.commit(func(m *manifest) error {
		m.Segments, m.Flushed[shard] = append(m.Segments, b.entries...), table.logged
		return nil
	}, func() { sh.queue = slices.Clone(sh.queue[1:]) })
	if err == nil {
		s.trimLog(sh, table.logged)
	}
	return err
}

// trimLog only frees space, so a failure waits for the next flush.
func (s *Store) trimLog(sh *shard, flushed uint64) {
	if err := errors.Join(sh.log.Publish(flushed), sh.log.Trim(flushed)); err != nil {
		s.opts.logger.Warn("cannot trim an event log", "dir", s.dir, "err", err)
	}
}
