package csv

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink/ingest/table"
)

type spelling uint8

const (
	anyDate spelling = iota
	givenLayout
	excelDays
	epochNumber
)

// clock reads the time of a record.
type clock struct {
	pieces   []piece
	spelling spelling
	layout   string
	order    DateOrder
	zone     *time.Location
	zoneHint string // a zone that the file names, though not exactly enough
	unit     time.Duration
	guessed  bool // the unit, from the size of the numbers
	trend    int  // of the rows: 1 rising, -1 falling, 0 neither
	hourly   bool // no two times are less than an hour apart
}

func (c *clock) text(cells []string) string {
	s := c.pieces[0].text(cells)
	for i := 1; i < len(c.pieces); i++ {
		s += c.pieces[i].text(cells)
	}
	return s
}

// date reads any spelling but epochNumber. Day and month are as written.
func (c *clock) date(text string) (d table.Date, ok bool) {
	switch c.spelling {
	case excelDays:
		days, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
		// Before March 1900 the numbers count a leap day that never was.
		if err != nil || !(days >= 61 && days < 3e6) {
			return d, false
		}
		const daysTo1970 = 25569
		return fromTime(time.UnixMilli(int64(math.Round((days - daysTo1970) * 864e5))).UTC()), true
	case givenLayout:
		t, err := time.Parse(c.layout, text)
		d = fromTime(t)
		d.HasOffset = strings.Contains(c.layout, "Z07") || strings.Contains(c.layout, "-07")
		return d, err == nil
	default:
	}
	if d, ok = table.ParseDate(text); !ok {
		if rest, zone := cutZone(text); zone != "" {
			d, ok = table.ParseDate(rest)
		}
	}
	return d, ok && d.HasDay
}

// cutZone cuts off an abbreviation like CST, which several zones share.
func cutZone(text string) (rest, zone string) {
	at := strings.LastIndexByte(text, ' ')
	if zone = text[at+1:]; at < 0 || len(zone) < 3 || len(zone) > 4 || !strings.HasSuffix(zone, "T") || strings.Trim(zone, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") != "" {
		return text, ""
	}
	return text[:at], zone
}

func fromTime(t time.Time) table.Date {
	_, offset := t.Zone()
	return table.Date{
		Year: t.Year(), Month: int(t.Month()), Day: t.Day(), Offset: offset, HasDay: true, HasClock: true,
		Clock: time.Duration(t.Hour()*3600+t.Minute()*60+t.Second())*time.Second + time.Duration(t.Nanosecond()),
	}
}

// ordered gives the numbers of a date the roles that order says.
func ordered(d table.Date, order DateOrder) table.Date {
	if d.EitherOrder && order != MonthFirst || d.Dotted && order == MonthFirst {
		d.Day, d.Month = d.Month, d.Day
	}
	if order == YearFirst && d.ShortYear && (d.EitherOrder || d.Dotted) {
		d.Year, d.Day = 1969+(d.Day+31)%100, d.Year%100
	}
	return d
}

// epochUnit returns the unit in which n falls between 1973 and 5138, or 0.
func epochUnit(n float64) time.Duration {
	switch n = math.Abs(n); {
	case n >= 1e17:
		return time.Nanosecond
	case n >= 1e14:
		return time.Microsecond
	case n >= 1e11:
		return time.Millisecond
	case n >= 1e8:
		return time.Second
	}
	return 0
}

// epochText returns a numeric time in plain syntax.
func epochText(text string) (string, bool) {
	n, ok := table.ParseNumber(text)
	return cmp.Or(n.Point, n.Comma), ok && n.Unit == ""
}

var unitNames = map[time.Duration]string{
	time.Second: "seconds", time.Millisecond: "milliseconds", time.Microsecond: "microseconds", time.Nanosecond: "nanoseconds",
}

var strftime = map[byte]string{
	'Y': "2006", 'y': "06", 'm': "1", 'd': "2", 'e': "_2", 'j': "002", 'b': "Jan", 'B': "January", 'a': "Mon", 'A': "Monday",
	'H': "15", 'I': "3", 'M': "04", 'S': "05", 'f': "999999999", 'p': "PM", 'z': "Z0700",
	'F': "2006-01-02", 'T': "15:04:05", '%': "%",
}

// goLayout translates a strftime format, and returns any other as it is.
func goLayout(format string) (string, error) {
	var b strings.Builder
	format = strings.ReplaceAll(format, "%:z", "Z07:00")
	for i := 0; i < len(format); i++ {
		if format[i] != '%' {
			b.WriteByte(format[i])
			continue
		}
		if i++; i == len(format) || strftime[format[i]] == "" {
			return "", fmt.Errorf("the time format has the unknown directive %.2s", format[i-1:])
		}
		part := strftime[format[i]]
		// Between other directives a number needs its full width.
		if len(part) == 1 && part != "%" && strings.HasPrefix(format[i+1:], "%") {
			part = "0" + part
		}
		b.WriteString(part)
	}
	return b.String(), nil
}
