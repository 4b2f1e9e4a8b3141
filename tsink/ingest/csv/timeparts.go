package csv

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tsink/tsink-go/tsink/ingest/table"
)

// piece is one column's share of the time, and what brings it into a spelling
// that table.ParseDate knows.
type piece struct {
	column        int
	before, after string
	span          bool                // the cell is a start and an end
	tidy          func(string) string // may be nil
}

func (p *piece) text(cells []string) string {
	s := cell(cells, p.column)
	if p.span {
		s, _, _ = cutSpan(s)
	}
	if s == "" && p.before != "" {
		s = "?" // or a date without its time of day would pass for midnight
	} else if p.tidy != nil {
		s = p.tidy(s)
	}
	if p.before == "" && p.after == "" {
		return s
	}
	return p.before + s + p.after
}

// part is a unit of the calendar that may have a column to itself.
type part struct {
	names  []string
	most   int
	prefix string // after the year
}

var (
	years    = part{names: []string{"year", "yr", "yy", "yyyy", "jahr", "année", "annee", "año", "年"}, most: 9999}
	months   = part{names: []string{"month", "mo", "mm", "monat", "mois", "mes", "月"}, most: 12, prefix: "-"}
	days     = part{names: []string{"day", "dy", "dd", "tag", "jour", "día", "dia", "日"}, most: 31}
	hours    = part{names: []string{"hour", "hr", "hh", "hour ending", "hour beginning", "stunde", "時"}, most: 24}
	minutes  = part{names: []string{"minute", "min", "mn", "mi", "mm", "分"}, most: 59}
	seconds  = part{names: []string{"second", "sec", "ss", "sekunde", "秒"}, most: 60}
	yearDays = part{names: []string{"doy", "day of year", "yday"}, most: 366, prefix: "-"}
	weeks    = part{names: []string{"week", "iso week", "kw", "woche"}, most: 53, prefix: "-W"}
	quarters = part{names: []string{"quarter", "qtr", "quartal"}, most: 4, prefix: "-Q"}
)

func (p part) named(header string) bool {
	return slices.Contains(p.names, strings.Join(table.Words(header), " "))
}

func (p part) holds(c string) bool {
	n, err := strconv.Atoi(wholeNumber(strings.TrimLeft(c, "QW")))
	if err != nil && p.most == months.most {
		_, ok := table.ParseDate(c + " 2000")
		return ok
	}
	return err == nil && n >= 0 && n <= p.most
}

// find returns the first column from a given one that is the part, or -1.
func (p part) find(shape *table.Shape, from int) int {
	for i := from; i < len(shape.Names); i++ {
		if p.named(shape.Names[i]) && mostCells(shape, i, p.holds) {
			return i
		}
	}
	return -1
}

// dateParts returns the columns of the year and of what divides it, if there are any.
func dateParts(shape *table.Shape) []int {
	year, month, day := years.find(shape, 0), months.find(shape, 0), days.find(shape, 0)
	switch {
	case year < 0:
		return nil
	case month >= 0 && day >= 0:
		return []int{year, month, day}
	}
	for _, p := range []part{yearDays, weeks, months, quarters} {
		// Alone, mm is more likely to be rain.
		if i := p.find(shape, 0); i >= 0 && shape.Names[i] != "mm" {
			return []int{year, i}
		}
	}
	return []int{year}
}

// clockParts returns the columns of the hour, the minute and the second, as far as they go.
func clockParts(shape *table.Shape) (columns []int) {
	hasMax := slices.ContainsFunc(shape.Names, func(name string) bool { return strings.EqualFold(strings.TrimSpace(name), "max") })
	from := 0
	for _, p := range []part{hours, minutes, seconds} {
		i := p.find(shape, from)
		if i < 0 || from > 0 && i != from && len(shape.Names[i]) <= 3 || hasMax && strings.EqualFold(shape.Names[i], "min") {
			break
		}
		columns, from = append(columns, i), i+1
	}
	return columns
}

// assemble returns the pieces of a time that is in the given columns, the date's first.
func assemble(shape *table.Shape, columns []int) []piece {
	pieces := datePieces(shape, columns)
	timed := false
	for _, i := range columns[len(pieces):] {
		p := piece{column: i, before: " "}
		switch kind := shape.Kinds[i]; {
		case kind == table.DateTime:
			p.tidy = func(c string) string { _, clock := cutClock(c); return clock }
		case kind != table.Numeric:
		case timed:
			p.before, p.tidy = ":", padded(2)
		case widest(shape, i) > 4:
			p.tidy = padded(6)
		case widest(shape, i) > 2:
			p.tidy = padded(4)
		default:
			p.tidy = wholeNumber
		}
		pieces, timed = append(pieces, p), true
	}
	return pieces
}

func datePieces(shape *table.Shape, columns []int) []piece {
	first := piece{column: columns[0]}
	switch {
	case shape.Kinds[first.column] == table.DateTime && len(columns) > 1 && mostCells(shape, first.column, isMidnight):
		first.tidy = func(c string) string {
			if isMidnight(c) {
				c, _ = cutClock(c)
			}
			return c
		}
		return []piece{first}
	case shape.Kinds[first.column] != table.Numeric:
		return []piece{first}
	case widest(shape, first.column) > 4:
		first.tidy = expandCompact
		return []piece{first}
	}
	first.tidy = fullYear
	if len(columns) == 1 {
		first.after = "-01-01"
		return []piece{first}
	}
	for p, width := range map[*part]int{&yearDays: 3, &weeks: 2, &quarters: 1} {
		if p.named(shape.Names[columns[1]]) {
			tidy := func(c string) string { return padded(width)(strings.TrimLeft(c, "QW")) }
			return []piece{first, {column: columns[1], before: p.prefix, tidy: tidy}}
		}
	}
	month := piece{column: columns[1], before: months.prefix, tidy: padded(2)}
	if len(columns) == 2 {
		month.after = "-01"
		return []piece{first, month}
	}
	return []piece{first, month, {column: columns[2], before: "-", tidy: padded(2)}}
}

// wholeNumber admits the 5.0 that tools with one number type write for 5.
func wholeNumber(c string) string { return strings.TrimSuffix(c, ".0") }

func padded(width int) func(string) string {
	return func(c string) string {
		whole, _, _ := strings.Cut(c, ".")
		return strings.Repeat("0", max(width-len(whole), 0)) + wholeNumber(c)
	}
}

// widest returns the most digits that a number of the column has before its point.
func widest(shape *table.Shape, column int) (n int) {
	for _, cells := range shape.Sample {
		if whole, _, _ := strings.Cut(cell(cells, column), "."); strings.Trim(whole, "0123456789") == "" {
			n = max(n, len(whole))
		}
	}
	return n
}

func fullYear(c string) string {
	switch c = wholeNumber(c); {
	case len(c) == 4:
		return c
	case len(c) != 2:
		return c + "?"
	case c < "69":
		return "20" + c
	}
	return "19" + c
}

func isYear(c string) bool {
	n, err := strconv.Atoi(wholeNumber(c))
	return err == nil && n >= 1700 && n <= 2200
}

// expandCompact spells out anything from 202401 to 20240131235959.
func expandCompact(c string) string {
	switch c = wholeNumber(c); {
	case len(c) < 6 || len(c) > 14 || len(c)%2 != 0 || strings.Trim(c, "0123456789") != "":
		return c
	case len(c) == 6:
		return c[:4] + "-" + c[4:]
	}
	return strings.TrimSpace(c[:4] + "-" + c[4:6] + "-" + c[6:8] + " " + c[8:])
}

// isCompactDate knows what expandCompact does. Ten and twelve digits could be
// Unix times too, but only from the year 2030 on, and then seldom.
func isCompactDate(c string) bool {
	d, ok := table.ParseDate(expandCompact(c))
	return ok && table.KindOf(c) == table.Numeric && d.Year < 2100 && (d.Year >= 1900 || len(c) <= 8 && d.Year >= 1700)
}

func isMidnight(c string) bool {
	d, ok := table.ParseDate(c)
	return ok && d.HasDay && d.Clock == 0 && !d.HasOffset
}

// cutClock splits a date and a time of day.
func cutClock(c string) (day, clock string) {
	colon := strings.IndexByte(c, ':')
	at := strings.LastIndexAny(c[:max(colon, 0)], " T")
	if at < 0 {
		return c, c
	}
	return c[:at], c[at+1:]
}

// cutSpan splits an interval such as 00:00-00:15.
func cutSpan(c string) (start, end string, found bool) {
	for _, dash := range []string{" - ", " – ", "–"} {
		if start, end, found = strings.Cut(c, dash); found {
			return start, end, true
		}
	}
	if at := strings.LastIndexByte(c, '-'); at > 0 && strings.Contains(c[:at], ":") {
		return c[:at], c[at+1:], true
	}
	return c, "", false
}

// holdsSpans tells intervals from times with an offset, which 00:00-01:00 could
// also be: the end of an interval moves with its start.
func holdsSpans(shape *table.Shape, column int) bool {
	var last [2]table.Date
	moves, stays := 0, 0
	isSpan := mostCells(shape, column, func(c string) bool {
		from, to, found := cutSpan(c)
		if !found {
			return false
		}
		start, ok := table.ParseDate(from)
		end, endOK := table.ParseDate(to)
		switch {
		case !ok || !endOK:
			return false
		case !start.HasDay || table.KindOf(c) == table.Text:
			moves++
		case last[0].HasClock && start.Clock != last[0].Clock && start.Clock-last[0].Clock == end.Clock-last[1].Clock:
			moves++
		case last[0].HasClock:
			stays++
		}
		last = [2]table.Date{start, end}
		return true
	})
	return isSpan && moves > stays
}
