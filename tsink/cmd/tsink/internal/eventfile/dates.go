package eventfile

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink/ingest/csv"
	"github.com/tsink/tsink-go/tsink/ingest/table"
)

// dates counts the cells of a column that read as dates.
type dates struct {
	all, timed, local    int
	vague                int  // may as well be a version or a part number
	compact              int  // numbers such as 20240517, which are not among all
	dayFirst, monthFirst bool // some cell proves it
	twoWays              string
}

func (c *column) observeDate(d table.Date, text string) {
	if !d.HasDay {
		c.clocks++
		return
	}
	if c.dates.all++; d.HasClock {
		c.dates.timed++
	} else if len(table.Words(text)) < 3 || d.ShortYear && strings.Trim(text, "0123456789.-") == "" {
		c.dates.vague++
	}
	if !d.HasOffset {
		c.dates.local++
	}
	if d.EitherOrder || d.Dotted {
		d = ordered(d, csv.DayFirst)
		c.dates.dayFirst, c.dates.monthFirst = c.dates.dayFirst || d.Day > 12, c.dates.monthFirst || d.Month > 12
		if d.EitherOrder && d.Day != d.Month {
			c.dates.twoWays = cmp.Or(c.dates.twoWays, text)
		}
	}
}

// ordered gives the numbers of a date the roles that order says.
func ordered(d table.Date, order csv.DateOrder) table.Date {
	if d.EitherOrder && order != csv.MonthFirst || d.Dotted && order == csv.MonthFirst {
		d.Day, d.Month = d.Month, d.Day
	}
	if order == csv.YearFirst && d.ShortYear && (d.EitherOrder || d.Dotted) {
		d.Year, d.Day = 1969+(d.Day+31)%100, d.Year%100
	}
	return d
}

// compactDate reads 20240517, with or without hours and minutes, and seconds. With hours
// alone it could not be told from Unix seconds.
func compactDate(text string) (d table.Date, ok bool) {
	if n := len(text); n != 8 && n != 12 && n != 14 {
		return d, false
	}
	t, err := time.Parse("20060102150405"[:len(text)], text)
	d = table.Date{Year: t.Year(), Month: int(t.Month()), Day: t.Day(), Clock: t.Sub(t.Truncate(24 * time.Hour)), HasDay: true, HasClock: len(text) > 8}
	return d, err == nil && d.Year >= 1900 && d.Year < 2100
}

// date reads a cell, which may have had a time of day added, unless it is a Unix time.
func (c *column) date(text string) (table.Date, bool) {
	if day, clock, joined := strings.Cut(text, " "); c.epoch == 0 {
		if d, ok := compactDate(day); ok && !joined {
			return d, true
		} else if ok && !d.HasClock {
			text = fmt.Sprintf("%s-%s-%s %s", day[:4], day[4:6], day[6:], clock)
		}
	}
	d, ok := table.ParseDate(text)
	return d, ok && d.HasDay
}

func (c *column) instant(d table.Date, text string, line int, o *Options) (time.Time, error) {
	wall, ok := ordered(d, c.order).Wall()
	if !ok {
		return wall, fmt.Errorf("column %q: there is no such day as %.60q", c.name, text)
	} else if d.HasOffset || o.Zone == nil {
		return wall.Add(-time.Duration(d.Offset) * time.Second), nil
	}
	found, n := table.Instants(wall, o.Zone)
	if n == 0 {
		return wall, fmt.Errorf("column %q: there is no %.60q in %v, as the clocks skip that hour", c.name, text, o.Zone)
	} else if n == 2 && o.RepeatedHour > 0 {
		return found[o.RepeatedHour-1], nil
	}
	return c.repeats.pick(wall, found[:n], text, line), nil
}

// repeats tells the two passes through an hour that the clocks repeat by the order of the
// rows: in a sorted column the times turn back once. It watches one reading of the file,
// and answers in the next.
type repeats struct {
	zone     *time.Location
	finished bool
	last     time.Time
	steps    [2]int // up and down, outside of such hours
	hours    map[int64]*repeatedHour
	inHour   *repeatedHour // of the last row
}

type repeatedHour struct {
	line     int // and text, of its first row
	text     string
	steps    [2]int
	stepLine [2]int // where the last of each was
}

func (r *repeats) pick(wall time.Time, found []time.Time, text string, line int) time.Time {
	var hour *repeatedHour
	if len(found) == 2 {
		change, _ := found[1].In(r.zone).ZoneBounds()
		if hour = r.hours[change.Unix()]; hour == nil {
			hour = &repeatedHour{line: line, text: strings.Clone(text)}
			r.hours[change.Unix()] = hour
		}
	}
	if r.finished {
		if back := 1 - r.direction(); hour != nil && (line >= hour.stepLine[back]) == (back == 1) {
			return found[1]
		}
		return found[0]
	}
	if step := wall.Compare(r.last); step != 0 && !r.last.IsZero() {
		if way := (1 - step) / 2; hour != nil && hour == r.inHour {
			hour.steps[way], hour.stepLine[way] = hour.steps[way]+1, line
		} else {
			r.steps[way]++
		}
	}
	r.last, r.inHour = wall, hour
	return found[0]
}

// direction is 0 for a rising column, and 1 for a falling one.
func (r *repeats) direction() int { return min(r.steps[1], 1) }

// finish ends the watching, and returns the first hour whose passes cannot be told apart.
func (r *repeats) finish() (ambiguous *repeatedHour) {
	r.finished = true
	sorted := (r.steps[0] == 0) != (r.steps[1] == 0)
	for _, hour := range r.hours {
		if (!sorted || hour.steps[1-r.direction()] != 1) && (ambiguous == nil || hour.line < ambiguous.line) {
			ambiguous = hour
		}
	}
	return ambiguous
}
