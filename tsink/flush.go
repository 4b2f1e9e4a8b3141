package tsink

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/compaction"
)

const (
	// Past these a generation is flushed whatever its size, to bound the time of a
	// replay and the tombstones that each read of the buffer must apply.
	flushPoints       = 16 << 20
	flushPointsEach   = 128 // for each series, if that is more, or chunks would be tiny
	maxLogBytes       = 1 << 30
	maxPendingDeletes = 256
	maxSequences      = chunkbuf.MaxSpan / 4
)

// flusher moves generations from memory into segments, one at a time. Its lock also
// covers every change to the registry's files.
type flusher struct {
	mu        turn
	note      note   // as last committed
	stamp     uint64 // last given to the registry
	untrimmed bool   // the last trim failed
	ended     []endedEpoch

	running atomic.Bool
	wanted  atomic.Bool // by a write that waits
	logFull atomic.Bool
	// feedStarts are the sequences after which the log names every series anew.
	feedStarts atomic.Pointer[[]uint64]
}

// endedEpoch is when the writes of an epoch were flushed.
type endedEpoch struct {
	epoch uint32
	at    time.Time
}

// Flush writes all buffered points and deletes to segments, and trims the log. It
// is never needed for visibility, and for durability only under NoLog.
func (db *DB) Flush(ctx context.Context) error {
	if err := db.writable(); err != nil {
		return err
	}
	return db.workers.flush.report(db.flush(ctx, false))
}

// logShare returns the size of log at which the limits call for a flush.
func (db *DB) logShare() int64 {
	share := int64(math.MaxInt64)
	if db.opts.logLimit > 0 {
		share = db.opts.logLimit / 2
	}
	if db.opts.diskLimit > 0 {
		share = min(share, db.opts.diskLimit/8)
	}
	return max(share, 1)
}

// full reports whether a generation has reached a trigger of size.
func (db *DB) full(g *generation) bool {
	o := &db.opts
	return g.buf.Bytes() >= o.flushBytes || g.buf.Points() >= cmp.Or(o.flushPoints, max(flushPoints, flushPointsEach*g.buf.Len())) ||
		g.logBytes.Load() >= min(db.logShare(), maxLogBytes)
}

// flushIfDue checks the triggers. It leaves the buffer alone otherwise, since each
// flush cuts every open chunk.
func (db *DB) flushIfDue(ctx context.Context) error {
	if err := db.flusher.mu.take(ctx); err != nil {
		return err
	}
	defer db.flusher.mu.Unlock()
	if db.closed.Load() {
		return ErrClosed
	}
	db.evictIdle() // first, as a busy store may have a flush due every time
	g := db.buffers.active.Load()
	born := g.born.Load()
	if db.flusher.wanted.Swap(false) || db.full(g) || born != nil && db.opts.clock().Sub(*born) >= db.opts.flushAge ||
		db.buffers.pendingDeletes() >= maxPendingDeletes || db.log.Stats().NeedsFlush || db.overBudget() {
		return db.flushLocked(ctx, false)
	}
	if g := db.buffers.frozen.Load(); g != nil {
		return db.flushEnded(db.persist(ctx, g, false))
	}
	return db.releaseLog()
}

// flushEnded wakes the writes that wait for a flush, and returns its error. A success is recorded
// first, or they would be refused for a failure that has passed.
func (db *DB) flushEnded(err error) error {
	if err == nil {
		_ = db.workers.flush.report(nil)
	}
	db.admission.wake()
	return err
}

// flush flushes everything written so far. last is for the flush of Close.
func (db *DB) flush(ctx context.Context, last bool) error {
	if err := db.flusher.mu.take(ctx); err != nil {
		return err
	}
	defer db.flusher.mu.Unlock()
	if db.closed.Load() && !last {
		return ErrClosed
	}
	return db.flushLocked(ctx, last)
}

func (db *DB) flushLocked(ctx context.Context, last bool) (err error) {
	defer func() { err = db.flushEnded(err) }()
	if g := db.buffers.frozen.Load(); g != nil { // an earlier attempt failed
		if err := db.persist(ctx, g, last); err != nil {
			return err
		}
	}
	db.gate.Lock()
	var g *generation
	if seq := db.log.Last(); seq > db.flusher.note.LogStart {
		db.log.Rotate()
		g = db.buffers.swap(db, seq)
	}
	db.gate.Unlock()
	if g == nil {
		return db.releaseLog()
	}
	return db.persist(ctx, g, last)
}

// persist writes the frozen generation out. One commit makes its segments and
// tombstones live; until then, and after an error, it stays in memory and in the log.
func (db *DB) persist(ctx context.Context, g *generation, last bool) (err error) {
	f, start := &db.flusher, time.Now()
	f.running.Store(true)
	defer func() {
		f.running.Store(false)
		db.counters.flush.ran(start, err)
	}()
	f.stamp++
	segments, err := flushJob{db, db.tree, g, g.last, last}.run(ctx, func(ids *roaring64.Bitmap) error { return db.registry.Save(ids, f.stamp) })
	if err != nil {
		return markFull(fmt.Errorf("flush: %w", err))
	}
	n, now := f.note, db.opts.clock()
	n.Stamp, n.NextSeries = db.registry.Stamp(), db.registry.NextID()
	if n.Deleted = recentDeletes(n.Deleted, now); len(g.deletes) > 0 {
		n.Deleted = addDeletes(n.Deleted, g.base, now)
	}
	if !g.partial {
		n.Kept = db.keptLog(append(slices.Clone(n.Kept), pastFlush{n.LogStart, now.Unix()}))
		// What is kept for the change feed must outlast a power cut as the segments do.
		if len(n.Kept) > 0 && db.log.Sync() != nil {
			n.Kept = nil
		}
		n.LogStart = g.last
	}
	err = db.tree.Commit(compaction.Edit{Add: segments, Tombstones: g.deletes, Flushed: g.last, Note: n.encode()})
	if err != nil {
		return markFull(fmt.Errorf("flush: %w", err))
	}
	f.note = n
	db.counters.flush.wrote(segments)
	db.buffers.retire()
	db.workers.compact.nudge()
	if g.partial {
		return nil
	}
	f.ended, f.untrimmed = append(f.ended, endedEpoch{g.epoch, now}), true
	return db.releaseLog()
}

// keptLog returns the part of kept that the log's retention and the limits still allow.
func (db *DB) keptLog(kept []pastFlush) []pastFlush {
	if len(kept) == 0 || db.opts.logRetention == 0 || db.opts.sync == NoLog || db.flusher.logFull.Load() {
		return nil
	}
	oldest := db.opts.clock().Add(-db.opts.logRetention).Unix()
	for len(kept) > 0 && kept[0].Flushed < oldest {
		kept = kept[1:]
	}
	if len(kept) > 0 && db.log.Stats().Size > db.logShare() {
		kept = kept[1:]
	}
	return kept
}

// releaseLog trims the log if there is anything new to trim.
func (db *DB) releaseLog() error {
	f := &db.flusher
	kept := db.keptLog(f.note.Kept)
	if f.logFull.Store(false); !f.untrimmed && len(kept) == len(f.note.Kept) {
		return nil
	}
	f.note.Kept = kept
	err := db.trimLog()
	f.untrimmed = err != nil
	return markFull(err)
}
