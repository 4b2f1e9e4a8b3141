// Package resume lets a read go on from another replica, whose series may come in another
// order, so that no point comes twice and the pieces of a series stay together.
package resume

import (
	"cmp"
	"slices"

	"github.com/tsink/tsink-go/tsink"
)

// Source streams the answer to a query.
type Source func(q tsink.Query, visit func(*tsink.Series) error) error

// Read is what has been delivered so far.
type Read struct {
	query tsink.Query
	visit func(*tsink.Series) error
	seen  []uint64 // the hashes of the series begun

	// Of the last series:
	last     tsink.Identity
	inexact  *tsink.Range
	lastTime int64
	points   int
}

// New returns a read that has not begun.
func New(q tsink.Query, visit func(*tsink.Series) error) *Read { return &Read{query: q, visit: visit} }

// Run delivers what is left. After an error, run it again on another source.
func (r *Read) Run(source Source) error {
	if len(r.seen) == 0 {
		return source(r.query, r.deliver)
	}
	if r.points > 0 {
		if err := source(r.narrowed(), r.finishLast); err != nil {
			return err
		}
	}
	seen, skip := slices.Sorted(slices.Values(r.seen)), false
	return source(r.query, func(s *tsink.Series) error {
		if !s.Continued {
			_, skip = slices.BinarySearch(seen, s.Hash())
			skip = skip || r.query.Sorted && s.Compare(r.last) < 0 // written meanwhile
		}
		if skip {
			return nil
		}
		return r.deliver(s)
	})
}

func (r *Read) deliver(s *tsink.Series) error {
	if !s.Continued {
		r.seen, r.points, r.inexact = append(r.seen, s.Hash()), 0, s.Inexact
		r.last = tsink.Identity{Metric: s.Metric, Labels: append(r.last.Labels[:0], s.Labels...)}
	}
	if n := s.Len(); n > 0 {
		r.lastTime, r.points = s.Timestamps[n-1], r.points+n
	}
	return r.visit(s)
}

// narrowed matches the last series, and few others.
func (r *Read) narrowed() tsink.Query {
	q := r.query
	q.Matchers = slices.Clone(q.Matchers)
	if r.last.Metric != "" { // a group of series may have none
		q.Matchers = append(q.Matchers, tsink.Matcher{Name: tsink.MetricLabel, Op: tsink.Equal, Value: r.last.Metric})
	}
	for _, l := range r.last.Labels {
		q.Matchers = append(q.Matchers, tsink.Matcher{Name: l.Name, Op: tsink.Equal, Value: l.Value})
	}
	return q
}

func (r *Read) finishLast(s *tsink.Series) error {
	if s.Compare(r.last) != 0 {
		return nil
	}
	rest := tsink.Series{Identity: s.Identity, Continued: true, Inexact: cmp.Or(s.Inexact, r.inexact)}
	for i, t := range s.Timestamps {
		if t != r.lastTime && (t < r.lastTime) == r.query.Descending && (r.query.Limit == 0 || r.points+rest.Len() < r.query.Limit) {
			rest.Add(t, s.Value(i))
		}
	}
	if rest.Len() == 0 {
		return nil
	}
	return r.deliver(&rest)
}
