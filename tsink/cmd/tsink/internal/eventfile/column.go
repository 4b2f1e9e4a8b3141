package eventfile

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/tsink/tsink-go/tsink/events"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/table"
)

const (
	maxVariants      = 1024
	proposedVariants = 16
)

// column is what the survey found in a column, and then how to read it.
type column struct {
	name    string
	unnamed bool

	cells, marks, bools, clocks int // marks stand for no value, as "n/a" does
	point, comma                numbers
	twoWays                     string // a cell that the decimal marks read differently
	unit                        string // of its numbers
	dates                       dates
	distinct                    map[string]bool // nil once there are too many for an enum
	firstText                   string          // where a cell first was no number or date

	field    events.Field
	useComma bool
	dayFirst bool
	epoch    time.Duration // the unit, if its numbers are times
}

// numbers counts the cells that are numbers with one decimal mark.
type numbers struct {
	all, whole  int
	fractions   int
	least, most float64 // magnitudes
}

type dates struct {
	all, timed           int
	dayFirst, monthFirst bool // some cell proves it
	twoWays              string
}

func (n *numbers) add(text string) {
	f, err := strconv.ParseFloat(text, 64)
	if _, notInt := strconv.ParseInt(text, 10, 64); err != nil || errors.Is(notInt, strconv.ErrRange) {
		return // a long identifier is text
	} else if notInt == nil {
		n.whole++
	} else if f != math.Trunc(f) {
		n.fractions++
	}
	if n.all++; n.all == 1 {
		n.least = math.Abs(f)
	}
	n.least, n.most = min(n.least, math.Abs(f)), max(n.most, math.Abs(f))
}

func (c cell) mark() bool {
	return c.form == untyped && (table.Missing(c.text) || strings.EqualFold(c.text, "nan"))
}

func (c cell) number() (table.Number, bool) {
	if c.form == bare {
		return table.Number{Point: c.text, Comma: c.text}, c.text[0] != 't' && c.text[0] != 'f'
	}
	return table.ParseNumber(c.text)
}

func (c cell) boolean() (value, ok bool) {
	value = strings.EqualFold(c.text, "true")
	return value, value || strings.EqualFold(c.text, "false")
}

func (c *column) survey(x cell, line int) {
	c.cells++
	if c.distinct != nil && !c.distinct[x.text] {
		if c.distinct[strings.Clone(x.text)] = true; len(c.distinct) > maxVariants || x.text == "" || len(x.text) > 64 || strings.ContainsFunc(x.text, unicode.IsControl) {
			c.distinct = nil
		}
	}
	padded := len(x.text) > 1 && x.text[0] == '0' && strings.Trim(x.text, "0123456789") == "" // a code, such as 007
	if x.mark() {
		c.marks++
	} else if _, ok := x.boolean(); ok && x.form != quoted {
		c.bools++
	} else if d, ok := table.ParseDate(x.text); ok {
		c.surveyDate(d, x.text)
	} else if n, ok := x.number(); ok && x.form != quoted && !padded && (c.unit == n.Unit || c.point.all+c.comma.all == 0) {
		c.unit = n.Unit
		c.point.add(n.Point)
		if c.comma.add(n.Comma); n.Point != "" && n.Comma != "" && n.Point != n.Comma {
			c.twoWays = cmp.Or(c.twoWays, x.text)
		}
	} else if c.firstText == "" {
		c.firstText = fmt.Sprintf("line %d has %.40q", line, x.text)
	}
}

func (c *column) surveyDate(d table.Date, text string) {
	if !d.HasDay {
		c.clocks++
		return
	}
	if c.dates.all++; d.HasClock {
		c.dates.timed++
	}
	if d.EitherOrder {
		c.dates.dayFirst, c.dates.monthFirst = c.dates.dayFirst || d.Month > 12, c.dates.monthFirst || d.Day > 12
		if d.Day != d.Month {
			c.dates.twoWays = cmp.Or(c.dates.twoWays, text)
		}
	}
}

// every reports whether n is all the cells that have a value, and there are some.
func (c *column) every(n int) bool { return n > 0 && n == c.cells-c.marks }

func (c *column) numbers() numbers {
	if c.useComma {
		return c.comma
	}
	return c.point
}

// epochUnit returns the unit in which all the numbers fall between 1973 and 2261, or 0.
func (c *column) epochUnit() time.Duration {
	n := c.numbers()
	for unit := time.Second; unit > 0 && c.every(n.all) && c.unit == ""; unit /= 1000 {
		if n.least*unit.Seconds() >= 1e8 && n.most*unit.Seconds() < 9.2e9 {
			return unit
		}
	}
	return 0
}

// propose picks the narrowest type that holds every cell.
func (c *column) propose(rows int) {
	c.field = events.Field{Name: c.name, Type: events.String, Optional: c.cells-c.marks < rows}
	switch n := c.numbers(); {
	case c.every(c.bools):
		c.field.Type = events.Bool
	case c.every(c.dates.all) || table.NamesTime(c.name) && c.epochUnit() > 0:
		c.field.Type = events.Datetime
	case c.every(n.whole):
		c.field.Type = events.Int
	case c.every(n.all):
		c.field.Type = events.Float
	default: // among words, "None" is one more
		if c.field.Optional = c.cells < rows; len(c.distinct) > 1 && len(c.distinct) <= proposedVariants && c.cells >= 50*len(c.distinct) {
			c.field.Type, c.field.Variants = events.Enum, slices.Sorted(maps.Keys(c.distinct))
		}
	}
}

// value reads a cell as the column's type.
func (c *column) value(x cell, zone *time.Location) (any, error) {
	t := c.field.Type
	if t == events.String || t == events.Enum {
		return x.text, nil
	} else if x.mark() {
		return nil, nil
	}
	n, isNumber := x.number()
	digits := n.Point
	if c.useComma {
		digits = n.Comma
	}
	b, isBool := x.boolean()
	switch {
	case t == events.Bool && isBool:
		return b, nil
	case t == events.Datetime:
		if d, ok := table.ParseDate(x.text); ok && d.HasDay {
			return c.instant(d, x.text, zone)
		} else if isNumber && c.epoch > 0 {
			ns, err := ingest.Scale{Truncate: true}.Parse([]byte(digits), c.epoch)
			return time.Unix(0, ns), err
		}
	case t != events.Bool && isNumber:
		if i, err := strconv.ParseInt(digits, 10, 64); err == nil && t == events.Int {
			return i, nil
		} else if f, err := strconv.ParseFloat(digits, 64); err == nil {
			return f, nil
		}
	}
	return nil, fmt.Errorf("column %q: %.60q is no %s", c.name, x.text, t)
}

func (c *column) instant(d table.Date, text string, zone *time.Location) (time.Time, error) {
	if d.EitherOrder && c.dayFirst {
		d.Day, d.Month = d.Month, d.Day
	}
	wall, ok := d.Wall()
	if !ok {
		return wall, fmt.Errorf("column %q: there is no such day as %.60q", c.name, text)
	} else if d.HasOffset || zone == nil {
		return wall.Add(-time.Duration(d.Offset) * time.Second), nil
	}
	return time.Date(wall.Year(), wall.Month(), wall.Day(), wall.Hour(), wall.Minute(), wall.Second(), wall.Nanosecond(), zone), nil
}
