// Package commit is the way into a store. It gives each write and delete its place in the log,
// makes it visible in the memtable, and in the end commits it to segments and trims the log.
//
// A Committer admits and logs changes, a Flusher moves them on, and a Log is the files between the
// two, which Open replays and Changes streams.
package commit

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/diskspace"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/memtable"
	"github.com/tsink/tsink-go/tsink/internal/record"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
	"github.com/tsink/tsink-go/tsink/internal/retention"
	"github.com/tsink/tsink-go/tsink/internal/sched"
	"github.com/tsink/tsink-go/wal"
)

// Parts are those of a store that changes pass through.
type Parts struct {
	Config   *config.Config
	Manifest *manifest.Manifest
	Index    *index.Index
	Table    *memtable.Table
	Reserve  *diskspace.Reserve
}

// Committer takes writes and deletes. It is safe for concurrent use.
type Committer struct {
	Parts
	Log     *Log
	Flusher *Flusher
	// Reclaimer is set before the first write.
	Reclaimer Reclaimer
	Counters  Counters

	policy    *retention.Policy
	barrier   *barrier
	admission admission
	// orderMu is shared by writes from when they resolve their series until they have a sequence.
	// A delete takes it alone, so that it matches exactly the series that were written before it.
	orderMu sync.RWMutex
	batches sync.Pool
}

// Counters count changes.
type Counters struct{ Points, Refused, Deletes, Stalls, Timeouts atomic.Int64 }

// Reclaimer frees what series without points still take: room under the limits, and their types.
type Reclaimer interface {
	// Worth reports whether Reclaim may help rows that met a limit, or the types of some series.
	Worth(limited bool, mistyped []uint64) bool
	Reclaim(ctx context.Context, limited bool, mistyped []uint64)
}

// barrier is shared by each change until it is in the memtable. A flush takes it alone to freeze a
// generation, and so does whatever else must not overlap a write.
type barrier struct {
	sync.RWMutex
	// round changes only while the barrier is held alone. In each, a series is checked against the
	// limits and named in the log once.
	round  uint64
	closed atomic.Bool
}

// Open replays the log, and returns the store's way in. It adds the flusher to jobs.
func Open(p Parts, policy *retention.Policy, jobs *sched.Scheduler, report *recovery.Report) (*Committer, error) {
	c := &Committer{Parts: p, policy: policy, barrier: &barrier{round: 1}, Log: &Log{Parts: p}}
	c.admission.init(p.Config.MaxWriters)
	c.Flusher = newFlusher(c, jobs)
	if err := c.Log.open(c.Flusher, report); err != nil {
		return nil, errors.Join(err, c.Log.Close())
	}
	return c, nil
}

// Writable says why the store takes no changes at all.
func (c *Committer) Writable() error {
	switch {
	case c.barrier.closed.Load():
		return errs.ErrClosed
	case c.Config.ReadOnly:
		return errs.ErrReadOnly
	}
	return nil
}

// Closed reports whether Stop was called.
func (c *Committer) Closed() bool { return c.barrier.closed.Load() }

// Stop waits for the changes under way, and refuses all others.
func (c *Committer) Stop() {
	c.BetweenWrites(func() { c.barrier.closed.Store(true) })
	c.admission.wake()
}

// AfterWrites returns once the changes that are under way have ended.
func (c *Committer) AfterWrites() {
	c.barrier.Lock()
	defer c.barrier.Unlock()
}

// BetweenWrites runs work while no change is under way, and starts a round.
func (c *Committer) BetweenWrites(work func()) {
	c.barrier.Lock()
	defer c.barrier.Unlock()
	c.barrier.round++
	work()
}

// Sync makes every change that has returned durable.
func (c *Committer) Sync(ctx context.Context) error {
	if err := c.Writable(); err != nil {
		return err
	}
	// Where the log cannot vouch for the writes, a flush does.
	if c.Config.Sync == wal.NoLog || c.Log.wal.Sync() != nil {
		return c.Flusher.Flush(ctx)
	}
	return nil
}

// Result says what a write did.
type Result struct {
	Stored   int
	Refused  []Refusal
	Durable  bool
	Sequence uint64
}

// Refusal is one row that was not stored.
type Refusal struct {
	Index int
	Err   error
}

var errReclaim = errors.New("rows were refused for series that may have no points")

// Write is the path of every batch: wait for room, let fill collect the points, log them, and put
// them in the memtable. fill may run again, with nothing logged of its earlier runs.
func (c *Committer) Write(ctx context.Context, fill func(*Batch)) (Result, error) {
	w := waiter{committer: c}
	for logFull, reclaimed := false, false; ; {
		if err := w.admit(ctx, logFull, true); err != nil {
			return Result{}, err
		}
		b := c.newBatch()
		result, err := c.tryWrite(ctx, &w, b, fill, reclaimed)
		logFull = errors.Is(err, wal.ErrFull)
		reclaim := errors.Is(err, errReclaim)
		if reclaim {
			c.Reclaimer.Reclaim(ctx, b.limited, b.mistyped)
			reclaimed = true
		}
		b.release()
		if !logFull && !reclaim {
			return result, err
		}
	}
}

func (c *Committer) tryWrite(ctx context.Context, w *waiter, b *Batch, fill func(*Batch), reclaimed bool) (Result, error) {
	if l := c.Index.Limiter; l != nil && l.WindowEnded(b.now) {
		c.BetweenWrites(func() {
			if l.WindowEnded(b.now) {
				l.NextWindow(b.now)
			}
		})
	}
	c.barrier.RLock()
	defer c.barrier.RUnlock()
	if c.Closed() {
		return Result{}, errs.ErrClosed
	}
	g := c.Table.Active()
	b.epoch, b.round = g.Epoch, c.barrier.round
	result := Result{Durable: true}
	seq, err := c.log(ctx, w, b, fill, reclaimed)
	if err == nil && seq != 0 {
		if result.Durable, err = c.Log.wal.Commit(seq); err != nil {
			c.Table.Done(seq)
		}
	}
	if err != nil {
		return Result{}, c.logFailed(err)
	}
	if seq != 0 {
		b.committed()
		c.Table.Append(seq, &b.points)
		if c.Reserve.Full() != nil {
			c.Reserve.Check(c.Flusher.Unflushed())
		}
		c.Counters.Points.Add(int64(len(b.points.Points)))
		if c.Flusher.full(g) {
			c.Flusher.Job.Trigger()
		}
	}
	if len(b.refused) > 0 {
		c.Counters.Refused.Add(int64(len(b.refused)))
	}
	result.Stored, result.Refused, result.Sequence = len(b.points.Points), b.refused, seq
	return result, nil
}

// log fills a batch and appends it, and returns its sequence, or 0 if it has no points. Only the
// filling needs a permit. Waiting for the log does not, or few writers could share a sync.
func (c *Committer) log(ctx context.Context, w *waiter, b *Batch, fill func(*Batch), reclaimed bool) (seq uint64, err error) {
	if err := w.enter(ctx); err != nil {
		return 0, err
	}
	c.orderMu.RLock()
	defer c.orderMu.RUnlock()
	data, err := func() ([]byte, error) {
		defer c.admission.permits.Release(1)
		fill(b)
		if (b.limited || len(b.mistyped) > 0) && !reclaimed && c.Reclaimer.Worth(b.limited, b.mistyped) {
			return nil, errReclaim
		}
		return b.record(), b.err
	}()
	if err != nil || len(b.points.Points) == 0 {
		return 0, err
	}
	if seq, err = c.Log.wal.Append(record.TypeBatch, data); err == nil {
		c.Table.Logged(len(data))
	}
	return seq, err
}

// logFailed prepares an error of the log for the caller. On a full disk, expiry may help.
func (c *Committer) logFailed(err error) error {
	if err = c.Reserve.Observe(err); errors.Is(err, errs.ErrDiskFull) {
		c.admission.pressure.Load().relieve()
	}
	return err
}

// Delete logs and applies a delete of the series that lookup finds, and returns how many those
// are. It needs no memory, and may use the reserve, so it runs when writes cannot.
func (c *Committer) Delete(ctx context.Context, d record.Delete, lookup index.Lookup) (matched int, err error) {
	w := waiter{committer: c}
	for logFull := false; ; logFull = true {
		if err := w.admit(ctx, logFull, false); err != nil {
			return 0, err
		}
		err := c.Reserve.Use(func() (err error) {
			matched, err = c.tryDelete(d, lookup)
			return err
		})
		if !errors.Is(err, wal.ErrFull) {
			return matched, err
		}
	}
}

func (c *Committer) tryDelete(d record.Delete, lookup index.Lookup) (matched int, err error) {
	c.barrier.RLock()
	defer c.barrier.RUnlock()
	if c.Closed() {
		return 0, errs.ErrClosed
	}
	t, err := c.logDelete(d, lookup)
	if t == nil {
		return 0, err
	}
	_, err = c.Log.wal.Commit(t.Seq)
	c.Table.EndDelete(t, err == nil)
	if err != nil {
		return 0, err
	}
	c.Counters.Deletes.Add(1)
	return int(t.Series.GetCardinality()), nil
}

// logDelete holds writers off until the delete has its sequence, but not for its sync.
func (c *Committer) logDelete(d record.Delete, lookup index.Lookup) (t *compaction.Tombstone, err error) {
	c.orderMu.Lock()
	defer c.orderMu.Unlock()
	if d.Series, err = lookup(); err != nil || d.Series.IsEmpty() || d.Min > d.Max {
		return nil, err
	}
	data := d.Encode()
	seq, err := c.Log.wal.Append(record.TypeDelete, data)
	if err != nil {
		return nil, err
	}
	c.Table.Logged(len(data))
	c.Table.BeginDelete()
	return &compaction.Tombstone{Series: d.Series, Min: d.Min, Max: d.Max, Seq: seq}, nil
}
