package csv

import (
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink/ingest/table"
)

// transpose looks for times that run across the header, a column each, as in the
// tables of statistical offices. It reshapes such a table into one whose last
// two columns are a time and a value.
func (l *Layout) transpose(shape *table.Shape) bool {
	var across []int
	var names []string
	var kinds []table.Kind
	timeName, timeKind := "year", table.Numeric
	for i, name := range shape.Names {
		switch kind := table.KindOf(name); {
		case kind >= table.Day:
			across, timeName, timeKind = append(across, i), "date", kind
		case isYear(strings.TrimSpace(name)):
			across = append(across, i)
		default:
			names, kinds = append(names, name), append(kinds, shape.Kinds[i])
		}
	}
	if len(across) < 2 {
		return false
	}
	l.across = across
	var sample [][]string
	collect := l.turned(func(r record) error {
		sample = append(sample, slices.Clone(r.cells))
		return nil
	})
	for i := 0; i < len(shape.Sample) && len(sample) < len(shape.Sample); i++ {
		_ = collect(record{cells: shape.Sample[i]}) // cannot fail
	}
	shape.Names, shape.Kinds, shape.Sample = append(names, timeName, "value"), append(kinds, timeKind, table.Numeric), sample
	l.Notes = append(l.Notes, "the times run across the header; each cell under them counts as a row")
	return true
}

// turned returns a visitor of the file's records that gives fn one for each time.
func (l *Layout) turned(fn func(record) error) func(record) error {
	var cells []string
	return func(r record) error {
		if r.err != nil {
			return fn(r)
		}
		cells = cells[:0]
		for i := range l.header {
			if _, timed := slices.BinarySearch(l.across, i); !timed {
				cells = append(cells, cell(r.cells, i))
			}
		}
		shared := len(cells)
		for _, i := range l.across {
			cells = append(cells[:shared], l.header[i], cell(r.cells, i))
			if err := fn(record{line: r.line, cells: cells}); err != nil {
				return err
			}
		}
		return nil
	}
}
