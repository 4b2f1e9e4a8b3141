package rollup

import (
	"cmp"
	"slices"
	"sort"

	"github.com/tsink/tsink-go/tsink/internal/retention"
)

// span is an inclusive range of time.
type span = retention.Span

// extend adds a span to a list whose starts ascend, and joins it with the last if they meet.
func extend(spans []span, s span) []span {
	if n := len(spans); n > 0 && (s.First <= spans[n-1].Last || s.First-1 == spans[n-1].Last) {
		spans[n-1].Last = max(spans[n-1].Last, s.Last)
		return spans
	}
	return append(spans, s)
}

// union sorts spans and joins those that meet, in place.
func union(spans []span) []span {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.First, b.First) })
	joined := spans[:0]
	for _, s := range spans {
		joined = extend(joined, s)
	}
	return joined
}

// overlap reports whether a union holds some of [first, last], and whether all.
func overlap(spans []span, first, last int64) (some, all bool) {
	i := sort.Search(len(spans), func(i int) bool { return spans[i].Last >= first })
	if i == len(spans) || spans[i].First > last {
		return false, false
	}
	return true, spans[i].First <= first && last <= spans[i].Last
}
