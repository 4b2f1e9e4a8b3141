package rollup

import (
	"errors"
	"math"
	"slices"
	"sort"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/aggregate"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/scan"
	"github.com/tsink/tsink-go/tsink/internal/timebase"
)

// join puts the buckets of one series at a time together: stored ones where they are right, and
// the others from raw points. It is for one goroutine.
type join struct {
	Version
	view        *View
	wanted      aggregate.Needs
	stored      *reader
	checkpoints *reader
	fresh       compaction.Merger // of the segments with writes after the cursor
	onlyNew     bool              // those have no earlier ones
	recounter   aggregate.Folder
	state       aggregate.State

	// The series at hand.
	cursor *scan.Cursor
	entry  *registry.Entry
	// lost is where it has lost raw points for good; reads see them from rawFrom on.
	lost    span
	rawFrom int64
	// The rollup has its buckets from storedFrom on, and reads see them from visibleFrom on.
	storedFrom, visibleFrom int64

	deleted, stale []span // since the cursor; stale ones are whole buckets
	recounted      []bucket
	checkpoint     aggregate.State // of the points of one bucket up to checkpointAt, if it counts any
	checkpointAt   int64
}

type bucket struct {
	start int64
	state aggregate.State
}

func (v *View) newJoin(r Version, needs aggregate.Needs) *join {
	first, last := r.floor(v.First), r.ceil(v.Last)
	j := &join{Version: r, view: v, stored: newReader(r.Stored, buckets, first, last), checkpoints: newReader(r.Stored, checkpoints, first, last)}
	j.setNeeds(needs)
	j.fresh.Use(slices.DeleteFunc(slices.Clone(v.Segments()), func(s *compaction.Segment) bool { return s.MaxSeq <= r.Cursor }))
	j.onlyNew = r.Cursor > 0 && !slices.ContainsFunc(v.Segments(), func(s *compaction.Segment) bool { return s.MinSeq <= r.Cursor && r.Cursor < s.MaxSeq })
	return j
}

func (j *join) setNeeds(needs aggregate.Needs) { j.wanted, j.recounter.Needs = needs, needs }

// seek turns to the cursor's series, and reports whether the rollup covers it.
func (j *join) seek(c *scan.Cursor) (ok bool, err error) {
	if j.entry, err = c.Lookup(); j.entry == nil || !j.covers(j.entry) {
		return false, err
	}
	id, rules := j.entry.Identity, j.view.Rules
	j.cursor, j.lost, j.rawFrom = c, j.view.horizons.Of(0, id), c.Cutoff(rules.Keep(id))
	j.storedFrom = math.MinInt64
	if gone := j.view.horizons.Of(j.policy.ID, id); !gone.Empty() {
		j.storedFrom = timebase.Add(j.ceil(gone.Last), 1)
	}
	j.visibleFrom = j.storedFrom
	if cutoff := c.Cutoff(rules.KeepBuckets(id, j.policy.Retention)); cutoff > j.storedFrom {
		j.visibleFrom = timebase.Add(j.ceil(cutoff-1), 1)
	}
	return true, nil
}

// expiredTo returns the last time of which reads may not see all raw points, as far as is on
// record, or the least int64.
func (j *join) expiredTo() int64 { return max(j.lost.Last, timebase.Add(j.rawFrom, -1)) }

// expiredBound returns a time after which the buckets lack no raw point. The oldest point that is
// left would prove nothing, as it may have been written since.
func (j *join) expiredBound() int64 { return max(j.expiredTo(), j.view.horizons.Untracked) }

// each visits the buckets that start in [first, last], in order. first is the start of one.
func (j *join) each(first, last int64, visit func(start int64, s *aggregate.State) error) error {
	if first > last {
		return nil
	}
	last = j.ceil(last)
	if err := j.findStale(first, last); err != nil {
		return err
	}
	if err := j.load(j.wanted, first, last); err != nil {
		return err
	}
	starts, next := j.stored.starts, 0
	storedBefore := func(t int64, all bool) error {
		for ; next < len(starts) && (all || starts[next] < t); next++ {
			j.stored.state(next, &j.state)
			j.cursor.FromRollups++
			if err := visit(starts[next], &j.state); err != nil {
				return err
			}
		}
		return nil
	}
	for _, stale := range j.stale {
		err := storedBefore(stale.First, false)
		if err == nil {
			next, err = j.refresh(stale, next, visit)
		}
		if err != nil {
			return err
		}
	}
	return storedBefore(0, true)
}

// load reads the stored buckets in [first, last], and the checkpoint if they may have one.
func (j *join) load(needs aggregate.Needs, first, last int64) error {
	kind := codec.Kind(j.entry.Type)
	if err := j.stored.load(j.entry.ID, kind, needs, first, last); err != nil {
		return errs.Quarantined(err)
	}
	j.checkpoint.Count = 0
	if j.lost.Empty() || j.lost.Last < first {
		return nil
	}
	return j.loadCheckpoint(max(first, j.floor(j.lost.Last)), last)
}

func (j *join) loadCheckpoint(first, last int64) error {
	r := j.checkpoints
	if err := r.load(j.entry.ID, codec.Kind(j.entry.Type), j.wanted, first, last); err != nil {
		return errs.Quarantined(err)
	}
	j.checkpoint.Count = 0
	if len(r.starts) > 0 {
		r.state(len(r.starts)-1, &j.checkpoint)
		j.checkpointAt = j.checkpoint.Start
		j.checkpoint.Start = j.floor(j.checkpointAt)
	}
	return nil
}

func (j *join) hasCheckpoint(start int64) bool {
	return j.checkpoint.Count > 0 && j.checkpoint.Start == start
}

// findStale sets the buckets in [first, last] that were written to or deleted from after the cursor.
func (j *join) findStale(first, last int64) error {
	c := j.cursor
	j.deleted, j.stale = j.deleted[:0], j.stale[:0]
	m := c.StartOn(&j.fresh, first, last)
	for c.Next(m) {
		times, _, err := m.Points()
		if err != nil {
			return errs.Quarantined(err)
		}
		for len(times) > 0 {
			end := j.ceil(times[0])
			j.stale = extend(j.stale, span{First: j.floor(times[0]), Last: end})
			times = times[sort.Search(len(times), func(i int) bool { return times[i] > end }):]
		}
	}
	for _, t := range c.Tombstones {
		if t.Seq > j.Deletes && t.Min <= last && t.Max >= first {
			j.deleted = append(j.deleted, span{First: t.Min, Last: t.Max})
			j.stale = append(j.stale, span{First: j.floor(max(t.Min, first)), Last: j.ceil(min(t.Max, last))})
		}
	}
	if len(j.deleted) > 0 {
		j.deleted, j.stale = union(j.deleted), union(j.stale)
	}
	return c.Err(m)
}

// refresh visits the buckets of a stale span as they are now. next is the first stored bucket that
// is not before it, and the one after it is returned.
func (j *join) refresh(stale span, next int, visit func(start int64, s *aggregate.State) error) (_ int, err error) {
	// Visiting a bucket may read raw points too, so a window of them is counted first.
	const windowBuckets = 4096
	for window := stale; ; window = (span{First: window.Last + 1, Last: stale.Last}) {
		j.recounted = j.recounted[:0]
		err = j.recount(j.grid, nil, window.First, window.Last, func(start int64, s *aggregate.State) error {
			if j.recounted = append(j.recounted, bucket{start: start, state: *s}); len(j.recounted) < windowBuckets {
				return nil
			}
			window.Last = j.ceil(start)
			return errs.ErrStopped
		})
		if err == nil || errors.Is(err, errs.ErrStopped) {
			next, err = j.mergeRecounted(window, next, visit)
		}
		if err != nil || window.Last == stale.Last {
			return next, err
		}
	}
}

// mergeRecounted is refresh for a span whose raw points have been counted.
func (j *join) mergeRecounted(stale span, next int, visit func(start int64, s *aggregate.State) error) (_ int, err error) {
	for raw, starts := j.recounted, j.stored.starts; err == nil; {
		var b bucket
		var stored *aggregate.State
		switch hasStored := next < len(starts) && starts[next] <= stale.Last; {
		case !hasStored && len(raw) == 0:
			return next, nil
		case !hasStored || len(raw) > 0 && raw[0].start < starts[next]:
			b, raw = raw[0], raw[1:]
		default:
			if b.start = starts[next]; len(raw) > 0 && raw[0].start == b.start {
				b, raw = raw[0], raw[1:]
			}
			j.stored.state(next, &j.state)
			stored, next = &j.state, next+1
		}
		if err = j.resolve(&b, stored); err == nil && (b.state.Count > 0 || b.state.Inexact) {
			j.state = b.state
			err = visit(b.start, &j.state)
		}
	}
	return next, err
}

// recount folds the raw points in [first, last], expired or not, after those of base.
func (j *join) recount(grid aggregate.Grid, base *aggregate.State, first, last int64, emit func(int64, *aggregate.State) error) error {
	f := &j.recounter
	f.SetGrid(grid)
	f.Emit = emit
	if base != nil {
		if err := f.Add(new(*base)); err != nil {
			return err
		}
	}
	if err := f.AddRaw(j.cursor, first, last); err != nil {
		return err
	}
	return f.Flush()
}

// head returns what a bucket comes to up to a time, which is not before its checkpoint.
func (j *join) head(start, last int64) (s aggregate.State, err error) {
	var base *aggregate.State
	if j.hasCheckpoint(start) {
		base, start = &j.checkpoint, j.checkpointAt+1
	}
	err = j.recount(aggregate.Whole, base, start, last, func(_ int64, all *aggregate.State) error {
		s = *all
		return nil
	})
	return s, err
}

// resolve makes b, which is what its raw points come to, the bucket as it is now.
func (j *join) resolve(b *bucket, stored *aggregate.State) (err error) {
	end := j.ceil(b.start)
	goneTo, gone := end, stored != nil && j.lost.First <= end && end <= j.lost.Last
	split := !gone && j.hasCheckpoint(b.start)
	if split {
		goneTo = j.checkpointAt
	} else if !gone && stored != nil && end < j.view.horizons.Untracked && j.onlyNew {
		// Nothing records whether its points have expired, so they have if only new ones are there.
		late, err := j.cursor.Count(j.cursor.StartOn(&j.fresh, b.start, end))
		if err != nil {
			return err
		}
		gone = late == b.state.Count
	}
	wasInexact := stored != nil && stored.Inexact
	switch some, all := overlap(j.deleted, b.start, goneTo); {
	case all:
	case some:
		b.state.Inexact = gone || split || wasInexact
	case split:
		c := j.cursor
		late, err := c.Count(c.StartOn(&j.fresh, b.start, goneTo))
		if err == nil {
			b.state, err = j.head(b.start, end)
		}
		b.state.Inexact = wasInexact || late > 0
		return err
	case stored != nil && stored.Count > b.state.Count:
		// Points are gone, and no one can tell which the later ones overwrite.
		b.state = *stored
		b.state.Inexact = true
	default:
		b.state.Inexact = gone || wasInexact
	}
	return nil
}
