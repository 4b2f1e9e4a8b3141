package csv

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink/ingest/table"
)

// findClock chooses the time columns and the way to read them.
func (l *Layout) findClock(shape *table.Shape, o Options, given map[int]Role) (err error) {
	c := &l.clock
	*c = clock{unit: o.TimeUnit, order: o.DateOrder, zone: o.Zone}
	for _, name := range o.TimeColumns {
		i, err := l.find(name)
		if err != nil {
			return err
		}
		c.columns = append(c.columns, i)
	}
	if len(c.columns) == 0 {
		c.columns = l.guessTimeColumns(shape, o, given)
	}
	if len(c.columns) == 0 {
		return ambiguous("TimeColumns", "no column holds dates or Unix times")
	}
	for _, i := range c.columns {
		l.Columns[i].Role = Time
	}
	first := c.columns[0]
	numeric := shape.Kinds[first] == table.Numeric
	switch {
	case strings.EqualFold(o.TimeFormat, "excel"):
		c.spelling = excelDays
	case o.TimeFormat != "":
		c.spelling = givenLayout
		c.layout, err = goLayout(o.TimeFormat)
	case !numeric:
		c.spelling = anyDate
	case o.TimeUnit != 0:
		c.spelling = epochNumber
	case mostCells(shape, first, isCompactDate):
		c.spelling = compactDate
	case len(c.columns) > 1 || slices.Equal(c.columns, l.calendarColumns()):
		c.spelling = calendarParts
	default:
		c.spelling = epochNumber
	}
	if len(c.columns) > len(calendarNames) {
		return errors.New("the time is in at most six columns")
	}
	return err
}

// guessTimeColumns prefers what says most: a date with a time, then a Unix
// time, then a date, with a time of day if another column has one.
func (l *Layout) guessTimeColumns(shape *table.Shape, o Options, given map[int]Role) []int {
	// best returns the first free column that fits, one named as a time first.
	best := func(fits func(i int) bool) int {
		found := -1
		for i, c := range l.Columns {
			if _, taken := given[i]; taken || !fits(i) {
				continue
			}
			if table.NamesTime(c.Header) {
				return i
			}
			if found < 0 {
				found = i
			}
		}
		return found
	}
	ofKind := func(k table.Kind) int { return best(func(i int) bool { return shape.Kinds[i] == k }) }
	named := func(i int) bool { return table.NamesTime(l.Columns[i].Header) }

	if layout, err := goLayout(o.TimeFormat); o.TimeFormat != "" && err == nil {
		parses := func(c string) bool { _, err := time.Parse(layout, c); return err == nil }
		if i := best(func(i int) bool { return mostCells(shape, i, parses) }); i >= 0 {
			return []int{i}
		}
	}
	if i := ofKind(table.DateTime); i >= 0 {
		return []int{i}
	}
	if i := best(func(i int) bool { return named(i) && mostCells(shape, i, isRecentEpoch) }); i >= 0 {
		return []int{i}
	}
	day := ofKind(table.Day)
	if day < 0 {
		day = best(func(i int) bool { return named(i) && mostCells(shape, i, isCompactDate) })
	}
	if day >= 0 {
		if clock := ofKind(table.Clock); clock >= 0 {
			return []int{day, clock}
		}
		if hour := slices.IndexFunc(l.Columns, func(c Column) bool { return calendarPart(c.Header) == 3 }); hour >= 0 {
			return []int{day, hour}
		}
		return []int{day}
	}
	if parts := l.calendarColumns(); len(parts) > 0 {
		return parts
	}
	if i := best(named); i >= 0 {
		return []int{i}
	}
	if l.Columns[0].Header == "" && len(l.Columns) > 1 && (o.TimeUnit != 0 || mostCells(shape, 0, isRecentEpoch)) {
		return []int{0}
	}
	return nil
}

var calendarNames = [...][]string{
	{"year", "yr", "jahr"}, {"month", "mo", "monat"}, {"day", "dy", "tag"},
	{"hour", "hr", "stunde"}, {"minute"}, {"second", "sekunde"},
}

func calendarPart(header string) int {
	return slices.IndexFunc(calendarNames[:], func(names []string) bool { return slices.Contains(names, strings.ToLower(header)) })
}

// calendarColumns returns the columns of the year, the month and so on, as far
// as they go without a gap.
func (l *Layout) calendarColumns() (columns []int) {
	for part := range calendarNames {
		i := slices.IndexFunc(l.Columns, func(c Column) bool { return calendarPart(c.Header) == part })
		if i < 0 {
			break
		}
		columns = append(columns, i)
	}
	return columns
}

func mostCells(shape *table.Shape, column int, fits func(string) bool) bool {
	n := 0
	for _, cells := range shape.Sample {
		if fits(cell(cells, column)) {
			n++
		}
	}
	return 2*n > len(shape.Sample)
}

func isRecentEpoch(c string) bool {
	f, err := strconv.ParseFloat(c, 64)
	return err == nil && epochUnit(f) != 0
}

// isCompactDate knows 20240131 and 20240131235959. Ten and twelve digits could
// be Unix times too, but not ones before the year 2030.
func isCompactDate(c string) bool {
	d, ok := parseCompact(c)
	return ok && d.Year >= 1900 && d.Year < 2100
}
