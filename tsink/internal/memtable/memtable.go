// Package memtable owns the unflushed part of a store: generations of buffered writes and
// deletes, who is reading them, and the memory that they take.
//
// A write is visible once its sequence is Done. A View pins the generations of one instant; if
// they are flushed meanwhile, they stay in memory for it, and count, until Spill moves it to disk.
package memtable

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/fence"
)

// FirstEpoch is the epoch of the replay and of the writes that follow it.
const FirstEpoch = 1

// Generation is the writes and deletes between two flushes.
type Generation struct {
	Buffer *chunkbuf.Buffer
	Base   uint64 // its sequences are greater
	// Epoch tells the index which series are in use.
	Epoch uint32
	// Last is its greatest sequence, once it is frozen.
	Last uint64
	// Partial says that a replay has frozen it, so the log goes on in the same epoch.
	Partial bool

	born     atomic.Pointer[time.Time] // at the first write
	logBytes atomic.Int64

	// Guarded by Table.mu.
	deletes []*compaction.Tombstone
	pins    []*pin
	flushed bool
}

// Born returns the time of the first write, or nil.
func (g *Generation) Born() *time.Time { return g.born.Load() }

// LogBytes returns the size of its records.
func (g *Generation) LogBytes() int64 { return g.logBytes.Load() }

func (g *Generation) has(id uint64) bool {
	var r chunkbuf.Reader
	return r.Open(g.Buffer, id, chunkbuf.View{Min: math.MinInt64, Max: math.MaxInt64, Seq: math.MaxUint64})
}

// Table is the generations of a store. It is safe for concurrent use, but its one writer must
// see to it that no write is under way during Rotate.
type Table struct {
	cfg    *config.Config
	fence  *fence.Fence
	active atomic.Pointer[Generation]
	frozen atomic.Pointer[Generation] // being flushed
	pinned atomic.Int64               // bytes of the flushed generations in held

	mu       sync.Mutex
	held     []*Generation          // those two, and flushed ones that views pin; oldest first
	deletes  *compaction.Tombstones // of those two
	deleting int                    // deletes that have a sequence, and no outcome yet
	closed   bool
}

// New returns an empty table for the sequences after flushed.
func New(cfg *config.Config, flushed uint64) *Table {
	t := &Table{cfg: cfg, fence: fence.New(flushed)}
	t.begin(flushed, FirstEpoch)
	return t
}

func (t *Table) begin(base uint64, epoch uint32) {
	o := chunkbuf.Options{Base: base, ChunkPoints: t.cfg.ChunkPoints, Partition: t.cfg.PartitionUnits()}
	g := &Generation{Base: base, Epoch: epoch, Buffer: chunkbuf.New(o)}
	t.held = append(t.held, g)
	t.active.Store(g)
}

// Resume ends a replay: all sequences up to last are done.
func (t *Table) Resume(last uint64) { t.fence = fence.New(last) }

// Active returns the generation that takes writes.
func (t *Table) Active() *Generation { return t.active.Load() }

// Frozen returns the generation that waits for its flush, or nil.
func (t *Table) Frozen() *Generation { return t.frozen.Load() }

// Logged counts a record of the active generation.
func (t *Table) Logged(bytes int) {
	g := t.Active()
	g.logBytes.Add(int64(bytes))
	if g.Born() == nil {
		g.born.Store(new(t.cfg.Clock()))
	}
}

// Append adds a batch, and makes it visible.
func (t *Table) Append(seq uint64, batch *chunkbuf.Batch) {
	t.Active().Buffer.Append(seq, batch)
	t.fence.Done(seq)
}

// Done ends a sequence whose write has failed.
func (t *Table) Done(seq uint64) { t.fence.Done(seq) }

// Newest returns the greatest sequence that is done.
func (t *Table) Newest() uint64 { return t.fence.Newest() }

// Wait returns once all sequences up to seq are done.
func (t *Table) Wait(seq uint64) { t.fence.Wait(seq) }

// BeginDelete says that a delete has a sequence. It comes before any later one is given out.
func (t *Table) BeginDelete() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.deleting++
}

// EndDelete ends that sequence, and applies the delete if it was logged.
func (t *Table) EndDelete(d *compaction.Tombstone, logged bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.deleting--
	if logged {
		t.addDelete(d)
	}
	t.fence.Done(d.Seq)
}

// ReplayDelete applies a delete from the log.
func (t *Table) ReplayDelete(d *compaction.Tombstone) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.addDelete(d)
}

func (t *Table) addDelete(d *compaction.Tombstone) {
	g := t.Active()
	g.deletes, t.deletes = append(g.deletes, d), t.deletes.With(d)
}

// Deletes returns those that wait for a flush.
func (t *Table) Deletes() []*compaction.Tombstone {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.deletes.All()
}

// DeletesOf returns those of one generation up to a sequence.
func (t *Table) DeletesOf(g *Generation, seq uint64) []*compaction.Tombstone {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(g.deletes), func(d *compaction.Tombstone) bool { return d.Seq > seq })
}

// Rotate freezes the active generation at the sequence last, and returns it. None is frozen.
func (t *Table) Rotate(last uint64, partial bool) *Generation {
	t.mu.Lock()
	defer t.mu.Unlock()
	g := t.Active()
	g.Last, g.Partial = last, partial
	t.frozen.Store(g)
	if partial {
		t.begin(last, g.Epoch)
	} else {
		t.begin(last, g.Epoch+1)
	}
	return g
}

// Retire lets go of the frozen generation, whose segments are live now.
func (t *Table) Retire() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.retire(t.Frozen())
	t.frozen.Store(nil)
	t.deletes = (*compaction.Tombstones)(nil).With(t.Active().deletes...)
}

func (t *Table) retire(g *Generation) {
	g.flushed = true
	t.pinned.Add(g.Buffer.Bytes())
	t.free(g)
}

// free releases as much of a flushed generation as no view needs.
func (t *Table) free(g *Generation) {
	if !g.flushed {
		return
	}
	if !slices.ContainsFunc(g.pins, (*pin).inMemory) {
		t.pinned.Add(-g.Buffer.Bytes())
		g.Buffer.Release()
	}
	if len(g.pins) == 0 {
		t.held = slices.DeleteFunc(t.held, func(h *Generation) bool { return h == g })
	}
}

// OldestEpoch returns the first epoch whose points anyone can still meet outside the live segments.
func (t *Table) OldestEpoch() uint32 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.held) == 0 {
		return 0
	}
	return t.held[0].Epoch
}

// MayHold reports whether anyone can meet a series outside the live segments, deleted or not.
func (t *Table) MayHold(id uint64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.ContainsFunc(t.held, func(g *Generation) bool {
		spilled := slices.ContainsFunc(g.pins, func(p *pin) bool { return !p.inMemory() })
		return spilled || g.has(id)
	})
}

// Unflushed reports whether a write or a delete of a series waits for a flush.
func (t *Table) Unflushed(id uint64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.deletes.Of(nil, id)) > 0 || slices.ContainsFunc(t.held, func(g *Generation) bool { return !g.flushed && g.has(id) })
}

// Usage is what the generations take.
type Usage struct {
	Bytes, Points, LogBytes int64 // of those that wait for a flush
	Pinned                  int64 // bytes of flushed ones that only views keep
}

// Usage returns that.
func (t *Table) Usage() Usage {
	u := Usage{Pinned: t.pinned.Load()}
	for _, g := range [...]*Generation{t.Active(), t.Frozen()} {
		if g != nil {
			u.Bytes, u.Points, u.LogBytes = u.Bytes+g.Buffer.Bytes(), u.Points+g.Buffer.Points(), u.LogBytes+g.LogBytes()
		}
	}
	return u
}

// Close lets go of the generations; views keep what they pin.
func (t *Table) Close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	for _, g := range [...]*Generation{t.Frozen(), t.Active()} {
		if g != nil {
			t.retire(g)
		}
	}
}
