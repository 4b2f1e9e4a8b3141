package workload

import (
	"fmt"
	"math"
	"regexp"
)

// Matcher tests one label for equality, or against an anchored regular expression.
type Matcher struct {
	Name, Value string
	Regexp      bool
}

// Query is a question for an engine, with the series that answer it.
type Query struct {
	// Metric is empty if the query is for everything.
	Metric   string
	Matchers []Matcher
	// First and Last are inclusive.
	First, Last int64
	// Series lists the series that match, for checking and for an engine that has no
	// index. It is nil if Metric is empty.
	Series []int
}

// endOfTime is 2100, which no engine's arithmetic overflows on.
const endOfTime = 4102444800000

// Everything asks for all points.
func Everything() Query { return Query{Last: endOfTime} }

// Narrow returns n queries, each for up to a minute of one series.
func (s *Set) Narrow(n int) []Query {
	queries := make([]Query, 0, n)
	for draw := uint64(0); len(queries) < n; draw += 2 {
		series := int(mix(draw) % uint64(s.Series))
		t, v := s.cell(series, int(mix(draw+1)%uint64(s.Steps)))
		// An engine that drops NaN would have nothing to read.
		if t == absent || math.IsNaN(v) && draw < uint64(100*n) {
			continue
		}
		id := s.Identity(series, nil).Clone()
		q := Query{Metric: id.Metric, First: t, Last: t + 59999, Series: []int{series}}
		for _, l := range id.Labels {
			q.Matchers = append(q.Matchers, Matcher{Name: l.Name, Value: l.Value})
		}
		queries = append(queries, q)
	}
	return queries
}

// Regexps returns n queries of wide, each for one metric on one instance in a hundred.
// The first hundred all differ, so a cache of results does not help.
func (s *Set) Regexps(n int) []Query {
	queries, patterns := make([]Query, n), make([]*regexp.Regexp, n)
	byMetric := map[string][]int{}
	for i := range queries {
		pattern := fmt.Sprintf("host-[0-9]*%02d", i%100)
		metric := s.Identity(i%s.Series, nil).Metric
		queries[i] = Query{Metric: metric, Matchers: []Matcher{{"instance", pattern, true}}, Last: endOfTime}
		patterns[i], byMetric[metric] = regexp.MustCompile("^"+pattern+"$"), append(byMetric[metric], i)
	}
	var id Identity
	for series := range s.Series {
		id = s.Identity(series, id.Labels)
		for _, i := range byMetric[id.Metric] {
			for _, l := range id.Labels {
				if l.Name == "instance" && patterns[i].MatchString(l.Value) {
					queries[i].Series = append(queries[i].Series, series)
				}
			}
		}
	}
	return queries
}

// Matching calls visit with each series that q matches.
func (s *Set) Matching(q Query, visit func(series int)) {
	if q.Metric == "" {
		for series := range s.Series {
			visit(series)
		}
	}
	for _, series := range q.Series {
		visit(series)
	}
}
