package rollup

import (
	"cmp"
	"slices"
)

// Span is a row of whole buckets, with inclusive ends, that the stored ones may be
// wrong about.
type Span struct {
	First, Last int64
	// Deleted says that a delete touched them. Otherwise they were only written to.
	Deleted bool
}

// Extend adds a span to a list that ascends.
func Extend(spans []Span, s Span) []Span {
	if n := len(spans); n > 0 && spans[n-1].Deleted == s.Deleted && (s.First <= spans[n-1].Last || s.First-1 == spans[n-1].Last) {
		spans[n-1].Last = max(spans[n-1].Last, s.Last)
		return spans
	}
	return append(spans, s)
}

// Combine appends to dst, in order and without overlap, the deleted spans, which come in
// any order, and what is left of the ascending written ones. It reorders both.
func Combine(dst, written, deleted []Span) []Span {
	slices.SortFunc(deleted, func(a, b Span) int { return cmp.Compare(a.First, b.First) })
	for _, d := range deleted {
		for len(written) > 0 && written[0].First <= d.Last {
			w := &written[0]
			if w.First < d.First {
				dst = Extend(dst, Span{First: w.First, Last: min(w.Last, d.First-1)})
			}
			if w.Last <= d.Last {
				written = written[1:]
			} else {
				w.First = d.Last + 1
			}
		}
		dst = Extend(dst, d)
	}
	return append(dst, written...)
}
