package ingest

import (
	"context"
	"math"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink"
)

const (
	// historyPoints bounds the timestamps remembered, at 8 bytes each.
	historyPoints = 4 << 20
	lateCost      = 4 // a map entry, in timestamps
)

// history tells which points overwrite others. Once its room is used up it
// keeps only the span of what it cannot list, which is still enough for input
// that is sorted by time, either way.
type history struct {
	db      *tsink.DB
	consult bool // the store held series before the first write
	room    int
	unsure  bool
}

// times is the set of timestamps that one series holds.
type times struct {
	sorted []int64
	late   map[int64]struct{}

	unlisted    bool // there are more, from first to last
	first, last int64

	loaded bool // with the store's timestamps from since on
	since  int64
}

func (h *history) reset() { h.room = historyPoints }

// prepare learns what the store holds around t, and must come before t is
// written. Appending to a long series reads none of its old points.
func (h *history) prepare(ctx context.Context, s *series, t int64) {
	switch ts := &s.times; {
	case !h.consult:
	case !ts.loaded:
		ts.loaded, ts.since = true, t
		h.load(ctx, s, tsink.Since(t))
	case t < ts.since:
		h.load(ctx, s, tsink.Before(ts.since))
		ts.since = math.MinInt64
	}
}

// load reads a range that lies before everything known of s.
func (h *history) load(ctx context.Context, s *series, r tsink.Range) {
	q := tsink.Query{Metric: s.id.Metric, Range: r}
	for _, l := range s.id.Labels {
		q.Matchers = append(q.Matchers, tsink.Matcher{Name: l.Name, Op: tsink.Equal, Value: l.Value})
	}
	var older []int64
	for piece, err := range h.db.Select(ctx, q) {
		// Damage to old data spoils the count but need not stop the import.
		if err != nil || piece.Len() > h.room {
			h.unsure = true
			break
		}
		if len(piece.Labels) == len(s.id.Labels) {
			older = append(older, piece.Timestamps...)
			h.room -= piece.Len()
		}
	}
	s.times.sorted = append(older, s.times.sorted...)
}

// record adds t to ts and reports whether it was there already.
func (h *history) record(ts *times, t int64) bool {
	if ts.unlisted && t >= ts.first && t <= ts.last {
		if t == ts.first || t == ts.last {
			return true
		}
		h.unsure = true
	}
	newest := len(ts.sorted) == 0 || t > ts.sorted[len(ts.sorted)-1]
	if !newest {
		if _, found := slices.BinarySearch(ts.sorted, t); found {
			return true
		}
		if _, found := ts.late[t]; found {
			return true
		}
	}
	switch {
	case h.room <= 0 && !ts.unlisted:
		ts.unlisted, ts.first, ts.last = true, t, t
	case h.room <= 0:
		ts.first, ts.last = min(ts.first, t), max(ts.last, t)
	case newest:
		ts.sorted = append(ts.sorted, t)
		h.room--
	default:
		if ts.late == nil {
			ts.late = map[int64]struct{}{}
		}
		ts.late[t] = struct{}{}
		h.room -= lateCost
	}
	return false
}

// canonical returns the identity that the store gives a series. It copies the
// strings, each of which could otherwise keep a whole input line alive.
func canonical(metric string, labels tsink.Labels) tsink.Identity {
	id := tsink.Identity{Metric: strings.Clone(metric)}
	for _, l := range labels {
		if l.Value != "" {
			id.Labels = append(id.Labels, tsink.Label{Name: strings.Clone(l.Name), Value: strings.Clone(l.Value)})
		}
	}
	slices.SortFunc(id.Labels, func(a, b tsink.Label) int { return strings.Compare(a.Name, b.Name) })
	return id
}
