// Package workload makes the data that every engine is given, and checks what an
// engine reads back.
//
// A Set is a grid of series and steps whose cells are computed on demand, so that
// generating costs little time and memory, and the same for every engine. A Set is
// immutable and safe for concurrent use. Streams and Checkers serve one goroutine.
package workload

import (
	"fmt"
	"math"
	"strings"
)

// Spec names a Set and its size.
type Spec struct {
	// Name is fleet, wide, production, or one of Recorded.
	Name string
	// Hosts is the number of copies in a fleet.
	Hosts int
	// Series and Steps are the size of wide and production. Steps, if set, also cuts
	// a fleet short.
	Series, Steps int
}

// Label is a name and a value.
type Label struct{ Name, Value string }

// Identity names a series. Its labels are sorted by name.
type Identity struct {
	Metric string
	Labels []Label
}

// MetricLabel is the name under which the metric is matched and hashed.
const MetricLabel = "__name__"

// Point is one value of the series with that index. Time is in milliseconds.
type Point struct {
	Series int
	Time   int64
	Value  float64
}

// Set is a workload. A series has at most one point a step, later than the one
// before, and the first series starts no later than any other.
type Set struct {
	Series, Steps int

	identity func(series int, buf []Label) Identity
	// cell returns absent as the time if the series has no point at that step.
	cell func(series, step int) (int64, float64)
}

const absent = math.MinInt64

// Load returns the set of a spec. Recordings are read from the folder data, and kept
// in parsed form in the folder cache, if that is not empty.
func Load(spec Spec, data, cache string) (*Set, error) {
	switch spec.Name {
	case "wide", "production":
		if spec.Series < 1 || spec.Steps < 1 {
			return nil, fmt.Errorf("workload %s: needs at least one series and one step", spec.Name)
		}
		if spec.Name == "wide" {
			return wide(spec.Series, spec.Steps), nil
		}
		return production(spec.Series, spec.Steps), nil
	case "fleet":
		if spec.Hosts < 1 {
			return nil, fmt.Errorf("workload %s: needs at least one host", spec.Name)
		}
		g, err := loadGrid("host-metrics", data, cache)
		if err != nil {
			return nil, err
		}
		set := fleet(g, spec.Hosts)
		if spec.Steps > 0 {
			set.Steps = min(set.Steps, spec.Steps)
		}
		return set, nil
	}
	g, err := loadGrid(spec.Name, data, cache)
	if err != nil {
		return nil, err
	}
	return g.set(), nil
}

// Identity returns the name of a series, with its labels in buf. The strings are the
// set's, and neighbouring series may share them.
func (s *Set) Identity(series int, buf []Label) Identity { return s.identity(series, buf[:0]) }

// Column appends all points of a series.
func (s *Set) Column(series int, times []int64, values []float64) ([]int64, []float64) {
	for step := range s.Steps {
		if t, v := s.cell(series, step); t != absent {
			times, values = append(times, t), append(values, v)
		}
	}
	return times, values
}

// Clone returns a copy whose strings lie in one allocation of their own, as they
// would after parsing a request.
func (id Identity) Clone() Identity {
	var b strings.Builder
	b.WriteString(id.Metric)
	for _, l := range id.Labels {
		b.WriteString(l.Name)
		b.WriteString(l.Value)
	}
	rest := b.String()
	take := func(like string) (s string) {
		s, rest = rest[:len(like)], rest[len(like):]
		return s
	}
	c := Identity{take(id.Metric), make([]Label, len(id.Labels))}
	for i, l := range id.Labels {
		c.Labels[i] = Label{take(l.Name), take(l.Value)}
	}
	return c
}

// Key is the sum of LabelKey over the metric and the labels.
func (id Identity) Key() uint64 {
	key := LabelKey(MetricLabel, id.Metric)
	for _, l := range id.Labels {
		key += LabelKey(l.Name, l.Value)
	}
	return key
}

// LabelKey hashes one label. Keys are added up, so the order of labels is free.
func LabelKey[T string | []byte](name, value T) uint64 {
	h := uint64(len(name))
	for _, s := range [...]T{name, value} {
		for i := range len(s) {
			h = (h ^ uint64(s[i])) * 0x100000001b3
		}
		h = mix(h)
	}
	return h
}

// mix is the SplitMix64 step: a cheap bijection that looks random.
func mix(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
