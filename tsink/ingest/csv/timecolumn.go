package csv

import (
	"regexp"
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
	search := timeSearch{shape, o, given}
	var columns []int
	for _, name := range o.TimeColumns {
		i, err := l.find(name)
		if err != nil {
			return err
		}
		columns = append(columns, i)
	}
	if len(columns) == 0 {
		columns = search.guess()
	}
	if len(columns) == 0 {
		return ambiguous("TimeColumns", "no column holds dates or Unix times")
	}
	first := columns[0]
	switch {
	case strings.EqualFold(o.TimeFormat, "excel"):
		c.spelling = excelDays
	case o.TimeFormat != "":
		c.spelling = givenLayout
		c.layout, err = goLayout(o.TimeFormat)
	case shape.Kinds[first] != table.Numeric, o.TimeUnit == 0 && (len(columns) > 1 || search.holdsDates(first)):
		c.pieces = assemble(shape, columns)
		c.findZone(search)
	default:
		c.spelling = epochNumber
	}
	for i := len(c.pieces); i < len(columns); i++ {
		c.pieces = append(c.pieces, piece{column: columns[i], before: " "[:min(i, 1)]})
	}
	for i, p := range c.pieces {
		l.Columns[p.column].Role, c.pieces[i].span = Time, l.spans[p.column] && c.spelling != givenLayout
	}
	if len(l.across) == 0 {
		l.timeName = shape.Names[first]
	}
	return err
}

// trimSpans cuts the intervals in the sample to their starts, and returns their columns.
func trimSpans(shape *table.Shape) map[int]bool {
	spans := map[int]bool{}
	for i, kind := range shape.Kinds {
		if kind == table.Numeric || kind == table.Empty || !holdsSpans(shape, i) {
			continue
		}
		spans[i], shape.Kinds[i] = true, table.Clock
		for _, cells := range shape.Sample {
			if i < len(cells) {
				cells[i], _, _ = cutSpan(cell(cells, i))
				shape.Kinds[i] = max(shape.Kinds[i], table.KindOf(cells[i]))
			}
		}
	}
	return spans
}

// timeSearch looks for the time among the columns that were given no other role.
type timeSearch struct {
	*table.Shape
	Options Options
	given   map[int]Role
}

// guess prefers what says most: a date with a time, then a Unix time, then a
// date, with a time of day if other columns have one.
func (s timeSearch) guess() []int {
	if layout, err := goLayout(s.Options.TimeFormat); s.Options.TimeFormat != "" && err == nil {
		if i := s.best(s.most(func(c string) bool { _, err := time.Parse(layout, c); return err == nil })); i >= 0 {
			return []int{i}
		}
	}
	unnamed := s.HeaderLine == NoHeader
	day := s.best(func(i int) bool {
		return s.Kinds[i] == table.Day || s.Kinds[i] == table.DateTime && s.most(isMidnight)(i)
	})
	if day < 0 {
		day = s.best(func(i int) bool { return (unnamed || s.rank(i) > 0 || s.namesPeriod(i)) && s.holdsCompactDates(i) })
	}
	moment := s.best(func(i int) bool { return s.Kinds[i] == table.DateTime && i != day && !s.most(isBareClock)(i) })
	if moment < 0 {
		moment = s.best(func(i int) bool { return s.rank(i) > 0 && i != day && s.most(isRecentEpoch)(i) })
	}
	if moment >= 0 && (day < 0 || !s.outweighs(day, moment)) {
		return []int{moment}
	}
	if day >= 0 {
		return s.withClock([]int{day})
	}
	if parts := dateParts(s.Shape); len(parts) > 0 && !slices.ContainsFunc(parts, s.taken) {
		return s.withClock(parts)
	}
	if i := s.best(func(i int) bool { return s.rank(i) > 0 || s.namesPeriod(i) && s.most(isYear)(i) }); i >= 0 {
		return []int{i}
	}
	if len(s.Names) < 2 {
		return nil
	}
	if i := s.best(func(i int) bool { return (unnamed || i == 0) && s.Names[i] == "" && s.most(isRecentEpoch)(i) }); i >= 0 {
		return []int{i}
	}
	if s.Names[0] == "" && (s.Options.TimeUnit != 0 || s.Options.TimeFormat != "") {
		return []int{0}
	}
	return nil
}

// outweighs reports whether a column of days is the rows' time, and one of
// moments only says something about them, as sunrise and updated_at do.
func (s timeSearch) outweighs(day, moment int) bool {
	if s.rank(day) <= s.rank(moment) {
		return s.rank(day) == s.rank(moment) && s.rank(day) < 2 && s.Kinds[day] == table.DateTime && day < moment
	}
	bookkeeping := slices.ContainsFunc(table.Words(s.Names[moment]), func(w string) bool {
		return slices.Contains([]string{"updated", "modified", "inserted", "ingested", "loaded", "exported"}, w)
	})
	lead := s.distinct(day) - s.distinct(moment)
	return bookkeeping || lead > 0 || lead == 0 && s.rank(moment) == 0 || s.Kinds[day] == table.DateTime
}

// withClock adds the columns of the time of day to those of a date.
func (s timeSearch) withClock(date []int) []int {
	day := date[len(date)-1]
	if len(date) == 1 && s.Kinds[day] == table.Numeric && widest(s.Shape, day) != 8 {
		return date
	}
	repeated := s.distinct(day) < len(s.Sample)
	clock := s.best(func(i int) bool {
		named := s.rank(i) > 0 || hours.named(s.Names[i])
		switch {
		case slices.Contains(date, i):
			return false
		case s.Kinds[i] == table.Clock:
			// With a row a day, it may as well be a sunrise or a duration.
			return named || repeated || s.Names[i] == ""
		case s.Kinds[i] == table.DateTime:
			return s.most(isBareClock)(i)
		case s.Kinds[i] == table.Numeric && (widest(s.Shape, i) <= 2 || !repeated && !s.most(func(c string) bool { return c != "" && c[0] == '0' })(i)):
			return false
		}
		return named && s.readsAs(append(slices.Clip(date), i), func(d table.Date) bool { return d.HasClock })
	})
	if clock >= 0 {
		return append(date, clock)
	}
	if parts := clockParts(s.Shape); !slices.ContainsFunc(parts, s.taken) {
		if columns := slices.Concat(date, parts); s.readsAs(columns, func(table.Date) bool { return true }) {
			return columns
		}
	}
	return date
}

// readsAs reports whether most rows have a time in the columns, and one that fits.
func (s timeSearch) readsAs(columns []int, fits func(table.Date) bool) bool {
	c, n := clock{pieces: assemble(s.Shape, columns)}, 0
	for _, cells := range s.Sample {
		if d, ok := c.date(c.text(cells)); ok && fits(d) {
			n++
		}
	}
	return 2*n > len(s.Sample)
}

func (s timeSearch) taken(i int) bool { _, taken := s.given[i]; return taken }

// best returns the first of the best-named free columns that fit, or -1.
func (s timeSearch) best(fits func(i int) bool) int {
	found := -1
	for i := range s.Names {
		if !s.taken(i) && fits(i) && (found < 0 || s.rank(i) > s.rank(found)) {
			found = i
		}
	}
	return found
}

// rank is 2 for a header that says only that it is the time, 1 for one like
// event_time, and otherwise 0.
func (s timeSearch) rank(i int) int {
	switch {
	case !table.NamesTime(s.Names[i]):
		return 0
	case slices.ContainsFunc(table.Words(s.Names[i]), func(w string) bool { return !table.NamesTime(w) }):
		return 1
	}
	return 2
}

func (s timeSearch) namesPeriod(i int) bool {
	return slices.ContainsFunc(table.Words(s.Names[i]), func(w string) bool {
		return slices.Contains([]string{"month", "monat", "day", "period", "yearmonth", "yyyymm", "yyyymmdd"}, w)
	})
}

func (s timeSearch) most(fits func(string) bool) func(int) bool {
	return func(i int) bool { return mostCells(s.Shape, i, fits) }
}

func (s timeSearch) distinct(i int) int {
	seen := map[string]bool{}
	for _, cells := range s.Sample {
		seen[cell(cells, i)] = true
	}
	return len(seen)
}

// holdsCompactDates allows few exceptions, as a run of Unix times can have
// many that read as dates.
func (s timeSearch) holdsCompactDates(i int) bool {
	dates, others := 0, 0
	for _, cells := range s.Sample {
		if c := cell(cells, i); isCompactDate(c) {
			dates++
		} else if table.KindOf(c) == table.Numeric {
			others++
		}
	}
	return dates > 20*others && 2*dates > len(s.Sample)
}

// holdsDates tells dates from counts of time in a column of numbers.
func (s timeSearch) holdsDates(i int) bool {
	words := table.Words(s.Names[i])
	calendar := s.namesPeriod(i) || slices.Contains(words, "date") || slices.Contains(words, "datum")
	return years.named(s.Names[i]) || calendar && s.most(isYear)(i) || s.holdsCompactDates(i)
}

var (
	zoneHeader   = regexp.MustCompile(`^(tz|tz cd|time ?zone|zeitzone|utc offset)$`)
	headerOffset = regexp.MustCompile(`(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?`)
	headerZone   = regexp.MustCompile(`(?:^|[^A-Za-z])((?:CE|EE|WE|AE)S?T|MES?Z|[ECMP][SD]T|[BIJK]ST)(?:$|[^A-Za-z])`)
)

// findZone looks for the zone of times without an offset in their header, and
// in a column beside them.
func (c *clock) findZone(s timeSearch) {
	var columns []int
	for _, p := range c.pieces {
		columns = append(columns, p.column)
		if d, ok := table.ParseDate("00:00 " + strings.ReplaceAll(headerOffset.FindString(s.Names[p.column]), " ", "")); ok && d.HasOffset && c.zone == nil {
			c.zone = time.FixedZone(headerOffset.FindString(s.Names[p.column]), d.Offset)
		} else if m := headerZone.FindStringSubmatch(s.Names[p.column]); m != nil {
			c.zoneHint = m[1]
		} else if slices.Contains(table.Words(s.Names[p.column]), "utc") {
			return
		}
	}
	i := s.best(func(i int) bool {
		return s.Kinds[i] == table.Text && !slices.Contains(columns, i) && zoneHeader.MatchString(strings.Join(table.Words(s.Names[i]), " "))
	})
	hasOffset := func(d table.Date) bool { return d.HasOffset }
	switch {
	case i < 0 || s.readsAs(columns, hasOffset):
	case s.readsAs(append(columns, i), hasOffset):
		c.pieces = append(c.pieces, piece{column: i, before: " "})
	default:
		c.zoneHint = cell(s.Sample[0], i)
	}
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

// isBareClock knows a time of day that a spreadsheet has put on its day zero.
func isBareClock(c string) bool {
	d, ok := table.ParseDate(c)
	return ok && (d.Year == 1899 && max(d.Day, d.Month) >= 30 || d.Year == 1900 && d.Month == 1 && d.Day == 1)
}
