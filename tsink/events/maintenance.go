package events

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
	"github.com/tsink/tsink-go/tsink/events/internal/segment"
)

const (
	maintenanceInterval = 10 * time.Second
	mergeWidth          = 4 // so many segments of a like size are worth merging
)

func (s *Store) startWorkers() {
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.workers.Go(func() {
		runOn(ctx, s.wake, func() {
			if err := s.flushQueued(ctx); err != nil && ctx.Err() == nil {
				s.recordMaintenance(err) // Maintain tries again
			}
		})
	})
	s.workers.Go(func() {
		runOn(ctx, time.Tick(maintenanceInterval), func() {
			if err := s.Maintain(ctx); ctx.Err() == nil {
				s.recordMaintenance(err)
			}
		})
	})
}

// runOn runs a job for each trigger, until ctx ends.
func runOn[T any](ctx context.Context, triggers <-chan T, job func()) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-triggers:
			job()
		}
	}
}

// recordMaintenance keeps the outcome of background work for Stats.
func (s *Store) recordMaintenance(err error) {
	if s.maintenanceErr.Store(&err); err != nil {
		s.opts.logger.Error("event store maintenance failed", "dir", s.dir, "err", err)
	}
}

// Maintain does one round of the work that is due: it expires events, flushes full
// memory tables, merges small segments and saves what Show has added to remembered
// results. Without WithManualMaintenance it runs by itself every ten seconds.
func (s *Store) Maintain(ctx context.Context) error {
	if err := s.writable(); err != nil {
		return err
	}
	err := s.expire()
	horizon, now := s.state.Load().Horizon, s.opts.now()
	s.swapWhere(func(sh *shard) bool {
		unlogged := s.opts.sync == NoLog && now.Sub(sh.active.begun) >= unloggedAge
		return unlogged || sh.active.oldest < horizon || sh.log.Stats().NeedsFlush
	})
	return errors.Join(err, s.flushQueued(ctx), s.merge(ctx, false), s.saveResults(ctx))
}

// Compact flushes, merges segments as far as it goes, and removes every expired event.
func (s *Store) Compact(ctx context.Context) error {
	if err := cmp.Or(s.writable(), ctx.Err()); err != nil {
		return err
	}
	// Expiry comes first, as the flush may need the space that it frees.
	return errors.Join(s.expire(), s.Flush(ctx), s.merge(ctx, true), s.saveResults(ctx))
}

// before returns the time d before now, or the least time if that is out of range.
func (s *Store) before(d time.Duration) int64 {
	t, err := nanos(s.opts.now().Add(-d))
	if err != nil || d == 0 {
		return math.MinInt64
	}
	return t
}

// SetRetention replaces what WithRetention set, until the store is closed, and expires what
// is due. What has expired stays so. If expiry fails, the retention holds all the same.
func (s *Store) SetRetention(ctx context.Context, d time.Duration) error {
	if d < 0 {
		return invalid("the retention is negative")
	} else if err := cmp.Or(s.writable(), ctx.Err()); err != nil || s.retention.Swap(int64(d)) == int64(d) {
		return err
	}
	return s.expire()
}

// expire moves the horizon, which hides what is before it, and drops the segments that
// hold nothing else. It moves in steps, so that remembered aggregates last a while.
func (s *Store) expire() error {
	retention := time.Duration(s.retention.Load())
	horizon := s.before(retention)
	if horizon == math.MinInt64 {
		return nil
	}
	horizon = Bucket{Every: min(max(retention/16, 1), 24*time.Hour)}.start(horizon)
	s.mergeMu.Lock()
	defer s.mergeMu.Unlock()
	return s.commit(nil, func(m *manifest) error {
		files := s.state.Load().files
		m.Horizon = max(m.Horizon, horizon)
		m.Segments = slices.DeleteFunc(m.Segments, func(e segmentEntry) bool { return files[e.File].MaxTime < m.Horizon })
		return nil
	}, nil)
}

// merge merges until nothing is due. A failure leaves the old segments in place.
func (s *Store) merge(ctx context.Context, fully bool) error {
	s.mergeMu.Lock()
	defer s.mergeMu.Unlock()
	for {
		v, err := s.view()
		if err != nil {
			return err
		}
		due := v.pickMerge(fully)
		if due != nil {
			err = s.rewrite(ctx, v.state, due, func(_ *file, _ column.Bounds, err error) error { return err })
		}
		if v.release(); err != nil {
			return fmt.Errorf("merge events: %w", err)
		} else if due == nil {
			return nil
		}
	}
}

// pickMerge returns segments of one shard and type that fit into one. They are
// neighbours in time and, unless fully, of a like size, so that an event is rewritten
// only a few times.
func (st *state) pickMerge(fully bool) []segmentEntry {
	class := func(e segmentEntry) [3]int {
		if fully {
			return [3]int{e.Shard, e.Type}
		}
		return [3]int{e.Shard, e.Type, bits.Len(uint(st.files[e.File].Rows)) / 2}
	}
	entries := slices.Clone(st.Segments)
	slices.SortStableFunc(entries, func(a, b segmentEntry) int {
		x, y := class(a), class(b)
		return cmp.Or(slices.Compare(x[:], y[:]), cmp.Compare(st.files[a.File].MinTime, st.files[b.File].MinTime))
	})
	for i, first := range entries {
		n, rows, size, full := 0, 0, int64(0), false
		for _, e := range entries[i:] {
			f := st.files[e.File]
			if class(e) != class(first) {
				break
			} else if full = rows+f.Rows > st.segmentEvents() || size+f.RawBytes > mergeBytes; full {
				break
			}
			n, rows, size = n+1, rows+f.Rows, size+f.RawBytes
		}
		// A segment that straddles the horizon is rewritten once it is half expired, so
		// one event far in the future cannot keep the rest on disk.
		f := st.files[first.File]
		stale := f.MinTime < st.Horizon && (fully || st.Horizon/2-f.MinTime/2 > min(f.MaxTime/2-st.Horizon/2, int64(15*24*time.Hour)))
		if n >= mergeWidth || n > 1 && (fully || full) || stale {
			return entries[i : i+max(n, 1)]
		}
	}
	return nil
}

// rewrite replaces segments of one shard and type by new ones. A zone that cannot be read
// goes to lost, and is left out if that returns nil.
func (s *Store) rewrite(ctx context.Context, st *state, old []segmentEntry, lost func(*file, column.Bounds, error) error) error {
	events := memoryZones{shard: old[0].Shard, typ: old[0].Type}
	var r segment.Reader
	for _, e := range old {
		f := st.files[e.File]
		for i := range f.Zones {
			if z, err := r.Zone(f.Segment, i); err == nil {
				events.zones = append(events.zones, z)
			} else if err = lost(f, f.Zones[i], err); err != nil {
				return err
			}
		}
	}
	b := s.newBatch()
	if err := b.addEvents(ctx, st, events, codec.Default); err != nil {
		return b.abandon(err)
	}
	return b.commit(func(m *manifest) error {
		m.Segments = slices.DeleteFunc(m.Segments, func(e segmentEntry) bool { return slices.Contains(old, e) })
		m.Segments = append(m.Segments, b.entries...)
		return nil
	}, nil)
}
