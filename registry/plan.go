package registry

import (
	"cmp"
	"slices"
)

// index is an inverted index over rows numbered from 0: a table, or the
// series that are only in memory.
type index interface {
	// survey returns how many values t's label has, and how many of them
	// collect would have to look at.
	survey(t *term) (values, visits int, err error)
	// collect adds the posting list of each value that t picks.
	collect(t *term, u *union) error
	// filter returns the rows that t accepts, by reading their labels.
	filter(t *term, rows []uint32) ([]uint32, error)
}

// Costs are in units of one posting.
const (
	visitCost  = 8  // testing a dictionary value
	filterCost = 24 // reading and testing one row's value
)

type plannedTerm struct {
	*term
	cost int64 // of collect
	rank int64
}

// plan orders the terms: first those that narrow the set, the cheapest and
// most selective ahead, assuming that values are evenly used.
func plan(ix index, rows int, s *Selector, steps []plannedTerm) ([]plannedTerm, error) {
	for i := range s.terms {
		t := &s.terms[i]
		values, visits, err := ix.survey(t)
		if err != nil {
			return nil, err
		}
		lists := int64(visits)
		postings := int64(rows) * lists / int64(max(values, 1))
		step := plannedTerm{term: t, cost: lists*visitCost + min(postings, lists*int64(rows/64+1))}
		step.rank = lists*visitCost + postings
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
		if !first && int64(set.len())*filterCost < step.cost {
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
