package csv

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/width"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/table"
)

// freeTextRows is how many rows must all differ before a column is taken for
// remarks and not for a label.
const freeTextRows = 1000

var metricHeaders = []string{"metric", "metric_name", "variable", "measurement", "field"}

// CleanName makes a header or a file name easy to type in a selector: "Wind
// Onshore [MWh]" becomes Wind_Onshore_MWh. Letters of any script, digits,
// underscores, dots, colons and inner dashes stay.
func CleanName(s string) string {
	var b strings.Builder
	for part := range strings.FieldsFuncSeq(norm.NFC.String(width.Fold.String(s)), func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !unicode.IsMark(r) && !strings.ContainsRune("_.:-", r)
	}) {
		if part = strings.Trim(part, ".:-"); part != "" {
			if b.Len() > 0 {
				b.WriteByte('_')
			}
			b.WriteString(part)
		}
	}
	return b.String()
}

func (l *Layout) assignRoles(s *survey, o Options, given map[int]Role) error {
	parts := l.calendarColumns()
	for i := range l.Columns {
		c, t := &l.Columns[i], &s.tallies[i]
		role, isGiven := given[i]
		switch {
		case c.Role == Time:
		case isGiven:
			c.Role = role
		case len(parts) > 1 && slices.Contains(parts, i):
			c.Note = "a part of the time"
		default:
			c.Role, c.Note = guessRole(c.Header, t, s)
			if c.Role == Value && len(o.ValueColumns) > 0 {
				c.Role, c.Note = Skipped, "not among the value columns"
			}
		}
		if c.Role == Value {
			c.Kind, c.unit = t.kind(), t.unit
		}
		if c.Role == Label && t.lookalike.count > 0 {
			l.Notes = append(l.Notes, fmt.Sprintf("in column %s, %v is spelled unlike %.40q, and so is another series", l.title(i), t.lookalike, t.original))
		}
	}
	if o.MetricColumn == "" {
		l.findLongForm(given)
	}
	// A lone column of text, such as a state, is what the file records.
	if labels := l.with(Label); len(l.with(Value)) == 0 && len(labels) == 1 && len(given) == 0 {
		l.Columns[labels[0]].Role, l.Columns[labels[0]].Kind = Value, s.tallies[labels[0]].kind()
	}
	if len(l.with(Value)) == 0 {
		return ambiguous("ValueColumns", "no column holds numbers")
	}
	return l.assignNames(o)
}

func guessRole(header string, t *tally, s *survey) (Role, string) {
	most := max(t.numbers, t.bools, t.dates, t.texts)
	switch {
	case most == 0:
		return Skipped, "empty"
	case t.counts && len(s.tallies) > 2:
		return Skipped, "row numbers"
	case strings.EqualFold(header, "value"), t.bools == most:
		return Value, ""
	case t.numbers == most && !t.fractions && (t.padded || namesID(header) && (t.repeats || s.times.repeats > 0)):
		return Label, "looks like an identifier"
	case t.numbers == most:
		return Value, ""
	case t.dates == most:
		return Skipped, "another date or time"
	case !t.repeats && t.texts >= freeTextRows && s.times.repeats == 0:
		return Value, "differs on every row"
	}
	return Label, ""
}

func (t *tally) kind() tsink.Kind {
	switch {
	case t.texts+t.dates > max(t.numbers, t.bools):
		return tsink.KindString
	case t.bools > t.numbers:
		return tsink.KindBool
	case t.fractions || !t.inexact || t.unsigned && t.negative:
		return tsink.KindFloat
	case t.unsigned:
		return tsink.KindUint
	}
	return tsink.KindInt
}

// findLongForm recognises a column of metrics beside a column called "value".
// The other columns of such a table describe the value, even if they are numbers.
func (l *Layout) findLongForm(given map[int]Role) {
	isValue := func(c Column) bool { return c.Role == Value && strings.EqualFold(strings.Trim(c.Header, "_"), "value") }
	metric := slices.IndexFunc(l.Columns, func(c Column) bool {
		return c.Role == Label && (c.Header == tsink.MetricLabel || slices.Contains(metricHeaders, strings.Join(table.Words(c.Header), "_")))
	})
	if _, isGiven := given[metric]; metric < 0 || isGiven || !slices.ContainsFunc(l.Columns, isValue) {
		return
	}
	l.Columns[metric].Role = Metric
	for _, i := range l.with(Value) {
		if _, isGiven := given[i]; !isGiven && !isValue(l.Columns[i]) && len(l.with(Value)) > 1 {
			l.Columns[i].Role, l.Columns[i].Kind = Label, 0
		}
	}
}

// with returns the columns that have a role.
func (l *Layout) with(role Role) (columns []int) {
	for i, c := range l.Columns {
		if c.Role == role {
			columns = append(columns, i)
		}
	}
	return columns
}

func (l *Layout) assignNames(o Options) error {
	values, byColumn := l.with(Value), len(l.with(Metric)) > 0
	if byColumn && o.Metric != "" {
		return errors.New("the metric is given, but the file has a column of metrics")
	}
	base := cmp.Or(o.Metric, CleanName(o.Name), "value")
	for _, i := range values {
		c := &l.Columns[i]
		name := CleanName(c.Header)
		plain := strings.EqualFold(name, "value") || len(values) == 1 && (name == "" || o.Metric != "" || byColumn)
		switch {
		case plain && byColumn:
		case plain:
			c.Name = base
		case name == "" && !byColumn:
			c.Name = fmt.Sprintf("%s_%d", base, i+1)
		case o.Metric != "":
			c.Name = base + "_" + name
		default:
			c.Name = cmp.Or(name, fmt.Sprint(i+1))
		}
		if c.unit != "" {
			c.Note = "in " + c.unit
		}
	}
	plainLabel := strings.NewReplacer(".", "_", ":", "_", "-", "_")
	for _, i := range l.with(Label) {
		l.Columns[i].Name = cmp.Or(plainLabel.Replace(CleanName(l.Columns[i].Header)), fmt.Sprintf("column_%d", i+1))
	}
	l.separateNames(values)
	l.separateNames(l.with(Label))
	return nil
}

// separateNames keeps columns of one name from becoming one series.
func (l *Layout) separateNames(columns []int) {
	taken := map[string]bool{}
	for _, i := range columns {
		c := &l.Columns[i]
		for taken[c.Name] {
			c.Name, c.Note = fmt.Sprintf("%s_%d", c.Name, i+1), "an earlier column has the same name"
		}
		taken[c.Name] = true
	}
}

// settleDecimals gives each numeric column its decimal mark: by its own cells
// if they tell, and otherwise by the rest of the file.
func (l *Layout) settleDecimals(s *survey, o Options) error {
	var points, commas int64
	for _, i := range l.with(Value) {
		points, commas = points+s.tallies[i].point.count, commas+s.tallies[i].comma.count
	}
	l.Decimal = cmp.Or(o.Decimal, vote(points, commas), '.')
	for _, i := range l.with(Value) {
		c, t := &l.Columns[i], &s.tallies[i]
		c.decimal = cmp.Or(o.Decimal, vote(t.point.count, t.comma.count), vote(points, commas))
		// 1.234 is a fraction wherever decimal commas are not the custom.
		if c.decimal == 0 && t.either.count > 0 && (l.Separator == ';' || strings.Contains(t.either.text, ",")) {
			return ambiguous("Decimal", "in column %s, %v could have a decimal mark or a thousands separator", l.title(i), t.either)
		}
		c.decimal = cmp.Or(c.decimal, '.')
	}
	return nil
}

func vote(points, commas int64) byte {
	switch {
	case commas > points:
		return ','
	case points > 0:
		return '.'
	}
	return 0
}
