package compaction

import (
	"cmp"
	"math"
	"slices"
)

// Info is what the planner knows about a segment.
type Info struct {
	ID               uint64
	Lane, Level      uint8
	MaxSeq           uint64
	MinTime, MaxTime int64
	Bytes            int64
	Dead             float64 // share of its points that tombstones hide
	Gone             bool    // they hide all
	Purge            bool    // rewrite it, however few they hide
	Damaged          bool    // never an input
	Busy             bool    // wanted for other work, or not by this round: never an input, and never dropped
	Remote           bool    // rewritten for its tombstones, but never merged
}

// Policy steers the planner. A zero field, or a negative size or time, takes its default.
type Policy struct {
	Trigger     int   // segments of a level that start a merge; 4
	Window      int   // most inputs of a job; 8
	TargetBytes int64 // size to which top-level segments grow; 128 MiB
	// Top-level segments are cut on a grid whose step is Unit, doubled as often as
	// suits the data. Unit is an hour of nanoseconds by default.
	Unit int64
	// MaxSpan, if set, limits that step, so that segments expire whole.
	MaxSpan int64
	// Full merges as far as it goes, not only where it pays.
	Full bool
}

// Job is one step of compaction.
type Job struct {
	Inputs   []uint64
	Level    uint8 // of the outputs
	Drop     bool  // nothing is left of the inputs
	Step     int64 // outputs are cut at the multiples of this time; 0 for never
	MaxBytes int64 // and between series past this size; 0 for never
	Reason   string
}

const (
	// A segment is rewritten when this share of it is deleted.
	deadLimit = 0.25
	// Segments overlap when they share this much of the shorter one's time. Those
	// of a steady stream meet at their edges, which is no reason to merge.
	overlapLimit = 0.25
	maxOutputs   = 32
)

// Plan returns the most urgent job, or false if there is none. Carrying out its
// jobs one after another always comes to an end, and never changes which write
// of a timestamp wins.
func Plan(segments []Info, p Policy) (Job, bool) {
	p.Trigger, p.Window = max(cmp.Or(p.Trigger, 4), 2), max(cmp.Or(p.Window, 8), 2)
	p.TargetBytes, p.Unit = cmp.Or(max(p.TargetBytes, 0), 128<<20), cmp.Or(max(p.Unit, 0), 3600e9)

	drop := Job{Drop: true, Reason: "deleted"}
	var lanes [laneCount]lane
	for _, s := range segments {
		if s.Gone && !s.Busy {
			drop.Inputs = append(drop.Inputs, s.ID)
		}
		lanes[s.Lane%laneCount] = append(lanes[s.Lane%laneCount], s)
	}
	if len(drop.Inputs) > 0 {
		return drop, true
	}
	for _, l := range lanes {
		l.sort()
	}
	for _, rule := range []func(lane) (Job, bool){p.promote, p.mergeSmall, p.mergeOverlapping, p.purge} {
		for _, l := range lanes {
			if job, ok := rule(l); ok {
				return job, true
			}
		}
	}
	return Job{}, false
}

// balanced keeps a large segment from being rewritten for the sake of small ones.
func (p Policy) balanced(inputs lane) bool {
	var largest int64
	for i := range inputs {
		largest = max(largest, inputs[i].Bytes)
	}
	return p.Full || largest <= p.TargetBytes/1024 || largest <= 2*(inputs.bytes()-largest)
}

func job(inputs lane, level uint8, reason string) Job {
	j := Job{Level: level, Reason: reason}
	for i := range inputs {
		j.Inputs = append(j.Inputs, inputs[i].ID)
	}
	return j
}

// promote merges the oldest segments of a level into the next. The upper level
// goes first, or a steady stream of flushes would let it grow without bound.
func (p Policy) promote(l lane) (Job, bool) {
	for level := TopLevel - 1; level >= 0; level-- {
		inputs := l.where(func(s *Info) bool { return int(s.Level) == level || p.Full && s.Level < TopLevel })
		inputs = inputs[:min(len(inputs), p.Window)]
		var reason string
		switch {
		case len(inputs) > 0 && p.Full:
			reason = "full"
		case inputs.generations() >= p.Trigger || len(inputs) == p.Window:
			reason = "count"
		case inputs.overlapping():
			reason = "overlap"
		default:
			continue
		}
		for !l.safe(inputs) {
			inputs = inputs[:len(inputs)-1]
		}
		if level+1 < TopLevel {
			return job(inputs, uint8(level+1), reason), true
		}
		return p.aligned(inputs, reason), true
	}
	return Job{}, false
}

// aligned returns a job whose outputs lie on the grid, unless they are too small
// for that to matter.
func (p Policy) aligned(inputs lane, reason string) Job {
	j := job(inputs, TopLevel, reason)
	j.MaxBytes = 2 * p.TargetBytes
	first, last := inputs.span()
	span, bytes := float64(uint64(last-first))+1, float64(inputs.bytes())
	limit := math.Inf(1)
	if inputs.bytes() > p.TargetBytes/4 {
		limit = span * float64(p.TargetBytes) / bytes
	}
	if p.MaxSpan > 0 {
		limit = min(limit, float64(p.MaxSpan))
	}
	if limit < math.MaxInt64/4 {
		for j.Step = p.Unit; 2*float64(j.Step) <= limit || span/float64(j.Step) > maxOutputs && j.Step < math.MaxInt64/2; {
			j.Step *= 2
		}
	}
	return j
}

// cell returns the step of the grid in which t lies. A step of 0 is all of time.
func cell(t, step int64) int64 {
	switch {
	case step == 0:
		return 0
	case t%step < 0:
		return t/step - 1
	}
	return t / step
}

// steps returns the steps of the grid, widest first.
func (p Policy) steps() []int64 {
	steps := []int64{p.Unit}
	for s := p.Unit; s < math.MaxInt64/2 && (p.MaxSpan <= 0 || 2*s <= p.MaxSpan); s *= 2 {
		steps = append(steps, 2*s)
	}
	if p.MaxSpan <= 0 {
		steps = append(steps, 0)
	}
	slices.Reverse(steps)
	return steps
}

// mergeSmall joins top-level segments that lie in one cell of the grid: any, if the
// whole cell fits one segment, and otherwise those too small to be worth aligning.
func (p Policy) mergeSmall(l lane) (Job, bool) {
	top := l.where(func(s *Info) bool { return s.Level == TopLevel })
	_, newest := l.span()
	for _, step := range p.steps() {
		var order []int64
		cells := make(map[int64]lane)
		for _, s := range top {
			if c := cell(s.MinTime, step); c == cell(s.MaxTime, step) {
				if cells[c] = append(cells[c], s); len(cells[c]) == 2 {
					order = append(order, c)
				}
			}
		}
		for _, c := range order {
			members, limit := cells[c], p.TargetBytes
			if members.bytes() > limit {
				limit /= 4
				members = members.where(func(s *Info) bool { return s.Bytes < limit })
			}
			least := p.Trigger
			if p.Full || c < cell(newest, step) { // no more is expected in this cell
				least = 2
			}
			for n := min(len(members), p.Window); n >= least; n-- {
				for i := 0; i+n <= len(members); i++ {
					if in := members[i : i+n]; in.bytes() <= limit && p.balanced(in) && l.safe(in) {
						return job(in, TopLevel, "small"), true
					}
				}
			}
		}
	}
	return Job{}, false
}

// mergeOverlapping joins a top-level segment with the older ones it may overwrite.
func (p Policy) mergeOverlapping(l lane) (Job, bool) {
	top := l.where(func(s *Info) bool { return s.Level == TopLevel })
	for i, older := range slices.Backward(top.olderOverlaps()) {
		for n := min(len(older), p.Window-1); n > 0; n-- {
			inputs := append(slices.Clone(older[len(older)-n:]), top[i])
			x, blocked := l.between(inputs)
			for blocked && top.has(x.ID) && len(inputs) < p.Window {
				inputs = append(inputs, x)
				x, blocked = l.between(inputs)
			}
			if !blocked && p.balanced(inputs) {
				return p.aligned(inputs, "overlap"), true
			}
		}
	}
	return Job{}, false
}

// purge rewrites a segment without its deleted points.
func (p Policy) purge(l lane) (Job, bool) {
	for _, s := range l {
		if !s.Damaged && !s.Busy && (s.Purge || s.Dead >= deadLimit) {
			return job(lane{s}, s.Level, "tombstones"), true
		}
	}
	return Job{}, false
}
