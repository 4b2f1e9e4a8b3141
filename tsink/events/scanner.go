package events

import (
	"cmp"
	"context"
	"errors"
	"math/bits"
	"runtime"
	"slices"
	"sort"
	"sync"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
	"github.com/tsink/tsink-go/tsink/events/internal/segment"
)

// selection is ascending rows of a zone.
type selection []uint16

// everyRow and noValues are long enough for any zone, and never written to.
var (
	everyRow = sync.OnceValue(func() selection {
		rows := make(selection, codec.MaxPoints)
		for i := range rows {
			rows[i] = uint16(i)
		}
		return rows
	})
	noValues = sync.OnceValue(func() *column.Vector {
		return &column.Vector{Nums: make([]uint64, codec.MaxPoints), Nulls: slices.Repeat([]bool{true}, codec.MaxPoints)}
	})
)

// scanner reads one zone at a time, and of it only the columns and rows asked for. After
// a failure columns are null and err says why.
type scanner struct {
	source
	reader  segment.Reader
	decoded []*decoded
	rows    selection
	spare   []selection
	passes  []uint8
	err     error
}

// decoded is a column of which the rows [from, to) are filled.
type decoded struct {
	column.Vector
	from, to int
}

// open moves to a zone and returns the rows that pass its plan's filter. They last until
// the next call.
func (s *scanner) open(src source) selection {
	s.source = src
	for _, d := range s.decoded {
		d.from, d.to = 0, 0
	}
	s.rows = append(s.rows[:0], everyRow()[:src.Rows]...)
	return s.filter(src.plan.filter, s.rows)
}

// column returns column c with at least the rows, of which there is one or more.
func (s *scanner) column(c int, rows selection) *column.Vector {
	if s.memory != nil {
		if v := s.memory.Column(c); v != nil {
			return v
		}
		return noValues()
	}
	if s.err != nil || s.segment.Nulls(c, s.zone) == s.Rows {
		return noValues()
	}
	for len(s.decoded) <= c {
		s.decoded = append(s.decoded, new(decoded))
	}
	d, from, to := s.decoded[c], int(rows[0]), int(rows[len(rows)-1])+1
	if from < d.from || to > d.to {
		if d.to > 0 || to-from > s.Rows/2 {
			from, to = 0, s.Rows
		}
		if s.err = s.reader.Read(&d.Vector, s.segment, c, s.zone, from, to); s.err != nil {
			return noValues()
		}
		d.from, d.to = from, to
	}
	return &d.Vector
}

// filter keeps, in place, the rows that pass.
func (s *scanner) filter(t *test, rows selection) selection {
	switch {
	case len(rows) == 0:
		return rows
	case t.op == opAnd:
		for _, part := range t.of {
			rows = s.filter(part, rows)
		}
		return rows
	case t.op == opOr:
		return s.filterAny(t.of, rows)
	}
	if lo, hi, ok := span(s.Bounds, t.column); ok && t.op == In && !s.plan.NoIndexes && t.probe.Set.Covers(lo, hi) {
		return rows
	}
	v := s.column(t.column, rows)
	if rows = keepNulls(v, rows, t.op == IsNull); t.op == IsNull || len(rows) == 0 {
		return rows
	} else if v.Kind == column.Text {
		return s.filterText(v, t.probe.Set, rows)
	}
	return filterNumbers(v, t.probe.Ranges, rows)
}

func (s *scanner) filterAny(tests []*test, rows selection) selection {
	var tried, failed selection
	if n := len(s.spare); n >= 2 {
		tried, failed, s.spare = s.spare[n-1], s.spare[n-2], s.spare[:n-2]
	}
	failed = append(failed[:0], rows...)
	for _, t := range tests {
		tried = append(tried[:0], failed...)
		failed = without(failed, s.filter(t, tried))
	}
	rows = without(rows, failed)
	s.spare = append(s.spare, tried, failed)
	return rows
}

// without removes a subset from rows, in place.
func without(rows, gone selection) selection {
	out := rows[:0]
	for _, r := range rows {
		if len(gone) > 0 && gone[0] == r {
			gone = gone[1:]
		} else {
			out = append(out, r)
		}
	}
	return out
}

func keepNulls(v *column.Vector, rows selection, null bool) selection {
	if v.Nulls != nil {
		return slices.DeleteFunc(rows, func(r uint16) bool { return v.Nulls[r] != null })
	} else if null {
		return rows[:0]
	}
	return rows
}

// filterText tests each text of the dictionary once, unless there are fewer rows.
func (s *scanner) filterText(v *column.Vector, set column.Set, rows selection) selection {
	passes := func(text string) bool { return set.Contains(column.Key{Text: text}) }
	if len(set) == 2 && set[1] == set[0].Next() {
		passes = func(text string) bool { return text == set[0].Text }
	}
	if len(rows) < len(v.Dict) {
		return slices.DeleteFunc(rows, func(r uint16) bool { return !passes(v.Dict[v.Nums[r]]) })
	}
	s.passes = append(s.passes[:0], make([]uint8, len(v.Dict))...)
	for i, text := range v.Dict {
		if passes(text) {
			s.passes[i] = 1
		}
	}
	n, nums, table := 0, v.Nums, s.passes
	for _, r := range rows {
		rows[n] = r
		n += int(table[nums[r]])
	}
	return rows[:n]
}

func filterNumbers(v *column.Vector, ranges []column.Range, rows selection) selection {
	kind, nums := v.Kind, v.Nums
	if len(ranges) != 1 {
		return slices.DeleteFunc(rows, func(r uint16) bool {
			n := kind.Order(nums[r])
			i := sort.Search(len(ranges), func(i int) bool { return ranges[i].Hi >= n })
			return i == len(ranges) || ranges[i].Lo > n
		})
	}
	// The usual case has no branch that depends on the data.
	n, lo, width := 0, ranges[0].Lo, ranges[0].Hi-ranges[0].Lo
	for _, r := range rows {
		_, outside := bits.Sub64(width, kind.Order(nums[r])-lo, 0)
		rows[n] = r
		n += 1 - int(outside)
	}
	return rows[:n]
}

// scanners holds one scanner for each goroutine of a query.
type scanners []scanner

func newScanners() scanners { return make(scanners, runtime.GOMAXPROCS(0)) }

// each calls visit for every source that has a passing row, from several goroutines.
func (c scanners) each(ctx context.Context, sources []source, visit func(worker, i int, s *scanner, rows selection) error) error {
	const stride = 4 // neighbouring zones share pages
	err := parallel((len(sources)+stride-1)/stride, len(c), func(w, part int) (err error) {
		for i := part * stride; err == nil && i < min((part+1)*stride, len(sources)); i++ {
			if rows := c[w].open(sources[i]); len(rows) > 0 {
				err = visit(w, i, &c[w], rows)
			}
			err = errors.Join(c[w].err, err)
		}
		return cmp.Or(ctx.Err(), err)
	})
	return cmp.Or(err, ctx.Err())
}
