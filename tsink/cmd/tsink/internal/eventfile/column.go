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
	"github.com/tsink/tsink-go/tsink/ingest/csv"
	"github.com/tsink/tsink-go/tsink/ingest/table"
)

const (
	maxVariants      = 1024
	proposedVariants = 16
)

// column is what inference found in a column, and then how to read it.
type column struct {
	name    string
	unnamed bool

	cells, marks, bools, clocks int // marks stand for no value, as "n/a" does
	quotedNumbers               int
	firstFailed                 string // where a formula first had no value
	point, comma                numbers
	twoWays                     string // a cell that the decimal marks read differently
	unit                        string // of its numbers
	dates                       dates
	distinct                    map[string]bool // nil once there are too many for an enum
	firstText                   string          // where a cell first was no number or date

	field    events.Field
	useComma bool
	order    csv.DateOrder
	repeats  repeats
	epoch    time.Duration // the unit, if its numbers are times
}

// numbers counts the cells that are numbers with one decimal mark.
type numbers struct {
	all, whole  int
	fractions   int
	rounded     int     // whole numbers that a float cannot hold
	least, most float64 // magnitudes
}

func (n *numbers) add(text string) {
	f, err := strconv.ParseFloat(text, 64)
	if i, notInt := strconv.ParseInt(text, 10, 64); err != nil || errors.Is(notInt, strconv.ErrRange) {
		return // a long identifier is text
	} else if notInt == nil {
		if n.whole++; f >= 1<<63 || int64(f) != i {
			n.rounded++
		}
	} else if f != math.Trunc(f) {
		n.fractions++
	}
	if n.all++; n.all == 1 {
		n.least = math.Abs(f)
	}
	n.least, n.most = min(n.least, math.Abs(f)), max(n.most, math.Abs(f))
}

func (c cell) mark() bool {
	return c.form != bare && (c.text == "" || table.Missing(c.text) || strings.EqualFold(c.text, "nan") || c.failed())
}

// failed reports whether the cell is what a spreadsheet shows for a formula without a value.
func (c cell) failed() bool {
	return strings.HasPrefix(c.text, "#") && slices.Contains([]string{"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"}, c.text)
}

// code reports whether digits are more than a number, as in 007 or a telephone number.
func (c cell) code() bool {
	digits, plus := strings.CutPrefix(c.text, "+")
	return strings.Trim(digits, "0123456789") == "" && (len(digits) > 1 && digits[0] == '0' || plus && len(digits) >= 10)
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

func (c *column) observe(x cell, line int) {
	c.cells++
	if c.distinct != nil && !c.distinct[x.text] {
		if c.distinct[strings.Clone(x.text)] = true; len(c.distinct) > maxVariants || x.text == "" || len(x.text) > 64 || strings.ContainsFunc(x.text, unicode.IsControl) {
			c.distinct = nil
		}
	}
	if x.mark() {
		if c.marks++; x.failed() && c.firstFailed == "" {
			c.firstFailed = fmt.Sprintf("%s in line %d", x.text, line)
		}
	} else if _, ok := x.boolean(); ok && x.form != quoted {
		c.bools++
	} else if d, ok := table.ParseDate(x.text); ok {
		c.observeDate(d, x.text)
	} else if n, ok := x.number(); ok && x.form == quoted && (len(x.text) < len("1000000000") || !table.NamesTime(c.name)) {
		if c.quotedNumbers++; c.point.all+c.comma.all == 0 && c.quotedNumbers == 1 {
			c.unit = n.Unit
		}
		if c.firstText == "" {
			c.firstText = fmt.Sprintf("line %d has %.40q in quotes", line, x.text)
		}
	} else if ok && !x.code() && (c.unit == n.Unit || c.point.all+c.comma.all == 0) {
		if _, ok := compactDate(x.text); ok {
			c.dates.compact++
		}
		c.unit = n.Unit
		c.point.add(n.Point)
		if c.comma.add(n.Comma); n.Point != "" && n.Comma != "" && n.Point != n.Comma {
			c.twoWays = cmp.Or(c.twoWays, x.text)
		}
	} else if c.firstText == "" {
		c.firstText = fmt.Sprintf("line %d has %.40q", line, x.text)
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
	case c.every(c.dates.all - c.dates.vague), table.NamesTime(c.name) && (c.every(c.dates.all) || c.every(c.dates.compact) || c.epochUnit() > 0):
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
func (c *column) value(x cell, line int, o *Options) (any, error) {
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
		if d, ok := c.date(x.text); ok {
			return c.instant(d, x.text, line, o)
		} else if isNumber && c.epoch > 0 {
			ns, err := ingest.Scale{Truncate: true}.Parse([]byte(digits), c.epoch)
			return time.Unix(0, ns), err
		}
	case t != events.Bool && isNumber && n.Unit != c.unit:
		return nil, fmt.Errorf("column %q: %.60q has another unit than the numbers before it", c.name, x.text)
	case t != events.Bool && isNumber:
		if i, err := strconv.ParseInt(digits, 10, 64); err == nil && t == events.Int {
			return i, nil
		} else if f, err := strconv.ParseFloat(digits, 64); err == nil && !math.IsInf(f, 0) {
			return f, nil
		}
	}
	return nil, fmt.Errorf("column %q: %.60q is no %s", c.name, x.text, t)
}
