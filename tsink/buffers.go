package tsink

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/compaction"
)

// firstEpoch is the epoch of the replay and of the writes that follow it.
const firstEpoch = 1

// generation is the writes and deletes between two flushes.
type generation struct {
	buf  *chunkbuf.Buffer
	base uint64 // its sequences are greater
	// epoch tells the registry which series are in use, and writers which series
	// the log has named since the last flush.
	epoch    uint32
	born     atomic.Pointer[time.Time] // at the first write
	logBytes atomic.Int64

	// Set when it is frozen.
	last    uint64
	partial bool // by a replay, so the log goes on in the same epoch

	// Guarded by buffers.mu.
	deletes []*compaction.Tombstone
	refs    int
}

func (g *generation) wrote(clock func() time.Time, logBytes int) {
	g.logBytes.Add(int64(logBytes))
	if g.born.Load() == nil {
		now := clock()
		g.born.Store(&now)
	}
}

// buffers is the unflushed part of the store.
type buffers struct {
	active atomic.Pointer[generation] // changes only while the gate is held alone
	frozen atomic.Pointer[generation] // being flushed

	mu      sync.Mutex
	held    []*generation          // those two, and flushed ones that readers still use
	deletes *compaction.Tombstones // of those two
	rollups []*rollupState         // here, so that a view takes them at the same instant
	closed  bool
}

func (b *buffers) begin(db *DB, base uint64, epoch uint32) {
	g := &generation{base: base, epoch: epoch, refs: 1, buf: chunkbuf.New(chunkbuf.Options{
		Base: base, ChunkPoints: db.opts.chunkPoints, Partition: db.partition(),
	})}
	b.held = append(b.held, g)
	b.active.Store(g)
}

func (b *buffers) start(db *DB, flushed uint64) { b.begin(db, flushed, firstEpoch) }

// rebase makes room for the sequences after last, where the log has jumped ahead.
func (b *buffers) rebase(db *DB, last uint64) error {
	if g := b.active.Load(); last-g.base > chunkbuf.MaxSpan/2 && !db.opts.readOnly {
		return db.flushLocked(db.workers.ctx, false)
	}
	return nil
}

// swap freezes the active generation at the sequence last, and returns it. No write
// is under way, and none is frozen.
func (b *buffers) swap(db *DB, last uint64) *generation {
	b.mu.Lock()
	defer b.mu.Unlock()
	g := b.active.Load()
	g.last = last
	b.frozen.Store(g)
	if db.log == nil {
		b.begin(db, last, g.epoch)
	} else {
		b.begin(db, last, g.epoch+1)
	}
	return g
}

// retire drops the frozen generation, whose segments are live now.
func (b *buffers) retire() {
	b.mu.Lock()
	g := b.frozen.Swap(nil)
	b.deletes = (*compaction.Tombstones)(nil).With(b.active.Load().deletes...)
	b.mu.Unlock()
	b.release(g)
}

// delete adds a tombstone, and calls publish before any reader can look.
func (b *buffers) delete(g *generation, t *compaction.Tombstone, publish func(seq uint64)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	g.deletes, b.deletes = append(g.deletes, t), b.deletes.With(t)
	if publish != nil {
		publish(t.Seq)
	}
}

func (b *buffers) pendingDeletes() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.deletes.All())
}

func (b *buffers) release(g *generation) {
	if g == nil {
		return
	}
	b.mu.Lock()
	g.refs--
	unused := g.refs == 0
	if unused {
		b.held = slices.DeleteFunc(b.held, func(h *generation) bool { return h == g })
	}
	b.mu.Unlock()
	if unused {
		g.buf.Release()
	}
}

// oldestEpoch returns the first epoch whose points anyone can still read from memory.
func (b *buffers) oldestEpoch() uint32 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.held[0].epoch
}

// size returns the bytes and points that wait for a flush.
func (b *buffers) size() (bytes, points int64) {
	for _, g := range [...]*generation{b.active.Load(), b.frozen.Load()} {
		if g != nil {
			bytes, points = bytes+g.buf.Bytes(), points+g.buf.Points()
		}
	}
	return bytes, points
}

// close lets go of the buffers and the segments; readers keep what they hold.
func (b *buffers) close(tree *compaction.Tree) {
	b.mu.Lock()
	b.closed = true
	b.mu.Unlock()
	b.release(b.frozen.Load())
	b.release(b.active.Load())
	for _, r := range b.rollups {
		r.tree.Close()
	}
	tree.Close()
}

func (db *DB) partition() int64 { return max(db.file.precision.units(db.opts.partition), 1) }
