package table

import (
	"strings"
	"time"
)

// parsePeriod reads the name of a week, a month or a quarter as its first day,
// and a day that is counted within its week or year.
func parsePeriod(cell string) (Date, bool) {
	if len(cell) > len("2024-W01-1") {
		return Date{}, false
	}
	if n := len(cell) - len("/2024"); n > 0 && digits(cell[n+1:]) == 4 && strings.IndexByte(" -/", cell[n]) >= 0 {
		if part := cell[:n]; part[0] == 'Q' {
			return periodOf(atoi(cell[n+1:]), part)
		} else if digits(part) == 2 || cell[n] == '/' {
			return periodOf(atoi(cell[n+1:]), "M"+part)
		}
	}
	if digits(cell) != 4 || len(cell) < 6 {
		return Date{}, false
	}
	part := strings.TrimLeft(cell[4:5], "- ") + cell[5:]
	if cell[4] == '-' && digits(part) == 3 {
		part = "D" + part
	}
	return periodOf(atoi(cell[:4]), part)
}

// periodOf takes a part of a year such as Q1, M01, W01, W01-7 or D001.
func periodOf(year int, part string) (Date, bool) {
	number, weekday, hasWeekday := strings.Cut(part[1:], "-")
	if year < 1600 || year > 2400 || digits(number) != len(number) || hasWeekday && (part[0] != 'W' || len(weekday) != 1 || weekday < "1" || weekday > "7") {
		return Date{}, false
	}
	n := atoi(number)
	var t time.Time
	var ok bool
	switch part[0] {
	case 'Q':
		t, ok = time.Date(year, time.Month(3*n-2), 1, 0, 0, 0, 0, time.UTC), n <= 4
	case 'M':
		t, ok = time.Date(year, time.Month(n), 1, 0, 0, 0, 0, time.UTC), n <= 12
	case 'D':
		t = time.Date(year, time.January, n, 0, 0, 0, 0, time.UTC)
		ok = t.Year() == year
	case 'W':
		// The fourth of January is always in the first week.
		t = time.Date(year, time.January, 4, 0, 0, 0, 0, time.UTC)
		t = t.AddDate(0, 0, 7*(n-1)-(int(t.Weekday())+6)%7+max(atoi(weekday)-1, 0))
		_, week := t.ISOWeek()
		ok = week == n
	}
	return Date{Year: t.Year(), Month: int(t.Month()), Day: t.Day(), HasDay: true}, ok && n > 0
}
