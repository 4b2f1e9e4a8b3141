package rollup

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/tsink/tsink-go/tsink/internal/aggregate"
	"github.com/tsink/tsink-go/tsink/internal/scan"
	"github.com/tsink/tsink-go/tsink/internal/timebase"
)

// Query is what decides whether a rollup's buckets can serve an aggregation.
type Query struct {
	Func aggregate.Func
	// Its buckets are of a fixed Step from an Origin, or of whole Days; or else there is one.
	Step, Origin int64
	Days         bool
}

// Buckets returns the sources of an aggregation, or nil if the view has no rollup. They give all
// that the store knows: from buckets where those are exact, from raw points where those are left,
// and otherwise what comes nearest, marked.
func (v *View) Buckets(q Query) func() aggregate.Source {
	if len(v.Rollups) == 0 || v.First > v.Last {
		return nil
	}
	v.coverBuckets()
	needs := aggregate.NeedsOf(q.Func)
	return func() aggregate.Source {
		var all []*source
		for i, r := range v.Rollups {
			s := &source{added: i, serves: needs&^r.needs == 0}
			s.fits = s.serves && (q.Step > 0 && q.Step%r.step == 0 && q.Origin%r.step == 0 || q.Days && 24*time.Hour%r.policy.Resolution == 0)
			s.join = v.newJoin(r, needs)
			if !s.serves {
				s.setNeeds(0)
			}
			all = append(all, s)
		}
		var chain []*source
		return func(f *aggregate.Folder, c *scan.Cursor) error {
			chain = chain[:0]
			for _, s := range all {
				if ok, err := s.seek(c); err != nil {
					return err
				} else if ok {
					chain = append(chain, s)
				}
			}
			if len(chain) > 1 {
				slices.SortFunc(chain, (*source).compare)
			}
			return fold(f, c, chain, v.First, v.Last)
		}
	}
}

// source is one rollup as an aggregation sees it.
type source struct {
	*join
	added  int  // its place in the order in which the rollups were added
	serves bool // it has what the function needs
	fits   bool // and the aggregation's buckets are made of its own, so it is the quickest way
}

// compare puts first the source that answers best: one that fits, as far back and with as few
// buckets as can be, and then one that serves, as far back and as fine as can be.
func (s *source) compare(o *source) int {
	rank := func(s *source) int {
		if s.fits {
			return 0
		} else if s.serves {
			return 1
		}
		return 2
	}
	if s.fits && o.fits {
		return cmp.Or(cmp.Compare(s.visibleFrom, o.visibleFrom), cmp.Compare(o.step, s.step))
	}
	return cmp.Or(cmp.Compare(rank(s), rank(o)), cmp.Compare(s.visibleFrom, o.visibleFrom), cmp.Compare(s.step, o.step))
}

// missedTo returns the last time of which the series had lost points before the rollup could
// count them, or the least int64.
func (s *source) missedTo() int64 {
	if s.policy.Missed == nil {
		return math.MinInt64
	}
	return min(*s.policy.Missed, max(s.lost.Last, s.view.horizons.Untracked))
}

// fold adds [first, last] from the first source of a chain, and what that lacks from the others.
func fold(f *aggregate.Folder, c *scan.Cursor, chain []*source, first, last int64) error {
	if len(chain) == 0 {
		return f.AddRaw(c, max(first, c.First), last)
	}
	s, rest := chain[0], chain[1:]
	if first < s.visibleFrom {
		if err := fold(f, c, rest, first, min(last, s.visibleFrom-1)); err != nil || last < s.visibleFrom {
			return err
		}
		first = s.visibleFrom
	}
	// An older rollup may know of points that had expired before this one was added.
	missed := s.missedTo()
	older := slices.IndexFunc(rest, func(o *source) bool { return o.added < s.added && o.visibleFrom <= s.ceil(missed) })
	if older >= 0 && missed > math.MinInt64 && first <= s.ceil(missed) {
		to := min(last, rest[older].ceil(s.ceil(missed)))
		if err := fold(f, c, slices.Concat(rest[older:older+1], chain[:older+1], rest[older+1:]), first, to); err != nil || to == last {
			return err
		}
		first = to + 1
	}
	bound, err := s.bound(first, last)
	if err != nil {
		return err
	}
	// Buckets stand in up to the bound, and beyond it where they are whole and quicker.
	from, to := s.floor(first), min(last, s.ceil(bound))
	if first > bound || bound == math.MinInt64 {
		if from < first {
			from = timebase.Add(s.ceil(first), 1)
		}
		to = math.MinInt64
	}
	if s.fits && s.ceil(last) == last {
		to = last
	} else if s.fits {
		to = max(to, timebase.Add(s.floor(last), -1))
	}
	if from > to || to == math.MinInt64 {
		return fold(f, c, rest, first, last)
	}
	if first < from {
		if err := fold(f, c, rest, first, from-1); err != nil {
			return err
		}
	}
	err = s.each(from, to, func(start int64, state *aggregate.State) error {
		end := s.end(start)
		if s.fits && !state.Inexact && s.usable(state, f.Func) && first <= start && end <= last && f.Holds(start, end) { // as most are
			return f.AddLast(state, end)
		}
		return s.add(f, rest, start, state, span{First: max(start, first), Last: min(end, last)}, bound)
	})
	if err != nil || to == last {
		return err
	}
	return fold(f, c, rest, to+1, last)
}

// bound is expiredBound, lowered where one count shows that all raw points are there. That spares
// a query on the points of an older release a count for each bucket.
func (s *source) bound(first, last int64) (int64, error) {
	c, recorded, bound := s.cursor, s.expiredTo(), s.expiredBound()
	if s.fits || bound == recorded || bound < first {
		return bound, nil
	}
	oldest, ok, err := c.FirstTime(max(s.floor(first), s.rawFrom), s.ceil(last))
	lower, end := s.ceil(max(oldest, recorded)), s.ceil(min(bound, last))
	if !ok || lower >= end {
		return bound, err
	}
	known, exact, err := s.total(lower+1, end)
	if err != nil || !exact {
		return bound, err
	}
	if left, err := c.Count(c.Start(lower+1, end)); err != nil || left != known {
		return bound, err
	}
	return lower, nil
}

func (s *source) usable(bucket *aggregate.State, fn aggregate.Func) bool {
	return s.serves && (!bucket.Blobs || fn == aggregate.Count)
}

// add adds the part that the query asks for of a bucket that cannot simply be taken.
func (s *source) add(f *aggregate.Folder, rest []*source, start int64, state *aggregate.State, part span, bound int64) error {
	c, end := s.cursor, s.end(start)
	usable := s.usable(state, f.Func)
	whole := usable && part.First == start && part.Last == end && f.Holds(start, end)
	if part.First > bound && !state.Inexact {
		return fold(f, c, s.finer(rest, part), part.First, part.Last)
	}
	expiredTo := s.expiredTo()
	if s.hasCheckpoint(start) {
		expiredTo = max(expiredTo, s.checkpointAt)
	}
	var visible int64
	if s.rawFrom <= end {
		var err error
		if visible, err = c.Count(c.Start(max(start, s.rawFrom), end)); err != nil {
			return err
		}
	}
	switch finer := s.finer(rest, part); {
	case visible == state.Count && !state.Inexact, start <= expiredTo && expiredTo < part.First:
		return f.AddRaw(c, max(part.First, c.First), part.Last)
	case whole && !state.Inexact:
		return f.AddLast(state, end)
	case len(finer) > 0 && !state.Inexact:
		if known, _, err := finer[0].total(start, end); err != nil {
			return err
		} else if known == state.Count {
			return fold(f, c, finer, part.First, part.Last)
		}
	}
	if !usable || part.First > start {
		f.Mark(part.First, part.Last)
		return f.AddRaw(c, max(part.First, c.First), part.Last)
	}
	// What is gone goes, as one, to where the bucket starts.
	head, headTo := *state, end
	if start <= expiredTo && expiredTo < end && !state.Inexact {
		recounted, err := s.head(start, expiredTo)
		if err != nil {
			return err
		}
		if recounted.Count+visible == state.Count {
			head, headTo = recounted, expiredTo
		}
	}
	if state.Inexact || headTo > part.Last || !f.Holds(start, headTo) {
		f.Mark(start, min(headTo, part.Last))
	}
	head.Start = start
	if head.Count > 0 {
		if err := f.Add(&head); err != nil {
			return err
		}
	}
	if headTo >= part.Last {
		return nil
	}
	return f.AddRaw(c, headTo+1, part.Last)
}

// finer returns the chain from the first source on whose buckets divide those of s and reach back
// over a span, or none.
func (s *source) finer(chain []*source, over span) []*source {
	i := slices.IndexFunc(chain, func(o *source) bool {
		return o.serves && (o.step < s.step || !s.serves) && s.step%o.step == 0 && o.visibleFrom <= s.floor(over.First)
	})
	if i < 0 {
		return nil
	}
	return chain[i:]
}

// total returns the number of points that the buckets in [first, last] count, and whether all are exact.
func (j *join) total(first, last int64) (n int64, exact bool, err error) {
	exact = true
	err = j.each(first, last, func(_ int64, s *aggregate.State) error {
		n, exact = n+s.Count, exact && !s.Inexact
		return nil
	})
	return n, exact, err
}

// Expired returns the sources that give those buckets of one rollup, meeting the view's range,
// whose raw points reads no longer see all of.
func (v *View) Expired(r Version, fn aggregate.Func) (aggregate.Grid, func() aggregate.Source) {
	v.coverBuckets()
	return r.grid, func() aggregate.Source {
		j := v.newJoin(r, aggregate.NeedsOf(fn))
		return func(f *aggregate.Folder, c *scan.Cursor) error {
			if ok, err := j.seek(c); !ok || v.First > v.Last {
				return err
			}
			bound := j.expiredBound()
			if bound < v.First || bound == math.MinInt64 {
				return nil
			}
			return j.each(max(j.visibleFrom, j.floor(v.First)), min(bound, v.Last), func(start int64, s *aggregate.State) error {
				end := j.end(start)
				visible, err := c.Count(c.Start(max(start, j.rawFrom), end))
				if err != nil || visible == s.Count && !s.Inexact {
					return err
				}
				unusable := s.Blobs && fn != aggregate.Count
				if s.Inexact || unusable {
					f.Mark(start, end)
				}
				if s.Count == 0 || unusable {
					return nil
				}
				return f.AddLast(s, end)
			})
		}
	}
}
