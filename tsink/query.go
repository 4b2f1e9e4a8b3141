package tsink

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync/atomic"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
)

// Query chooses series and points. The zero Query chooses all.
type Query struct {
	// Metric is any if empty, but for those that start with "__tsink_", which are reserved.
	Metric   string
	Matchers []Matcher
	Range    Range
	// Limit is the most points of each series; 0 is no limit.
	Limit int
	// Descending gives the newest points first. With a Limit of 1, the latest point.
	Descending bool
	// Sorted orders series by metric and labels, at the cost of holding their labels.
	// Otherwise they come in the order in which they were created.
	Sorted bool
}

// view is the store at one sequence. It keeps that state alive until it is released.
type view struct {
	db      *DB
	seq     uint64
	version *compaction.Version
	gens    []*generation // oldest first
	deletes *compaction.Tombstones
	rollups []rollupView
	now     time.Time
	room    [2]*generation
}

// look fills v. The buffers and the segments are taken under one lock, so that a
// flush shows in the one or the other.
func (db *DB) look(v *view) error {
	b := &db.buffers
	b.mu.Lock()
	if b.closed || db.closed.Load() {
		b.mu.Unlock()
		return ErrClosed
	}
	*v = view{db: db, seq: db.fence.Newest(), deletes: b.deletes}
	for _, r := range b.rollups { // first, so that none is ahead of the segments
		v.rollups = append(v.rollups, rollupView{r, r.tree.Acquire()})
	}
	v.version = db.tree.Acquire()
	v.gens = v.room[:0]
	for _, g := range [...]*generation{b.frozen.Load(), b.active.Load()} {
		if g != nil && g.born.Load() != nil {
			g.refs++
			v.gens = append(v.gens, g)
		}
	}
	b.mu.Unlock()
	db.fence.Wait(v.seq)
	if db.retention.shortest > 0 {
		v.now = db.opts.clock()
	}
	return nil
}

func (v *view) release() {
	for _, g := range v.gens {
		v.db.buffers.release(g)
	}
	for _, r := range v.rollups {
		r.version.Release()
	}
	v.version.Release()
}

// selection is a query bound to a view: its series, and the segments that may hold them.
type selection struct {
	view
	query       Query
	first, last int64
	ids         *roaring64.Bitmap
	segments    []*compaction.Segment
	started     time.Time
	memory      atomic.Int64
	upkeep      bool // the store's own, which Close either waits for or does itself
}

// selection prepares a query. The caller must call finish.
func (db *DB) selection(ctx context.Context, q Query) (*selection, error) {
	match, err := db.matching(q.matchers())
	if err != nil {
		return nil, err
	}
	return db.choose(ctx, q, match)
}

func (db *DB) choose(ctx context.Context, q Query, series func() (*roaring64.Bitmap, error)) (s *selection, err error) {
	if q.Limit < 0 {
		return nil, fmt.Errorf("%w: the limit is negative", ErrInvalid)
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	s = &selection{query: q, started: time.Now()}
	if err := db.look(&s.view); err != nil {
		return nil, err
	}
	s.first, s.last = q.Range.Bounds()
	s.first = max(s.first, db.retention.loosest(s.now))
	if s.ids, err = series(); err != nil {
		return nil, s.finish(err)
	}
	if s.first <= s.last && !s.ids.IsEmpty() {
		s.segments = overlapping(s.version.Segments, s.first, s.last)
		// One that would have to be opened to tell is left for the read that needs it.
		s.segments = slices.DeleteFunc(s.segments, func(seg *compaction.Segment) bool {
			if !seg.HasIDs() {
				return false
			}
			ids, err := seg.IDs()
			return err == nil && !ids.Intersects(s.ids)
		})
	}
	db.tiers.countQuery(s.version.Segments, s.segments)
	db.counters.segmentsRead.Add(int64(len(s.segments)))
	db.counters.segmentsSkipped.Add(int64(len(s.version.Segments) - len(s.segments)))
	return s, nil
}

func overlapping(all []*compaction.Segment, first, last int64) (segments []*compaction.Segment) {
	for _, s := range all {
		if s.Overlaps(first, last) {
			segments = append(segments, s)
		}
	}
	return segments
}

// finish releases the view, and returns the query's error as callers should see it.
func (s *selection) finish(err error) error {
	s.release()
	s.db.counters.query.ran(s.started, err)
	return s.db.orClosed(err)
}

// quarantined marks damage that was met in a segment.
func quarantined(err error) error {
	if err == nil || !errors.Is(err, ErrCorrupt) || errors.Is(err, ErrQuarantined) {
		return err
	}
	return fmt.Errorf("%w: %w; `tsink repair` salvages what is left", ErrQuarantined, err)
}

// hold counts memory that the query keeps, and fails past the limit.
func (s *selection) hold(bytes int) error {
	if limit := s.db.opts.queryMemory; s.memory.Add(int64(bytes)) > limit {
		return fmt.Errorf("%w: it needs over %d bytes; narrow it, or raise WithQueryMemoryLimit", ErrQueryLimit, limit)
	}
	return nil
}

// limitSeries applies the limit on the series of one query. Those without points in
// its range do not count.
func (s *selection) limitSeries(ctx context.Context) error {
	limit := uint64(s.db.opts.querySeries)
	if limit == 0 || s.ids.GetCardinality() <= limit {
		return nil
	}
	live, err := s.live(ctx)
	if err == nil && live.GetCardinality() > limit {
		return fmt.Errorf("%w: it matches %d series, and WithQuerySeriesLimit is %d", ErrQueryLimit, live.GetCardinality(), limit)
	}
	return err
}

// order returns the series in the order that the query asks for.
func (s *selection) order(ctx context.Context) (iter.Seq[uint64], error) {
	if !s.query.Sorted || s.ids.GetCardinality() < 2 {
		return roaring64.Values(s.ids), nil
	}
	entries, err := s.sorted(ctx)
	return func(yield func(uint64) bool) {
		for i := range entries {
			if !yield(entries[i].ID) {
				return
			}
		}
	}, err
}

func (s *selection) sorted(ctx context.Context) (entries []registry.Entry, err error) {
	err = s.entries(ctx, func(e registry.Entry) error {
		entries = append(entries, e)
		return s.hold(64 + 32*len(e.Labels))
	})
	slices.SortFunc(entries, func(a, b registry.Entry) int { return a.Compare(b.Identity) })
	return entries, err
}

// entries visits the series in order of their IDs, with labels that may be kept.
func (s *selection) entries(ctx context.Context, visit func(registry.Entry) error) error {
	const slab = 256
	names := s.db.registry.NewReader()
	var room Labels
	for it, n := s.ids.Iterator(), 0; it.HasNext(); n++ {
		if n%slab == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		if cap(room) < 16 {
			room = make(Labels, 0, min(16*(n+1), slab))
		}
		e, ok, err := names.Entry(it.Next(), room)
		if err != nil {
			return err
		} else if !ok { // it had no points, and has left the index meanwhile
			continue
		}
		used := len(e.Labels)
		if e.Labels = e.Labels[:used:used]; used <= cap(room) {
			room = room[used:used]
		}
		if err := visit(e); err != nil {
			return err
		}
	}
	return nil
}
