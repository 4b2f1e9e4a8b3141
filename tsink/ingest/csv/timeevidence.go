package csv

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink/ingest/table"
)

// timeEvidence is what the pass finds in the time column.
type timeEvidence struct {
	readable, unreadable sighting
	units                map[time.Duration]*sighting
	dayFirst, monthFirst sighting
	eitherOrder          sighting
	dotted               bool // the dates are like 01.02.2024, where the day is first by custom
	shortYears           shortYears
	vagueZone            sighting
	local                int64 // times without an offset

	last string

	// Until the end shows which of day and month comes first, all orders are tried.
	byOrder [YearFirst + 1]rhythm
}

// add reports whether the record has a time. key hashes its series.
func (s *timeEvidence) add(c *clock, line int, cells []string, key func() uint64) bool {
	text := c.text(cells)
	var ok bool
	if c.spelling == epochNumber {
		ok = s.addNumber(line, text)
	} else {
		ok = s.addDate(c, line, text, key)
	}
	if !ok {
		s.unreadable.add(line, text)
		return false
	}
	s.readable.add(line, text)
	s.last = text
	return true
}

func (s *timeEvidence) addNumber(line int, text string) bool {
	plain, ok := epochText(text)
	n, err := strconv.ParseFloat(plain, 64)
	if !ok || err != nil {
		return false
	}
	if s.units == nil {
		s.units = map[time.Duration]*sighting{}
	}
	unit := epochUnit(n)
	if s.units[unit] == nil {
		s.units[unit] = &sighting{}
	}
	s.units[unit].add(line, text)
	return true
}

func (s *timeEvidence) addDate(c *clock, line int, text string, key func() uint64) bool {
	d, ok := c.date(text)
	if !ok {
		return false
	}
	s.dotted = s.dotted || d.Dotted
	switch first := ordered(d, DayFirst); {
	case !d.EitherOrder && !d.Dotted:
	case first.Day > 12:
		s.dayFirst.add(line, text)
	case first.Month > 12:
		s.monthFirst.add(line, text)
	case d.Day != d.Month && !d.Dotted:
		s.eitherOrder.add(line, text)
	}
	if d.ShortYear && (d.EitherOrder || d.Dotted) {
		s.shortYears.add(line, text, ordered(d, YearFirst))
	}
	if d.HasOffset {
		return true
	}
	s.local++
	if _, zone := cutZone(text); zone != "" {
		s.vagueZone.add(line, text)
	}
	wall, ok := d.Wall()
	for order := DayFirst; order <= YearFirst; order++ {
		if order != c.order && (c.order != 0 || order == YearFirst) {
			continue
		}
		if d.EitherOrder || d.Dotted {
			wall, ok = ordered(d, order).Wall()
		}
		if ok {
			s.byOrder[order].add(wall, c.zone, line, text, key)
		}
	}
	return true
}

// shortYears watches dates like 24-01-15 for signs that the year is first:
// from row to row it is then the last number that changes.
type shortYears struct {
	sighting
	last       table.Date
	lead       int64 // changes of the last number, less those of the first
	impossible bool
}

func (s *shortYears) add(line int, text string, yearFirst table.Date) {
	if s.count > 0 && yearFirst.Day != s.last.Day {
		s.lead++
	}
	if s.count > 0 && yearFirst.Year != s.last.Year {
		s.lead--
	}
	_, exists := yearFirst.Wall()
	s.last, s.impossible = yearFirst, s.impossible || !exists
	s.sighting.add(line, text)
}

// likely leaves out 01/01/24 and 01/01/25, which are a year apart.
func (s *shortYears) likely() bool {
	return s.lead > 0 && !s.impossible && s.last.Year != 2001
}

// infer completes c from the evidence, or says what is missing.
func (c *clock) infer(s *timeEvidence) error {
	if s.readable.count == 0 && s.unreadable.count == 0 {
		return ambiguous("Separator", "no row has as many cells as the header")
	}
	if s.readable.count == 0 {
		return ambiguous("TimeFormat", "cannot read %v as a date", s.unreadable)
	}
	if c.spelling == epochNumber {
		return c.inferUnit(s)
	}
	switch {
	case c.order != 0:
	case s.shortYears.likely():
		return ambiguous("DateOrder", "%v could have the year first or last", s.shortYears.sighting)
	case s.dayFirst.count > 0 && s.monthFirst.count > 0:
		return ambiguous("DateOrder", "%v has the day first, but %v the month", s.dayFirst, s.monthFirst)
	case s.dayFirst.count > 0, s.dotted && s.monthFirst.count+s.eitherOrder.count == 0:
		c.order = DayFirst
	case s.monthFirst.count == 0 && s.eitherOrder.count > 0:
		return ambiguous("DateOrder", "%v could have the day or the month first, and no other row tells", s.eitherOrder)
	default:
		c.order = MonthFirst
	}
	switch {
	case c.zone != nil:
	case s.vagueZone.count > 0:
		return ambiguous("Zone", "the abbreviation in %v does not tell the zone", s.vagueZone)
	case c.zoneHint != "" && s.local > 0 && c.zoneHint != "UTC":
		return ambiguous("Zone", "the times have no offset, and the file speaks of %.40q", c.zoneHint)
	}
	r := &s.byOrder[c.order]
	c.trend, c.hourly = r.trend(), !r.fine
	if repeat, found := r.clockChange(); found && c.zone == nil {
		return ambiguous("Zone", "%v repeats an hour on a night when clocks go back, so these look like local times", repeat)
	}
	return nil
}

func (c *clock) inferUnit(s *timeEvidence) error {
	if c.unit != 0 {
		return nil
	}
	c.guessed = true
	var most sighting
	for unit, seen := range s.units {
		if seen.count > most.count || seen.count == most.count && seen.line < most.line {
			c.unit, most = unit, *seen
		}
	}
	if c.unit != 0 {
		return nil
	}
	// These are the years 1954 to 2064.
	if days, _ := strconv.ParseFloat(strings.Replace(most.text, ",", ".", 1), 64); days >= 20000 && days < 60000 {
		return ambiguous("TimeFormat", "time %v is too small for a Unix time, and may be a spreadsheet's day number", most)
	}
	return ambiguous("TimeUnit", "time %v is too small to tell its unit", most)
}

func (c *clock) describe(s *timeEvidence) string {
	if c.spelling == epochNumber {
		return "Unix " + unitNames[c.unit]
	}
	how := fmt.Sprintf("like %.40q", s.readable.text)
	if s.dayFirst.count+s.monthFirst.count+s.eitherOrder.count > 0 {
		how += [...]string{DayFirst: ", day first", MonthFirst: ", month first", YearFirst: ", year first"}[c.order]
	}
	if slices.ContainsFunc(c.pieces, func(p piece) bool { return p.span }) {
		how += ", the start of an interval"
	}
	switch {
	case s.local == 0:
		return how
	case c.zone == nil:
		return how + ", taken as UTC"
	}
	return how + ", in " + c.zone.String()
}

func (s *timeEvidence) notes(c *clock) (notes []string) {
	if twice := s.byOrder[c.order].twice; twice.count > 0 && c.trend != 0 {
		notes = append(notes, fmt.Sprintf("%d rows, from line %d, are in an hour that the clocks repeat; their order tells which pass", twice.count, twice.line))
	}
	if s.local > 0 && s.local < s.readable.count {
		notes = append(notes, fmt.Sprintf("%d of %d times have no offset, though the others do", s.local, s.readable.count))
	}
	if d, ok := table.ParseDate(s.readable.text); ok && c.spelling == anyDate && d.ShortYear {
		notes = append(notes, fmt.Sprintf("the year has two digits: %v is taken to be in %d", s.readable, ordered(d, c.order).Year))
	}
	return notes
}
