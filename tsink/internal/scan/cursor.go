package scan

import (
	"cmp"
	"context"
	"time"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/memtable"
)

// Cursor reads the series of a snapshot, one at a time. Cursors are pooled for their memory.
type Cursor struct {
	Snapshot *Snapshot
	// The series at hand, and the request's range less what has expired of it. A reader may
	// narrow the range.
	ID          uint64
	First, Last int64
	// Tombstones are its deletes and expiries.
	Tombstones []*compaction.Tombstone
	// What the cursor's reader has used, for the counters.
	PointsRead, FromStats, FromRollups int64

	ctx    context.Context
	names  *registry.Reader
	entry  registry.Entry // if its ID is the cursor's
	merger compaction.Merger

	buffers  [2]memtable.Reader
	sources  []compaction.Source
	buffered int // of Tombstones, the deletes that wait for a flush

	batch  Batch
	window []Batch // on the way backwards

	steps  int
	series int64
}

// Cursor returns one, which the caller must Close.
func (s *Snapshot) Cursor(ctx context.Context) *Cursor {
	c, _ := s.scanner.cursors.Get().(*Cursor)
	if c == nil {
		c = &Cursor{names: s.Names()}
	}
	c.Snapshot, c.ctx, c.entry.ID = s, ctx, 0
	c.merger.Use(s.segments)
	return c
}

// Close ends the use of c.
func (c *Cursor) Close() {
	sc := c.Snapshot.scanner
	if n := &sc.Counters; !c.Snapshot.Internal {
		n.Series.Add(c.series)
		n.Points.Add(c.PointsRead)
		n.Chunks.Add(c.merger.Scratch.Decoded)
		n.FromStats.Add(c.FromStats)
		n.FromRollups.Add(c.FromRollups)
	}
	c.Snapshot, c.ctx = nil, nil
	c.series, c.PointsRead, c.merger.Scratch.Decoded, c.FromStats, c.FromRollups = 0, 0, 0, 0, 0
	c.buffers[0].Close()
	c.buffers[1].Close()
	sc.cursors.Put(c)
}

// Alive reports, now and then, whether the read should stop.
func (c *Cursor) Alive() error {
	c.steps++
	if c.steps%16 != 0 {
		return nil
	}
	if s := c.Snapshot; !s.Internal && s.scanner.closed.Load() {
		return errs.ErrClosed
	}
	return c.ctx.Err()
}

// Seek makes id the series at hand.
func (c *Cursor) Seek(id uint64) error {
	s := c.Snapshot
	c.ID, c.First, c.Last = id, s.oldest, s.Last
	c.Tombstones = s.view.Deletes.Of(c.Tombstones[:0], id)
	c.buffered = len(c.Tombstones)
	c.Tombstones = s.Version.Tombstones.Of(c.Tombstones, id)
	if !s.Rules.Uniform() && c.First < s.Rules.Strictest(s.now) {
		if e, err := c.Lookup(); err != nil {
			return err
		} else if e != nil {
			c.First = max(c.First, c.Cutoff(s.Rules.Keep(e.Identity)))
		}
	}
	return c.Alive()
}

// Cutoff returns the oldest timestamp that a retention keeps at the snapshot's instant.
func (c *Cursor) Cutoff(keep time.Duration) int64 {
	return c.Snapshot.scanner.Config.Unit.Cutoff(c.Snapshot.now, keep)
}

// Lookup returns the labels of the series at hand, or nil if it has had no points and has left
// the index meanwhile. They are valid until the next Seek.
func (c *Cursor) Lookup() (*registry.Entry, error) {
	if c.entry.ID != c.ID {
		e, ok, err := c.names.Entry(c.ID, c.entry.Labels)
		if !ok || err != nil {
			return nil, err
		}
		c.entry = e
	}
	return &c.entry, nil
}

// Identity is Lookup for a series that has points.
func (c *Cursor) Identity() (id registry.Identity, err error) {
	if c.entry.ID != c.ID {
		c.entry, err = index.Entry(c.names, c.ID, c.entry.Labels)
	}
	return c.entry.Identity, err
}

// Start turns to the points in [first, last], expired or not, as far as the snapshot covers them.
// It returns the merger that holds each piece after Next.
func (c *Cursor) Start(first, last int64) *compaction.Merger {
	return c.StartOn(&c.merger, first, last)
}

// StartOn is Start for the buffers and the segments that the caller's merger uses.
func (c *Cursor) StartOn(m *compaction.Merger, first, last int64) *compaction.Merger {
	c.openBuffers(first, last)
	m.Start(c.ID, first, last, c.Tombstones, c.sources...)
	return m
}

func (c *Cursor) openBuffers(first, last int64) {
	view := &c.Snapshot.view
	c.sources = c.sources[:0]
	for i := range view.Len() {
		if r := &c.buffers[i]; r.Open(view, i, c.ID, first, last, c.Tombstones[:c.buffered]) {
			c.sources = append(c.sources, r)
		}
	}
}

// Next moves a started merger to its next piece. After false, the caller checks Err.
func (c *Cursor) Next(m *compaction.Merger) bool {
	return m.Next() && c.buffers[0].Err() == nil && c.buffers[1].Err() == nil
}

// Err returns the error that ended the points early.
func (c *Cursor) Err(m *compaction.Merger) error {
	return errs.Quarantined(cmp.Or(m.Err(), c.buffers[0].Err(), c.buffers[1].Err()))
}

// FirstTime returns that of the first point in [first, last], if there is one.
func (c *Cursor) FirstTime(first, last int64) (t int64, ok bool, err error) {
	m := c.Start(first, last)
	for c.Next(m) {
		if chunk := m.Chunk(); chunk != nil {
			return chunk.Chunk().Min, true, nil
		}
		if times, _, err := m.Points(); err != nil {
			return 0, false, errs.Quarantined(err)
		} else if len(times) > 0 {
			return times[0], true, nil
		}
	}
	return 0, false, c.Err(m)
}

// Count returns the number of points that a started merger has left.
func (c *Cursor) Count(m *compaction.Merger) (n int64, err error) {
	for c.Next(m) {
		if chunk := m.Chunk(); chunk != nil {
			n += int64(chunk.Chunk().Count)
			continue
		}
		times, _, err := m.Points()
		if err != nil {
			return 0, errs.Quarantined(err)
		}
		n += int64(len(times))
	}
	return n, c.Err(m)
}
