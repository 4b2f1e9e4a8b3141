package table

import (
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/width"
)

// Date is a cell that reads as a date, a time of day, or both.
type Date struct {
	Year, Month, Day int
	Clock            time.Duration // since midnight
	Offset           int           // seconds east of UTC

	HasDay, HasClock, HasOffset bool
	// EitherOrder marks a spelling like 01/02/2024. Month holds its first number
	// and Day its second, and they may need swapping.
	EitherOrder bool
	// Dotted marks a spelling like 01.02.2024, whose first number is taken for the
	// day, as is the custom. In 01.13.2024 that leaves a month which Wall refuses.
	Dotted bool
	// ShortYear marks a year of two digits, which is taken to be from 1969 to 2068.
	ShortYear bool
}

// Wall returns the date and clock as if in UTC, and whether there is such a day.
func (d Date) Wall() (time.Time, bool) {
	t := time.Date(d.Year, time.Month(d.Month), d.Day, 0, 0, 0, 0, time.UTC)
	return t.Add(d.Clock), d.Month >= 1 && d.Month <= 12 && t.Day() == d.Day
}

// Instants returns when the clocks of zone show wall: never, once, or twice
// with the earlier first.
func Instants(wall time.Time, zone *time.Location) (found [2]time.Time, n int) {
	for _, near := range [...]time.Duration{-24 * time.Hour, 24 * time.Hour} {
		_, offset := wall.Add(near).In(zone).Zone()
		t := wall.Add(-time.Duration(offset) * time.Second)
		if _, actual := t.In(zone).Zone(); actual == offset && (n == 0 || !t.Equal(found[0])) {
			found[n] = t
			n++
		}
	}
	return found, n
}

// ParseDate reads a trimmed cell in any of the usual spellings: ISO 8601 and
// its looser kin, numbers between slashes or dots, month names, 12-hour clocks,
// offsets and unambiguous zone abbreviations. A week, a month or a quarter, as
// in 2024-W05, 2024-02 or 2024Q1, is its first day. It takes no bare number.
func ParseDate(cell string) (Date, bool) {
	if len(cell) < 4 || len(cell) > 80 {
		return Date{}, false
	}
	if d, ok := parsePeriod(cell); ok {
		return d, true
	}
	p := dateParser{rest: cell}
	if len(cell) >= 10 && cell[4] == '-' && cell[7] == '-' && digits(cell) == 4 && digits(cell[5:]) == 2 && digits(cell[8:]) == 2 {
		// Most files begin their times this way, and it need not be taken apart.
		p.numbers, p.count, p.mark, p.rest = [3]string{cell[:4], cell[5:7], cell[8:10]}, 3, '-', cell[10:]
	}
	if utf8.RuneCountInString(p.rest) != len(p.rest) {
		p.rest = strings.TrimSuffix(dateMarks.Replace(width.Fold.String(p.rest)), ":")
	}
	for p.rest != "" {
		if !p.step() {
			return Date{}, false
		}
	}
	ok := p.assignFields()
	return p.Date, ok
}

var dateMarks = strings.NewReplacer(
	"(日)", " ", "(月)", " ", "(火)", " ", "(水)", " ", "(木)", " ", "(金)", " ", "(土)", " ",
	"年", "-", "月", "-", "日", " ", "時", ":", "时", ":", "分", ":", "秒", "", "년", "-", "월", "-", "일", " ",
	"午前", " am ", "午後", " pm ", "上午", " am ", "下午", " pm ", "오전", " am ", "오후", " pm ",
	"\u00a0", " ", "\u202f", " ", "−", "-")

type dateParser struct {
	Date
	rest     string
	numbers  [3]string
	count    int  // of numbers
	mark     byte // after the first number
	lastMark byte
	half     string // am or pm
	// monthYear marks a start like Jan-, as spreadsheets write the month Jan-24.
	monthYear bool
}

func (p *dateParser) step() bool {
	c := p.rest[0]
	switch {
	case isDigit(c):
		return p.number()
	case c|0x20 >= 'a' && c|0x20 <= 'z', c >= utf8.RuneSelf:
		return p.word()
	case (c == '+' || c == '-') && p.HasClock && (p.complete() || p.count == 0 || p.Month != 0 && p.rest[1:] != ""):
		return p.offset()
	case (c == '(' || c == '[') && p.HasOffset && strings.IndexAny(p.rest, ")]") == len(p.rest)-1:
		p.rest = "" // the name of the zone, after an offset that has said it all
		return true
	case strings.IndexByte(" -/.,_:@", c) >= 0 && (p.count > 0 || p.Month != 0 || p.HasClock || c == ' ' || c == ','):
		if p.count == 1 && p.mark == 0 {
			p.mark = c
		}
		p.lastMark, p.rest = c, p.rest[1:]
		return true
	}
	return false
}

func (p *dateParser) complete() bool { return p.count == 3 || p.count == 2 && p.Month != 0 }

func (p *dateParser) takeDigits() string {
	s := p.rest[:digits(p.rest)]
	p.rest = p.rest[len(s):]
	return s
}

// takeAfter takes the digits that follow either of one or two marks, if there are any.
func (p *dateParser) takeAfter(marks string) string {
	if len(p.rest) < 2 || p.rest[0] != marks[0] && p.rest[0] != marks[len(marks)-1] || !isDigit(p.rest[1]) {
		return ""
	}
	p.rest = p.rest[1:]
	return p.takeDigits()
}

func (p *dateParser) number() bool {
	s := p.takeDigits()
	switch {
	case p.complete() && p.lastMark == '.':
		return false // an IP address
	case len(s) <= 2 && strings.HasPrefix(p.rest, ":"):
		minute := p.takeAfter(":")
		return len(minute) == 2 && p.clock(s, minute, p.takeAfter(":"))
	case p.complete() && len(s) <= 2:
		if minute := p.takeAfter(".h"); minute != "" {
			return len(minute) == 2 && p.clock(s, minute, p.takeAfter("."))
		}
		return p.clock(s, "", "")
	case p.complete():
		return (len(s) == 4 || len(s) == 6) && p.clock(s[:2], s[2:4], s[4:])
	case p.count == 0 && len(s) == 8 && len(p.rest) > 4 && strings.IndexByte("T _", p.rest[0]) >= 0:
		p.numbers, p.count = [3]string{s[:4], s[4:6], s[6:]}, 3
		return true
	}
	p.numbers[p.count], p.lastMark = s, 0
	p.count++
	return len(s) <= 2 || len(s) == 4
}

func (p *dateParser) clock(hour, minute, second string) bool {
	if p.HasClock || len(second) != 0 && len(second) != 2 {
		return false
	}
	h, m, s := atoi(hour), atoi(minute), atoi(second)
	p.HasClock = true
	p.Clock = time.Duration(h*3600+m*60+s) * time.Second
	if second != "" {
		place, fraction := time.Second, p.takeAfter(".,")
		if fraction == "" && strings.HasPrefix(p.rest, ":") && digits(p.rest[1:]) == 3 {
			fraction = p.takeAfter(":") // as SQL Server writes milliseconds
		}
		for _, digit := range fraction {
			place /= 10
			p.Clock += time.Duration(digit-'0') * place
		}
	}
	return m < 60 && s <= 60 && p.Clock <= 24*time.Hour
}

func (p *dateParser) offset() bool {
	east := p.rest[0] == '+'
	hours := p.takeAfter("+-")
	minutes := p.takeAfter(":")
	if len(hours) == 4 && minutes == "" {
		hours, minutes = hours[:2], hours[2:]
	}
	if hours == "" || len(hours) > 2 || len(minutes) > 2 {
		return false
	}
	p.HasOffset, p.Offset = true, atoi(hours)*3600+atoi(minutes)*60
	if !east {
		p.Offset = -p.Offset
	}
	return atoi(hours) < 24 && atoi(minutes) < 60
}

func (p *dateParser) word() bool {
	n := 0
	for n < len(p.rest) && (p.rest[n]|0x20 >= 'a' && p.rest[n]|0x20 <= 'z' || p.rest[n] >= utf8.RuneSelf) {
		n++
	}
	word := p.rest[:n]
	p.rest, p.lastMark = p.rest[n:], 0
	if word == "T" || word == "t" {
		return p.complete()
	}
	if word == "Z" {
		p.HasOffset = true
		return p.HasClock
	}
	word = strings.ToLower(word)
	if hours, ok := zoneHours[word]; ok {
		if !p.HasOffset {
			p.HasOffset, p.Offset = true, hours*3600
		}
		return p.HasClock || p.complete()
	}
	if (word == "a" || word == "p") && len(p.rest) > 1 && strings.EqualFold(p.rest[:2], ".m") {
		word, p.rest = word+"m", strings.TrimPrefix(p.rest[2:], ".")
	}
	switch word {
	case "am", "pm":
		first := p.half == ""
		p.half = word
		return first
	case "st", "nd", "rd", "th", "of", "de", "at", "uhr":
		return p.count > 0 || p.HasClock
	}
	if month, ok := months[word]; ok && p.Month == 0 && p.count < 3 {
		p.Month, p.monthYear = month, p.count == 0 && strings.HasPrefix(p.rest, "-")
		return true
	}
	if weekdays[word] {
		return true
	}
	// Go prints an abbreviation after the offset, which has already said it all.
	return p.HasOffset && p.rest == "" && len(word) <= 5
}

// assignFields gives the numbers their roles.
func (p *dateParser) assignFields() bool {
	if p.half != "" {
		if !p.HasClock || p.Clock >= 13*time.Hour {
			return false
		}
		if p.Clock %= 12 * time.Hour; p.half == "pm" {
			p.Clock += 12 * time.Hour
		}
	}
	a, b, c := p.numbers[0], p.numbers[1], p.numbers[2]
	var year, month, day string
	switch named := p.Month != 0; {
	case p.count == 0:
		return p.HasClock && !named
	case named && p.count == 1 && len(a) == 4, named && p.count == 1 && len(a) == 2 && p.monthYear && !p.HasClock:
		year, day = a, "1"
	case named && p.count == 2 && len(a) == 4:
		year, day = a, b
	case named && p.count == 2:
		day, year = a, b
	case named:
		return false
	case p.count == 2 && len(a) == 4 && (len(b) == 2 || p.lastMark == '-') && (p.mark == '-' || p.mark == '/') && !p.HasClock:
		year, month, day = a, b, "1"
	case p.count < 3 || p.mark == ' ' || p.mark == ',':
		return false
	case len(a) == 4:
		year, month, day = a, b, c
	case p.mark == '.' && len(c) != 4 && len(a)+len(b) != 4:
		return false // a version, such as 1.2.30
	case p.mark == '.':
		day, month, year, p.Dotted = a, b, c, true
	default:
		month, day, year, p.EitherOrder = a, b, c, true
	}
	if month != "" {
		p.Month = atoi(month)
	}
	p.Year, p.Day, p.HasDay = atoi(year), atoi(day), true
	if p.ShortYear = len(year) == 2; p.ShortYear {
		// As in POSIX: 69 is 1969 and 68 is 2068.
		p.Year = 1969 + (p.Year+31)%100
	}
	monthOK := p.Month <= 12 || (p.EitherOrder || p.Dotted && !p.ShortYear) && p.Month <= 31 && p.Day <= 12
	return len(year) > 1 && p.Month >= 1 && monthOK && p.Day >= 1 && p.Day <= 31
}

func atoi(digits string) (n int) {
	for i := range len(digits) {
		n = n*10 + int(digits[i]-'0')
	}
	return n
}
