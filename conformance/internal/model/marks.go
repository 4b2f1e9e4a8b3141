package model

import "github.com/tsink/tsink-go/tsink"

// Marks are the spans in which the series of an answer say that they may be wrong, by
// the text of their identity.
type Marks map[string]tsink.Range

// Covers reports whether a value is marked.
func (m Marks) Covers(id tsink.Identity, t int64) bool {
	span, ok := m[id.String()]
	return ok && span.Contains(t)
}

// Outside returns the values that are not marked.
func (m Marks) Outside(s Store) Store {
	if len(m) == 0 {
		return s
	}
	return s.Keep(func(id tsink.Identity, t int64) bool { return !m.Covers(id, t) })
}

// Unstamped puts the values of an aggregation without buckets at time 0, and has any mark
// cover them. Their stamp is that of the first point, which a rollup knows only by its bucket.
func Unstamped(want, got Store, m Marks) (Store, Store, Marks) {
	unstamp := func(_ tsink.Identity, points []tsink.Point) []tsink.Point {
		for i := range points {
			points[i].Timestamp = 0
		}
		return points
	}
	whole := Marks{}
	for id := range m {
		whole[id] = tsink.Range{}
	}
	return want.Map(unstamp), got.Map(unstamp), whole
}
