package events

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

// part is the share of a batch that goes to one shard, as a log record.
type part struct {
	record []byte
	events int
	seq    uint64 // in the log, once it is there
	err    error
}

var partsPool = sync.Pool{New: func() any { return new([maxShards]part) }}

// Append stores events, in the order given. When it returns they are visible, all from the
// same instant, and under the default sync mode durable.
//
// Each shard takes its part of the batch as a whole, and a context has one shard. So the
// events of one context survive a crash during the call all together or not at all, but
// those of another may fare otherwise.
//
// The error says exactly what was stored:
//   - A *RefusedError lists every event that was not, whether for a fault of its own or
//     because its shard's log failed: see Refusal.Retryable. The others are stored.
//   - ErrNotDurable, alone or joined with a *RefusedError, means that the stored events
//     might not survive a crash.
//   - After any other error none was stored.
func (s *Store) Append(ctx context.Context, events ...Event) error {
	if err := s.makeRoom(ctx); err != nil {
		return err
	}
	pooled := partsPool.Get().(*[maxShards]part)
	defer partsPool.Put(pooled)
	st, now, parts := s.state.Load(), s.opts.now(), pooled[:len(s.shards)]
	for i := range parts {
		parts[i] = part{record: binary.LittleEndian.AppendUint64(parts[i].record[:0], 0)}
	}
	var refused []Refusal
	for i := range events {
		p := &parts[st.shardOf(events[i].Context)]
		if record, err := st.appendEvent(p.record, i, &events[i], now); err != nil {
			refused = append(refused, Refusal{i, err})
		} else {
			p.record, p.events = record, p.events+1
		}
	}
	if err := s.logAndApply(parts, len(events), now); err != nil {
		return err
	}
	var undurable error
	if err := s.commitLogs(parts); err != nil {
		// The events are visible and cannot be taken back, but a segment keeps them as well.
		if s.Flush(context.WithoutCancel(ctx)) != nil {
			undurable = fmt.Errorf("%w: %w", ErrNotDurable, markFull(err))
		}
	}
	if slices.ContainsFunc(parts, func(p part) bool { return p.err != nil }) {
		for i := range events {
			if err := parts[st.shardOf(events[i].Context)].err; err != nil {
				refused = append(refused, Refusal{i, err})
			}
		}
		slices.SortStableFunc(refused, func(a, b Refusal) int { return cmp.Compare(a.Index, b.Index) })
		refused = slices.CompactFunc(refused, func(a, b Refusal) bool { return a.Index == b.Index })
	}
	if len(refused) == 0 {
		return undurable
	}
	partly := &RefusedError{Stored: len(events) - len(refused), Refused: refused}
	if undurable != nil {
		return errors.Join(undurable, partly)
	}
	return partly
}

// makeRoom holds a writer back while a flush queue is full, by making it help.
func (s *Store) makeRoom(ctx context.Context) error {
	if err := cmp.Or(s.writable(), ctx.Err()); err != nil {
		return err
	}
	for i := range s.shards {
		if s.queued(i) >= flushQueue {
			if err := s.flushShard(ctx, i, flushQueue-1); err != nil {
				return fmt.Errorf("memory is full and cannot be flushed: %w", err)
			}
		}
	}
	return nil
}

// logAndApply numbers n events, and shows readers at one instant all those that reach a log.
func (s *Store) logAndApply(parts []part, n int, now time.Time) error {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	if s.closing {
		return ErrClosed
	}
	first, full := s.lastEvent.Load()+1, cmp.Or(s.opts.flushEvents, s.state.Load().segmentEvents())
	for i := range parts {
		if p := &parts[i]; len(p.record) > recordHeader {
			// A table just over the size would leave a sliver of a segment.
			if sh := s.shards[i]; sh.active.events+p.events > full && sh.active.events > full/2 {
				s.mu.Lock()
				s.swap(sh)
				s.mu.Unlock()
			}
			binary.LittleEndian.PutUint64(p.record, first)
			p.seq, p.err = s.shards[i].log.Append(recordEvents, p.record)
			p.err = markFull(p.err)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	st := s.state.Load()
	for i, sh := range s.shards {
		if p := &parts[i]; p.seq != 0 && p.err == nil {
			if sh.active.events == 0 {
				sh.active.begun = now
			}
			_, p.err = sh.active.apply(st, p.seq, p.record)
			if sh.active.events >= full || sh.active.bytes >= flushBytes {
				s.swap(sh)
			}
		}
	}
	s.lastEvent.Add(uint64(n))
	return nil
}

// commitLogs waits for the logs side by side, so that the disk can serve them at once.
func (s *Store) commitLogs(parts []part) error {
	var logged []int
	for i, p := range parts {
		if p.seq != 0 && p.err == nil {
			logged = append(logged, i)
		}
	}
	errs, workers := make([]error, len(logged)), 1
	if s.opts.sync == SyncAlways {
		workers = len(logged)
	}
	_ = parallel(len(logged), workers, func(_, i int) error {
		_, errs[i] = s.shards[logged[i]].log.Commit(parts[logged[i]].seq)
		return nil // one log's failure must not keep the others from their commit
	})
	return errors.Join(errs...)
}

// Sync makes every visible event durable, whatever the sync mode.
func (s *Store) Sync(ctx context.Context) error {
	if err := cmp.Or(s.writable(), ctx.Err()); err != nil {
		return err
	}
	for _, sh := range s.shards {
		// A log that has ever failed may lack events that the memory table has.
		if s.opts.sync == NoLog || sh.log.Sync() != nil || sh.log.Stats().Errors > 0 {
			return s.Flush(ctx)
		}
	}
	return nil
}
