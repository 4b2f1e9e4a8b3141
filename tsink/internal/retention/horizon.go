package retention

import (
	"math"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
)

// Span is an inclusive range of time. It is empty if First is the greater.
type Span struct{ First, Last int64 }

var (
	allTime = Span{First: math.MinInt64, Last: math.MaxInt64}
	// noSpan is empty, and widens to any other.
	noSpan = Span{First: math.MaxInt64, Last: math.MinInt64}
)

// Empty reports whether s holds no time.
func (s Span) Empty() bool { return s.First > s.Last }

func (s Span) widened(o Span) Span {
	return Span{First: min(s.First, o.First), Last: max(s.Last, o.Last)}
}

// Horizons says in which spans of time series have lost points for good. It is immutable.
type Horizons struct {
	// Untracked is the time up to which raw points may be gone without a record, or the least int64.
	Untracked int64

	state      *manifest.State
	bySelector []selectorHorizon
	labels     []string
	byLabel    map[labelScope]Span
}

type selectorHorizon struct {
	Span
	rollup uint64
	match  *registry.Selector // nil is all
	except []*registry.Selector
}

type labelScope struct {
	rollup       uint64
	label, value string
}

// Horizons returns those of a state.
func (p *Policy) Horizons(state *manifest.State) *Horizons {
	if h := p.horizons.Load(); h != nil && h.state == state {
		return h
	}
	h := &Horizons{Untracked: math.MinInt64, state: state, byLabel: make(map[labelScope]Span)}
	if t := state.Expiry.Untracked; t != nil {
		h.Untracked = *t
	}
	for _, stored := range state.Expiry.Horizons {
		span := Span{First: stored.First, Last: stored.Last}
		if stored.Label != "" {
			h.byLabel[labelScope{stored.Rollup, stored.Label, stored.Value}] = span
			if !slices.Contains(h.labels, stored.Label) {
				h.labels = append(h.labels, stored.Label)
			}
			continue
		}
		// A selector that does not parse widens the scope, which errs on the side of caution.
		s := selectorHorizon{Span: span, rollup: stored.Rollup}
		if stored.Match != "" {
			s.match, _ = index.ParseSelector(stored.Match)
		}
		for _, text := range stored.Except {
			if selector, err := index.ParseSelector(text); err == nil {
				s.except = append(s.except, selector)
			}
		}
		h.bySelector = append(h.bySelector, s)
	}
	p.horizons.Store(h)
	return h
}

// Of returns the span in which a series has lost buckets of a rollup, or raw points if that is 0.
func (h *Horizons) Of(rollup uint64, id registry.Identity) Span {
	lost := noSpan
	matches := func(s *registry.Selector) bool { return s.Matches(id) }
	for i := range h.bySelector {
		if s := &h.bySelector[i]; s.rollup == rollup && (s.match == nil || matches(s.match)) && !slices.ContainsFunc(s.except, matches) {
			lost = lost.widened(s.Span)
		}
	}
	for _, label := range h.labels {
		if span, ok := h.byLabel[labelScope{rollup, label, id.Labels.Get(label)}]; ok && !strings.HasPrefix(id.Metric, index.ReservedPrefix) {
			lost = lost.widened(span)
		}
	}
	return lost
}

// withHorizon returns a new list that takes in h.
func withHorizon(list []manifest.Horizon, h manifest.Horizon) []manifest.Horizon {
	list = slices.Clone(list)
	for i := range list {
		if o := &list[i]; o.Rollup == h.Rollup && o.Match == h.Match && o.Label == h.Label && o.Value == h.Value && slices.Equal(o.Except, h.Except) {
			o.First, o.Last = min(o.First, h.First), max(o.Last, h.Last)
			return list
		}
	}
	return append(list, h)
}
