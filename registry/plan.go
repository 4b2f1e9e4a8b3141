package registry

import (
	"cmp"
	"slices"
)

// index is an inverted index over rows numbered from 0: a table, or the
// series that are only in memory.
type index interface {
	// estimateCost returns how many values t's label has, and how many of them
	// collect would have to look at.
	estimateCost(t *term) (values, visits int, err error)
	// collect adds the posting list of each value that t picks.
	collect(t *term, u *union) error
	// filter returns the rows that t accepts, by reading their labels.
	filter(t *term, rows []uint32) ([]uint32, error)
}

// Costs are in units of uniting one posting, a nanosecond or two.
const (
	testCost   = 8   // a value against a literal or glob
	regexpCost = 100 // a value against package regexp
	missCost   = 100 // finding a value, or a row's labels, out of order
)

func (t *term) cost() int64 {
	if t.re != nil {
		return regexpCost
	}
	return testCost
}

type plannedTerm struct {
	*term
	collectCost int64
	rank        int64
}

// plan orders the terms: first those that narrow the set, the cheapest and
// most selective ahead, assuming that values are evenly used.
func plan(ix index, rows int, s *Selector, steps []plannedTerm) ([]plannedTerm, error) {
	for i := range s.terms {
		t := &s.terms[i]
		values, visits, err := ix.estimateCost(t)
		if err != nil {
			return nil, err
		}
		postings := int64(rows) * int64(visits) / int64(max(values, 1))
		search := int64(visits) * missCost
		if !t.listed() {
			search, postings = int64(visits)*t.cost(), postings/2
		}
		step := plannedTerm{term: t, collectCost: search, rank: search + postings}
		if visits > 1 { // a single list is used as it is
			step.collectCost += min(postings, int64(visits)*int64(rows/64+1))
		}
		if t.optional {
			step.rank += 1 << 48
		}
		steps = append(steps, step)
	}
	slices.SortFunc(steps, func(a, b plannedTerm) int { return cmp.Compare(a.rank, b.rank) })
	return steps, nil
}

// selectRows returns the rows of ix that s, which has terms, matches. The
// result may share memory with the index.
func selectRows(ix index, rows int, s *Selector) (rowSet, error) {
	steps, err := plan(ix, rows, s, make([]plannedTerm, 0, 8))
	if err != nil {
		return rowSet{}, err
	}
	var set rowSet
	if steps[0].optional {
		set = allRows(rows)
	}
	var u union
	for i, step := range steps {
		first := i == 0 && !step.optional
		if !first && set.len() == 0 {
			break
		}
		if !first && int64(set.len())*(missCost+step.cost()) <= step.collectCost+missCost {
			list, err := ix.filter(step.term, set.slice())
			if err != nil {
				return rowSet{}, err
			}
			set = rowSet{list: list}
			continue
		}
		u = union{rows: rows}
		if err := ix.collect(step.term, &u); err != nil {
			return rowSet{}, err
		}
		switch picked := u.result(); {
		case first:
			set = picked
		case step.optional:
			set = set.andNot(picked)
		default:
			set = set.and(picked)
		}
	}
	return set, nil
}
