// Package scan is the one way to read points. A Snapshot is some series of the store at one
// instant. It lists them, and its Cursors hand out their points as columns, in batches of bounded
// size, merged from the buffers and all segments, without what is deleted or expired.
//
// A Snapshot keeps its files and buffers alive until it is closed. Its cursors may run at once;
// each is for one goroutine, and reuses the slices that it hands out.
package scan

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/memtable"
	"github.com/tsink/tsink-go/tsink/internal/retention"
)

// Scanner takes snapshots of one store. It is safe for concurrent use.
type Scanner struct {
	Config   *config.Config
	Manifest *manifest.Manifest
	Index    *index.Index
	Table    *memtable.Table
	Policy   *retention.Policy
	Counters Counters

	closed  atomic.Bool
	cursors sync.Pool
}

// Counters count reads.
type Counters struct {
	Queries                                        manifest.Work
	Series, Points, Chunks, FromStats, FromRollups atomic.Int64
	SegmentsRead, SegmentsSkipped                  atomic.Int64
	RemoteRead, RemoteSkipped                      atomic.Int64
}

// Close ends all queries with ErrClosed. The store's own reads go on.
func (sc *Scanner) Close() { sc.closed.Store(true) }

// Request chooses series and points.
type Request struct {
	Series      index.Lookup
	First, Last int64 // inclusive
	// Limit is the most points of each series, or 0.
	Limit              int
	Descending, Sorted bool
	// Internal is for the store's own reads, which are not counted and outlast Close.
	Internal bool
	// Flushed leaves the buffers out.
	Flushed bool
	// Expired takes in the points that the retention hides, while they are on disk.
	Expired bool
}

// Snapshot is a Request bound to one state of the store.
type Snapshot struct {
	Request
	// IDs are the series that match, with points or not. A reader may narrow them.
	IDs     *roaring64.Bitmap
	Version *compaction.Version
	Rules   *retention.Rules

	scanner  *Scanner
	view     memtable.View
	now      time.Time
	oldest   int64                 // First, less what has expired for all series
	segments []*compaction.Segment // that may hold its points
	started  time.Time
	memory   atomic.Int64
}

// Open takes a snapshot, which the caller must Close.
func (sc *Scanner) Open(ctx context.Context, r Request) (s *Snapshot, err error) {
	switch {
	case r.Limit < 0:
		return nil, errs.Invalid("the limit is negative")
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case sc.closed.Load() && !r.Internal:
		return nil, errs.ErrClosed
	}
	s = &Snapshot{Request: r, Rules: sc.Policy.Rules(), scanner: sc, started: time.Now()}
	if r.Expired {
		s.Rules = new(retention.Rules)
	}
	if r.Flushed {
		s.Version = sc.Manifest.Current()
	} else if err := sc.Table.Acquire(&s.view, func() { s.Version = sc.Manifest.Current() }); err != nil {
		return nil, err
	}
	if s.Rules.Shortest() > 0 {
		s.Now()
	}
	s.oldest = max(r.First, s.Rules.Loosest(s.now))
	if s.IDs, err = r.Series(); err != nil {
		return nil, s.Close(err)
	}
	s.Cover(s.oldest, r.Last)
	return s, nil
}

// Read runs body on a snapshot and closes it, also if the caller's code panics.
func (sc *Scanner) Read(ctx context.Context, r Request, body func(*Snapshot) error) (err error) {
	s, err := sc.Open(ctx, r)
	if err != nil {
		return err
	}
	defer func() { err = s.Close(err) }()
	return body(s)
}

// Now returns the instant at which the snapshot applies the retention. The first call must not
// run beside any other.
func (s *Snapshot) Now() time.Time {
	if s.now.IsZero() {
		s.now = s.scanner.Config.Clock()
	}
	return s.now
}

// Cover lets the cursors that follow read in [first, last], whether that has expired or not.
func (s *Snapshot) Cover(first, last int64) {
	s.segments = nil
	for _, seg := range s.Version.Segments {
		if first > last || s.IDs.IsEmpty() || !seg.Overlaps(first, last) {
			continue
		}
		if seg.HasIDs() { // one that would have to be opened to tell is left for the read that needs it
			if ids, err := seg.IDs(); err == nil && !ids.Intersects(s.IDs) {
				continue
			}
		}
		s.segments = append(s.segments, seg)
	}
}

// Segments returns those that cursors read.
func (s *Snapshot) Segments() []*compaction.Segment { return s.segments }

// Close releases the snapshot, and returns the read's error as callers should see it.
func (s *Snapshot) Close(err error) error {
	if errors.Is(err, errs.ErrStopped) {
		err = nil
	}
	if !s.Internal {
		s.count(err)
	}
	s.view.Release()
	s.Version.Release()
	if err != nil && !s.Internal && s.scanner.closed.Load() { // Close has pulled its files from under it
		return errs.ErrClosed
	}
	return err
}

func (s *Snapshot) count(err error) {
	remote := func(segments []*compaction.Segment) (n int64) {
		for _, seg := range segments {
			if seg.Tier != 0 {
				n++
			}
		}
		return n
	}
	c := &s.scanner.Counters
	c.Queries.Ran(s.started, err)
	c.SegmentsRead.Add(int64(len(s.segments)))
	c.SegmentsSkipped.Add(int64(len(s.Version.Segments) - len(s.segments)))
	if all := remote(s.Version.Segments); all > 0 {
		c.RemoteRead.Add(remote(s.segments))
		c.RemoteSkipped.Add(all - remote(s.segments))
	}
}

// Charge counts memory that the read keeps, and fails past the limit.
func (s *Snapshot) Charge(bytes int) error {
	if limit := s.scanner.Config.QueryMemory; s.memory.Add(int64(bytes)) > limit && bytes > 0 && !s.Internal {
		return fmt.Errorf("%w: it needs over %d bytes; narrow it, or raise WithQueryMemoryLimit", errs.ErrQueryLimit, limit)
	}
	return nil
}

// Refund takes back a charge.
func (s *Snapshot) Refund(bytes int) { s.memory.Add(-int64(bytes)) }

// CheckSeriesLimit applies the limit on the series of one query. Those without points in its
// range do not count.
func (s *Snapshot) CheckSeriesLimit(ctx context.Context) error {
	limit := uint64(s.scanner.Config.QuerySeries)
	if limit == 0 || s.IDs.GetCardinality() <= limit {
		return nil
	}
	live, err := s.Live(ctx)
	if err == nil && live.GetCardinality() > limit {
		return fmt.Errorf("%w: it matches %d series, and WithQuerySeriesLimit is %d", errs.ErrQueryLimit, live.GetCardinality(), limit)
	}
	return err
}
