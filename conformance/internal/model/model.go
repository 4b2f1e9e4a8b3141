// Package model is a time-series store too plain to be wrong: sorted slices that
// every change copies. It shares the engine's types and none of its logic.
package model

import (
	"cmp"
	"regexp"
	"slices"
	"sync"

	"github.com/tsink/tsink-go/tsink"
)

// Series is a series and its points, of which it has at least one.
type Series struct {
	tsink.Identity
	Points []tsink.Point
}

// Store is the content of a store, or an answer from one, sorted by identity. It
// is immutable, so keeping an earlier state costs nothing.
type Store []Series

// Identify returns the series that a row names.
func Identify(r tsink.Row) tsink.Identity {
	labels := slices.DeleteFunc(slices.Clone(r.Labels), func(l tsink.Label) bool { return l.Value == "" })
	slices.SortFunc(labels, func(a, b tsink.Label) int { return cmp.Compare(a.Name, b.Name) })
	return tsink.Identity{Metric: r.Metric, Labels: labels}
}

func (s Store) find(id tsink.Identity) (int, bool) {
	return slices.BinarySearchFunc(s, id, func(x Series, id tsink.Identity) int { return x.Compare(id) })
}

func findTime(points []tsink.Point, t int64) (int, bool) {
	return slices.BinarySearchFunc(points, t, func(p tsink.Point, t int64) int { return cmp.Compare(p.Timestamp, t) })
}

// Points returns the points of one series.
func (s Store) Points(id tsink.Identity) []tsink.Point {
	if i, ok := s.find(id); ok {
		return s[i].Points
	}
	return nil
}

// Len returns the number of points.
func (s Store) Len() (n int) {
	for _, series := range s {
		n += len(series.Points)
	}
	return n
}

// Write stores rows. The last write of a series and time wins.
func (s Store) Write(rows []tsink.Row) Store {
	out, copied := slices.Clone(s), map[string]bool{}
	for _, r := range rows {
		id := Identify(r)
		i, ok := out.find(id)
		if !ok {
			out = slices.Insert(out, i, Series{Identity: id})
		}
		points := &out[i].Points
		if key := id.String(); !copied[key] {
			*points, copied[key] = slices.Clone(*points), true
		}
		at, ok := findTime(*points, r.Timestamp)
		if !ok {
			*points = slices.Insert(*points, at, tsink.Point{Timestamp: r.Timestamp})
		}
		(*points)[at].Value = r.Value
	}
	return out
}

// Map replaces the points of each series, and drops the series left with none.
// change gets a copy.
func (s Store) Map(change func(id tsink.Identity, points []tsink.Point) []tsink.Point) (out Store) {
	for _, series := range s {
		if points := change(series.Identity, slices.Clone(series.Points)); len(points) > 0 {
			out = append(out, Series{series.Identity, points})
		}
	}
	return out
}

// Keep returns the points for which keep is true.
func (s Store) Keep(keep func(id tsink.Identity, t int64) bool) Store {
	return s.Map(func(id tsink.Identity, points []tsink.Point) []tsink.Point {
		return slices.DeleteFunc(points, func(p tsink.Point) bool { return !keep(id, p.Timestamp) })
	})
}

// Delete removes the points that q chooses.
func (s Store) Delete(q tsink.Query) Store {
	return s.Keep(func(id tsink.Identity, t int64) bool { return !q.Range.Contains(t) || !Matches(q, id) })
}

// Select answers a query.
func (s Store) Select(q tsink.Query) Store {
	return s.Map(func(id tsink.Identity, points []tsink.Point) []tsink.Point {
		if !Matches(q, id) {
			return nil
		}
		points = slices.DeleteFunc(points, func(p tsink.Point) bool { return !q.Range.Contains(p.Timestamp) })
		if q.Descending {
			slices.Reverse(points)
		}
		if q.Limit > 0 {
			points = points[:min(len(points), q.Limit)]
		}
		return points
	})
}

// LabelNames returns the sorted names of all labels, the metric's among them.
func (s Store) LabelNames() (names []string) {
	for _, series := range s {
		names = append(names, tsink.MetricLabel)
		for _, l := range series.Labels {
			names = append(names, l.Name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// LabelValues returns the sorted values of one label.
func (s Store) LabelValues(name string) (values []string) {
	for _, series := range s {
		if v := label(series.Identity, name); v != "" {
			values = append(values, v)
		}
	}
	slices.Sort(values)
	return slices.Compact(values)
}

// Matches reports whether q chooses a series.
func Matches(q tsink.Query, id tsink.Identity) bool {
	return (q.Metric == "" || q.Metric == id.Metric) && !slices.ContainsFunc(q.Matchers, func(m tsink.Matcher) bool {
		v := label(id, m.Name)
		if m.Op == tsink.Equal || m.Op == tsink.NotEqual {
			return (v == m.Value) != (m.Op == tsink.Equal)
		}
		return anchored(m.Value).MatchString(v) != (m.Op == tsink.Regexp)
	})
}

func label(id tsink.Identity, name string) string {
	if name == tsink.MetricLabel {
		return id.Metric
	}
	return id.Labels.Get(name)
}

var patterns sync.Map

func anchored(pattern string) *regexp.Regexp {
	re, ok := patterns.Load(pattern)
	if !ok {
		re, _ = patterns.LoadOrStore(pattern, regexp.MustCompile("^(?s:"+pattern+")$"))
	}
	return re.(*regexp.Regexp)
}
