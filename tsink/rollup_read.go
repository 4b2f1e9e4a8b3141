package tsink

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/aggregate"
	"github.com/tsink/tsink-go/tsink/internal/rollup"
)

// rollupView is a rollup as a view holds it.
type rollupView struct {
	*rollupState
	version *compaction.Version
}

// rollupUse is a rollup bound to a selection. What was written or deleted after its cursor
// is found in the view itself, so no write has to tell a rollup anything, and no reader can
// see a stale bucket.
type rollupUse struct {
	rollupView
	cursor      uint64
	first, last int64                 // the whole buckets in the query's range that it keeps
	fresh       []*compaction.Segment // with points from after the cursor
}

// useRollup binds a rollup to the whole buckets in [first, last].
func (s *selection) useRollup(r rollupView, first, last int64) *rollupUse {
	u := &rollupUse{rollupView: r, cursor: cursorOf(r.version), first: 1}
	if r.Retention > 0 {
		first = max(first, s.db.retention.cutoff(s.db.opts.clock(), r.Retention))
	}
	start, end := r.grid(first)
	if start < first {
		if first = end + 1; end == math.MaxInt64 {
			return u
		}
	}
	if start, end = r.grid(last); end > last {
		if last = start - 1; start == math.MinInt64 {
			return u
		}
	}
	u.first, u.last = first, last
	return u
}

// findFresh sets the segments that are newer than the cursor.
func (u *rollupUse) findFresh(all []*compaction.Segment) {
	u.fresh = slices.DeleteFunc(slices.Clone(all), func(s *compaction.Segment) bool { return s.MaxSeq <= u.cursor })
}

// bind picks the rollups that can serve a reduction.
func (r *reduction) bind(s *selection) {
	r.sel = s
	first, last := s.query.Range.Bounds()
	if first > last {
		return
	}
	for _, v := range s.rollups {
		fits := r.Step > 0 && r.Step%v.step == 0 && r.Origin%v.step == 0 || r.Calendar != 0 && 24*time.Hour%v.Resolution == 0
		if u := s.useRollup(v, first, last); fits && aggregate.NeedsOf(r.reducer.Func)&^v.needs == 0 && u.first <= u.last {
			r.rollups = append(r.rollups, u)
		}
	}
	if len(r.rollups) == 0 {
		return
	}
	slices.SortStableFunc(r.rollups, func(a, b *rollupUse) int {
		return cmp.Or(cmp.Compare(uint64(b.Retention-1), uint64(a.Retention-1)), cmp.Compare(b.step, a.step))
	})
	// A stale bucket may need points that the retention hides from other reads.
	s.segments = overlapping(s.version.Segments, first, last)
	for _, u := range r.rollups {
		u.findFresh(s.segments)
	}
}

// rollupFor returns the rollup that serves the series at hand, or nil.
func (r *reduction) rollupFor(sc *scanner) (*rollupUse, error) {
	if len(r.rollups) == 0 {
		return nil, nil
	}
	e, ok, err := sc.names.Entry(sc.id, sc.entry.Labels)
	if !ok {
		return nil, err
	}
	sc.entry = e
	for _, u := range r.rollups {
		if Kind(e.Type).Numeric() && u.selector.Matches(e.Identity) {
			return u, nil
		}
	}
	return nil, nil
}

// rollupJoin puts the buckets of a series together: stored ones where they are right, and
// fresh ones from raw points. It is for one goroutine.
type rollupJoin struct {
	*rollupUse
	stored                  *rollup.Reader
	merger                  compaction.Merger // of the fresh segments
	written, deleted, stale []rollup.Span
	recount                 folding
	state                   aggregate.State
}

func (u *rollupUse) newJoin(needs aggregate.Needs) *rollupJoin {
	j := &rollupJoin{rollupUse: u, stored: rollup.NewReader(u.version, u.first, u.last)}
	j.recount.Grid, j.recount.Needs, j.recount.blobs = u.grid, needs, true
	j.merger.Use(u.fresh)
	return j
}

// findStale sets the buckets of the series at hand that changed after the cursor.
func (j *rollupJoin) findStale(sc *scanner) error {
	j.written, j.deleted = j.written[:0], j.deleted[:0]
	for _, t := range sc.tombstones {
		if t.Seq > j.cursor && t.Min <= j.last && t.Max >= j.first {
			first, _ := j.grid(max(t.Min, j.first))
			_, last := j.grid(min(t.Max, j.last))
			j.deleted = append(j.deleted, rollup.Span{First: first, Last: last, Deleted: true})
		}
	}
	sc.openBuffers(j.first, j.last)
	m := &j.merger
	for m.Start(sc.id, j.first, j.last, sc.tombstones, sc.sources...); m.Next(); {
		times, _, err := m.Points()
		if err != nil {
			return quarantined(err)
		}
		for len(times) > 0 {
			first, last := j.grid(times[0])
			j.written = rollup.Extend(j.written, rollup.Span{First: first, Last: last})
			n, exact := slices.BinarySearch(times, last)
			if exact {
				n++
			}
			times = times[n:]
		}
	}
	j.stale = rollup.Combine(j.stale[:0], j.written, j.deleted)
	return quarantined(m.Err())
}

// recompute emits the buckets of a stale span from raw points. Expiry waits for a bucket
// to be stored, so for one that was only written to, points past their retention still
// count; and if even those are gone, the stored bucket is the better answer, for which
// emit is not called. A delete leaves only what a raw query would see.
func (j *rollupJoin) recompute(sc *scanner, span rollup.Span, emit func(start int64, s *aggregate.State) error) error {
	r := &sc.sel.db.retention
	since := time.Unix(j.Created, 0)
	if span.Deleted {
		since = sc.sel.now
	}
	j.recount.Reset()
	j.recount.Emit = func(start int64, s *aggregate.State) error {
		if i, ok := slices.BinarySearch(j.stored.Starts, start); ok && !span.Deleted && j.stored.Count(i) > s.Count {
			return nil
		}
		return emit(start, s)
	}
	if err := j.recount.raw(sc, max(span.First, r.cutoff(since, r.of(sc.entry.Identity))), span.Last); err != nil {
		return err
	}
	return j.recount.Flush()
}

// join adds the series at hand: raw points at the ragged ends of the range, and buckets between.
func (f *folding) join(u *rollupUse, sc *scanner) error {
	j := f.rollups[u]
	if j == nil {
		if j = u.newJoin(f.Needs); f.rollups == nil {
			f.rollups = make(map[*rollupUse]*rollupJoin)
		}
		f.rollups[u] = j
	}
	if err := j.stored.Load(sc.id, Kind(sc.entry.Type), f.Needs, u.first, u.last); err != nil {
		return quarantined(err)
	}
	if err := j.findStale(sc); err != nil {
		return err
	}
	if sc.first < u.first {
		if err := f.raw(sc, sc.first, u.first-1); err != nil {
			return err
		}
	}
	if err := j.between(f, sc); err != nil || sc.last <= u.last {
		return err
	}
	return f.raw(sc, max(sc.first, u.last+1), sc.last)
}

// between adds the whole buckets, in order.
func (j *rollupJoin) between(f *folding, sc *scanner) error {
	type bucket struct {
		start int64
		state aggregate.State
	}
	var recomputed []bucket
	starts, next := j.stored.Starts, 0
	addStored := func(before func(start int64) bool) error {
		for ; next < len(starts) && before(starts[next]); next++ {
			j.stored.State(next, &j.state)
			if err := j.add(f, sc, starts[next], &j.state); err != nil {
				return err
			}
			sc.fromRollups++
		}
		return nil
	}
	for _, span := range j.stale {
		if err := addStored(func(start int64) bool { return start < span.First }); err != nil {
			return err
		}
		// Adding a bucket may read raw points too, so the span is finished first.
		recomputed = recomputed[:0]
		err := j.recompute(sc, span, func(start int64, s *aggregate.State) error {
			recomputed = append(recomputed, bucket{start, *s})
			return sc.sel.hold(s.Bytes())
		})
		for span.Deleted && next < len(starts) && starts[next] <= span.Last {
			next++
		}
		for i := 0; err == nil && i < len(recomputed); i++ {
			b := &recomputed[i]
			sc.sel.memory.Add(-int64(b.state.Bytes()))
			if err = addStored(func(start int64) bool { return start < b.start }); err == nil {
				if next < len(starts) && starts[next] == b.start {
					next++
				}
				err = j.add(f, sc, b.start, &b.state)
			}
		}
		if err != nil {
			return err
		}
	}
	return addStored(func(int64) bool { return true })
}

// add adds one bucket, or its raw points if it holds histograms or a day ends inside it.
func (j *rollupJoin) add(f *folding, sc *scanner, start int64, s *aggregate.State) error {
	last := addClamped(start, j.step-1)
	if start == math.MinInt64 {
		_, last = j.grid(start)
	}
	if s.Blobs || !f.Holds(start, last) {
		return f.raw(sc, max(start, sc.first), last)
	}
	return f.AddLast(s, last)
}
