package retention

import (
	"cmp"
	"math"
	"time"

	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/timebase"
)

const (
	// A rule's cutoff is made permanent this many times in its period. Reads apply the exact one,
	// so the step only delays the return of disk space.
	steps = 32
	// An expiry of over one in this many points gets the grace period.
	largeShare = 4
	// The disk limit spares the newest raw points, and buckets, up to one part in this many.
	sparedShare = 8
	// No store fits a lower limit, not even when it is empty and seems to.
	leastLimit = 16 << 10
	// limitKey stands for the disk limit among the keys of rules.
	limitKey = "limit"
)

// Usage answers questions about one tree at one instant. Counts may be estimates.
type Usage interface {
	// Span holds the times of all flushed points, and Bytes is their size on the local disk.
	Span() Span
	Bytes() int64
	// Buffered reports whether there are other points.
	Buffered() bool
	// Points counts all in a span that nothing has deleted or expired yet.
	Points(of manifest.Scope, in Span) int64
	// BytesUpTo is the part of Bytes that such points take up to a time.
	BytesUpTo(last int64) int64
	// OldestAfter is the least time in the segments that have a write after a sequence.
	OldestAfter(seq uint64) int64
}

// Tree is the raw points, or the buckets of one rollup.
type Tree struct {
	Rules []Rule
	Step  int64 // the length of a bucket, or 0
	Usage
}

// Hold is something that still needs raw points: all from the oldest write after Seq on.
type Hold struct {
	Name string
	Seq  uint64
	// Step is the length of the buckets that it would rather not have split.
	Step int64
}

// Input is all that a plan depends on.
type Input struct {
	Now   time.Time
	Unit  timebase.Unit
	State manifest.Expiry
	Trees []Tree // the raw points first
	Holds []Hold

	Grace time.Duration
	// Immediate skips the grace period. Exact also takes each cutoff as it is now, not at its last step.
	Immediate, Exact bool
	// Began has the start of those grace periods whose length a monotonic clock can tell.
	Began map[string]time.Time

	// DiskLimit is for the trees and Overhead together.
	DiskLimit, Overhead int64
	// Reclaimable says that compaction can free space, which comes before any cut for the limit.
	Reclaimable bool
}

// Cut expires the points of some series of a tree up to and including a time.
type Cut struct {
	Tree int
	Key  string
	manifest.Scope
	Last int64
}

// ForLimit reports whether the disk limit is why.
func (c Cut) ForLimit() bool { return c.Key == limitKey }

// Decision is what a plan comes to.
type Decision struct {
	Cuts  []Cut
	State manifest.Expiry
	// Waiting is the points, or buckets' values, that are in their grace period, and Until its end.
	Waiting int64
	Until   time.Time
	// Graced says that a grace period has run out, or was cut short.
	Graced bool

	// Over says that the store needs to shrink for its disk limit, and LimitWaits that this is in
	// its grace period. Unmet is why it cannot; HeldBy is set if that is a hold.
	Over, LimitWaits bool
	Unmet, HeldBy    string
}

// Plan decides all expiry. It changes nothing, its input included.
func Plan(in Input) Decision {
	p := planner{Input: in, held: math.MaxInt64, align: 1}
	p.out.State = in.State
	p.out.State.Accepted, p.out.State.Waiting = make(map[string]int64), make(map[string]int64)
	for _, h := range in.Holds {
		if oldest := in.Trees[0].OldestAfter(h.Seq); oldest < p.held {
			p.held, p.holder = oldest, h.Name
		}
		p.align = max(p.align, h.Step)
	}
	for key := range in.State.Waiting {
		_, ripe := p.ripe(key)
		p.out.Graced = p.out.Graced || ripe || in.Immediate
	}
	for i := range in.Trees {
		p.byAge(i)
	}
	if in.DiskLimit > 0 {
		p.bySize()
	}
	return p.out
}

type planner struct {
	Input
	out    Decision
	held   int64 // raw points from here on are needed
	holder string
	align  int64
}

// cutoff returns the time before which a rule takes the points of a tree at an instant.
func (p *planner) cutoff(tree int, r Rule, at time.Time) int64 {
	if !p.Exact {
		at = at.Truncate(max(r.Keep/steps, time.Second))
	}
	// On an edge, so that a late point finds the rest of its bucket.
	cutoff := timebase.Floor(p.Unit.Cutoff(at, r.Keep), p.step(tree))
	if p.Trees[tree].Buffered() {
		return cutoff
	}
	return min(cutoff, p.end(tree)) // so that a wrong clock settles nothing about later writes
}

// step returns the length of the buckets on whose edges a tree is cut.
func (p *planner) step(tree int) int64 { return cmp.Or(p.Trees[tree].Step, p.align) }

// end returns the time after the last flushed point or bucket of a tree.
func (p *planner) end(tree int) int64 {
	t := p.Trees[tree]
	if t.Span().Empty() {
		return math.MinInt64
	}
	return timebase.Add(t.Span().Last, max(t.Step, 1))
}

// ripe reports whether a grace period is over, and when it began.
func (p *planner) ripe(key string) (since time.Time, ok bool) {
	unix, waiting := p.State.Waiting[key]
	since = time.Unix(unix, 0)
	began, known := p.Began[key]
	return since, waiting && p.Now.Sub(since) >= p.Grace && (!known || p.Now.Sub(began) >= p.Grace)
}

// wait starts a grace period, or goes on with it.
func (p *planner) wait(key string, points int64, restart bool) {
	since, waiting := p.State.Waiting[key]
	if !waiting || restart || since > p.Now.Unix() {
		since = p.Now.Unix()
	}
	p.out.State.Waiting[key] = since
	if until := time.Unix(since, 0).Add(p.Grace); p.out.Until.IsZero() || until.Before(p.out.Until) {
		p.out.Until = until
	}
	p.out.Waiting += points
}

// byAge accepts what the rules of a tree would take, all of it or none: taken one by one, small
// shares would add up to everything.
func (p *planner) byAge(tree int) {
	t := p.Trees[tree]
	type step struct {
		accepted, due, points int64
		restart               bool
	}
	all, large := make([]step, len(t.Rules)), int64(0)
	for i, r := range t.Rules {
		s := &all[i]
		s.accepted, s.due = math.MinInt64, p.cutoff(tree, r, p.Now)
		if accepted, ok := p.State.Accepted[r.Key]; ok {
			s.accepted = min(accepted, s.due)
		}
		since, ripe := p.ripe(r.Key)
		switch {
		case p.Immediate || p.Grace == 0 || ripe && p.Now.Sub(since) <= 2*p.Grace:
			s.accepted = s.due
		case ripe: // the clock may have jumped, so only what was announced is settled
			s.accepted, s.restart = max(s.accepted, min(s.due, p.cutoff(tree, r, since))), true
		}
		if s.accepted < s.due && s.accepted < timebase.Add(s.due, -t.Step) { // one bucket is never too much
			s.points = t.Points(r.Scope, Span{First: s.accepted, Last: s.due - 1})
			large += s.points
		}
	}
	var left int64
	if large > 0 {
		left = t.Points(manifest.Scope{}, allTime)
		for i, r := range t.Rules {
			if all[i].accepted > math.MinInt64 {
				left -= t.Points(r.Scope, Span{First: math.MinInt64, Last: all[i].accepted - 1})
			}
		}
	}
	for i, r := range t.Rules {
		s := all[i]
		if s.points > 0 && large*largeShare > left {
			p.wait(r.Key, s.points, s.restart)
		} else {
			s.accepted = s.due
		}
		if s.accepted == math.MinInt64 {
			continue
		}
		p.out.State.Accepted[r.Key] = s.accepted
		s.accepted = min(s.accepted, p.end(tree))
		if tree == 0 {
			s.accepted = min(s.accepted, timebase.Floor(p.held, p.align))
		}
		if s.accepted > t.Span().First {
			p.out.Cuts = append(p.out.Cuts, Cut{Tree: tree, Key: r.Key, Scope: r.Scope, Last: s.accepted - 1})
		}
	}
}

// bySize frees a little more than the limit needs, so that the next flush does not start it
// again. Raw points go first, unless the rollups have over half of the limit.
func (p *planner) bySize() {
	raw, rolled, largest := p.Trees[0].Bytes(), int64(0), 0
	for i := 1; i < len(p.Trees); i++ {
		rolled += p.Trees[i].Bytes()
		if largest == 0 || p.Trees[i].Bytes() > p.Trees[largest].Bytes() {
			largest = i
		}
	}
	room, spared := p.DiskLimit-p.Overhead, p.DiskLimit/sparedShare
	excess := raw + rolled - room
	if excess <= 0 && p.DiskLimit >= leastLimit {
		p.out.State.Fitted = p.DiskLimit
	}
	if p.out.Over = excess > 0; !p.out.Over {
		return
	}
	if room < spared || p.DiskLimit < leastLimit {
		p.out.Unmet = "it leaves no room beside the series index and the log"
	}
	if p.Reclaimable {
		return
	}
	target := room - p.DiskLimit/20
	forRollups := max(min(p.DiskLimit/2, target-spared), target-raw, spared)
	fromRollups := max(rolled-forRollups, 0)
	fromRaw := raw + rolled - fromRollups - target

	_, ripe := p.ripe(limitKey)
	if !p.Immediate && p.Grace > 0 && !ripe && p.State.Fitted != p.DiskLimit && (fromRaw+fromRollups)*largeShare > raw+rolled {
		t := p.Trees[0]
		p.wait(limitKey, int64(float64(t.Points(manifest.Scope{}, allTime))*min(float64(fromRaw)/float64(max(raw, 1)), 1)), false)
		p.out.LimitWaits = true
		return
	}
	if p.DiskLimit >= leastLimit {
		p.out.State.Fitted = p.DiskLimit
	}
	cuts := len(p.out.Cuts)
	if fromRollups > 0 {
		p.cutBuckets(largest, fromRollups)
	}
	if fromRaw > 0 {
		p.cutRaw(fromRaw, excess-fromRollups, spared)
	}
	if len(p.out.Cuts) == cuts {
		p.out.Unmet = cmp.Or(p.out.Unmet, "only the newest points are left")
	}
}

func (p *planner) cutBuckets(tree int, want int64) {
	t := p.Trees[tree]
	if last, ok := cutoffFor(t, want, 1); ok {
		p.out.Cuts = append(p.out.Cuts, Cut{Tree: tree, Key: limitKey, Last: timebase.Add(timebase.Floor(last, t.Step), t.Step-1)})
	}
}

// cutRaw cuts at the edge of a bucket if that frees what is needed, which spares the rollups a checkpoint.
func (p *planner) cutRaw(want, needed, spared int64) {
	t := p.Trees[0]
	last, ok := cutoffFor(t, want, spared)
	if ok && last >= p.held {
		last = timebase.Add(p.held, -1)
		if ok = p.held > math.MinInt64 && t.BytesUpTo(last) > 0; !ok {
			p.out.Unmet, p.out.HeldBy = p.holder+" has yet to read the oldest points", p.holder
		}
	}
	if !ok {
		return
	}
	if edge := timebase.Add(timebase.Floor(last+1, p.align), -1); edge < last && t.BytesUpTo(edge) >= max(needed, want/2, 1) {
		last = edge
	}
	p.out.Cuts = append(p.out.Cuts, Cut{Key: limitKey, Last: last})
}

// cutoffFor finds a time up to which a tree holds about want bytes, and after which it holds at
// least spared, and its newest point.
func cutoffFor(t Tree, want, spared int64) (last int64, ok bool) {
	span := t.Span()
	if span.Empty() {
		return 0, false
	}
	most := t.BytesUpTo(span.Last) - spared
	want = min(want, most)
	for lo, hi := span.First, span.Last; lo < hi && want > 0; {
		middle := lo + int64(uint64(hi-lo)/2)
		bytes := t.BytesUpTo(middle)
		if bytes > 0 && bytes <= most {
			last, ok = middle, true
		}
		switch {
		case bytes < want:
			lo = middle + 1
		case bytes <= min(want+want/8, most):
			return last, ok
		default:
			hi = middle
		}
	}
	return last, ok
}
