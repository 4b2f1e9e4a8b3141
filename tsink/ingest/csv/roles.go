package csv

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/table"
)

// fewCodes is how many numbers with leading zeros pass for a label where no label
// is needed. More are likely to be measured, as the wind's 090 is.
const fewCodes = 20

var metricHeaders = []string{"metric", "metric_name", "variable", "measurement", "field"}

// namesValue reports whether a header leaves it to the row to say what is measured.
func namesValue(header string) bool {
	return strings.EqualFold(strings.Trim(header, "_"), "value") || header == "state"
}

func (l *Layout) assignRoles(shape *table.Shape, s *evidence, o Options, given map[int]Role) error {
	parts := dateParts(shape)
	if len(parts) > 0 {
		parts = append(parts, clockParts(shape)...)
	}
	for i := range l.Columns {
		c, t := &l.Columns[i], &s.tallies[i]
		role, isGiven := given[i]
		switch {
		case c.Role == Time:
		case isGiven:
			c.Role = role
		case len(parts) > 1 && slices.Contains(parts, i):
			c.Note = "a part of the time"
		case i == 0 && l.isIndex(t):
			c.Note = "row numbers"
		case isMixed(c.Header, t, s) && len(o.ValueColumns) == 0:
			return ambiguous("Missing", "column %s has %d numbers, such as %v, among %d other cells, such as %v", l.title(i), t.numbers, t.number, t.texts, t.text)
		default:
			c.Role, c.Note = guessRole(c.Header, t, s)
			if c.Role == Value && len(l.across) > 0 && i < len(l.Columns)-1 {
				c.Role = Label
			} else if c.Role == Value && len(o.ValueColumns) > 0 {
				c.Role, c.Note = Skipped, "not among the value columns"
			}
		}
		if c.Role == Value {
			c.Kind, c.unit = t.kindOf(t.kindCounts), t.unit()
			if c.Note != "" && t.texts > 0 {
				c.Kind = tsink.KindString // codes, of which only some are numbers
			}
		}
	}
	if o.MetricColumn == "" && !l.findInflux(given) {
		l.findLongForm(s, given)
	}
	l.findLoneText(s, given)
	if len(l.with(Value)) == 0 {
		return ambiguous("ValueColumns", "no column holds numbers")
	}
	if err := cmp.Or(l.findNumberedKeys(s, given), l.typeBySeries(s)); err != nil {
		return err
	}
	l.noteLabels(s)
	return l.assignNames(o)
}

// isIndex knows the first column that pandas, R and loggers add to a table.
func (l *Layout) isIndex(t *tally) bool {
	switch header := l.Columns[0].Header; {
	case len(l.Columns) < 3 || t.fractions || t.numbers == 0 || t.numbers != t.cells():
		return false
	case l.HeaderLine == NoHeader:
		return t.counts && header == ""
	default:
		return header == "" || header == "Unnamed: 0" || header == "#"
	}
}

// isMixed knows a column of measurements that is mostly something else. As a
// label it would scatter each series over many.
func isMixed(header string, t *tally, s *evidence) bool {
	measured := t.fractions && 10*t.numbers >= t.cells() || !s.timesRepeat() && 5*t.numbers >= t.cells()
	return t.texts > t.numbers && t.numbers > 2 && measured && !namesValue(header) && !namesID(header) && !t.varies()
}

func guessRole(header string, t *tally, s *evidence) (Role, string) {
	switch most := t.most(); {
	case most == 0:
		return Skipped, "empty"
	case namesValue(header) && (header != "state" || t.numbers > 0), t.bools == most:
		return Value, ""
	case t.numbers == most && !t.fractions && t.padded && !s.timesRepeat() && t.varies():
		return Value, "differs on most rows"
	case t.numbers == most && !t.fractions && (t.padded && (s.timesRepeat() || len(t.seen) <= fewCodes) || namesID(header) && (t.repeats > 0 || s.timesRepeat())):
		return Label, "looks like an identifier"
	case t.numbers == most:
		return Value, ""
	case t.dates == most:
		return Skipped, "another date or time"
	case t.varies() && !s.timesRepeat():
		return Value, "differs on most rows"
	}
	return Label, ""
}

// findLoneText takes text for what a file without numbers records: its one
// column of text, or one called state.
func (l *Layout) findLoneText(s *evidence, given map[int]Role) {
	labels := l.with(Label)
	if len(labels) > 1 {
		labels = slices.DeleteFunc(labels, func(i int) bool { return !namesValue(l.Columns[i].Header) })
	}
	if len(l.with(Value)) > 0 || len(labels) != 1 {
		return
	}
	if _, isGiven := given[labels[0]]; !isGiven {
		t := &s.tallies[labels[0]]
		l.Columns[labels[0]] = Column{Header: l.Columns[labels[0]].Header, Role: Value, Kind: t.kindOf(t.kindCounts)}
	}
}

// findInflux recognises the answer to a Flux query, whose series are named as
// those of line protocol are.
func (l *Layout) findInflux(given map[int]Role) bool {
	for _, name := range []string{"_measurement", "_field", "_value"} {
		if i := slices.Index(l.names, name); i < 0 || l.Columns[i].Role == Skipped {
			return false
		}
	}
	for i := range l.Columns {
		c := &l.Columns[i]
		switch _, isGiven := given[i]; {
		case isGiven || c.Role == Time || c.Role == Skipped || c.Header == "_value":
		case c.Header == "_measurement" || c.Header == "_field":
			*c = Column{Header: c.Header, Role: Metric}
		case c.Header == "result" || c.Header == "table":
			*c = Column{Header: c.Header, Note: "a part of the query's answer"}
		default:
			*c = Column{Header: c.Header, Role: Label}
		}
	}
	return true
}

// findLongForm recognises a column of metrics beside a column called "value".
// The other columns of such a table describe the value, even if they are whole numbers.
func (l *Layout) findLongForm(s *evidence, given map[int]Role) {
	isValue := func(c Column) bool { return c.Role == Value && strings.EqualFold(strings.Trim(c.Header, "_"), "value") }
	metric := slices.IndexFunc(l.Columns, func(c Column) bool {
		return c.Role == Label && (c.Header == tsink.MetricLabel || slices.Contains(metricHeaders, strings.Join(table.Words(c.Header), "_")))
	})
	if _, isGiven := given[metric]; metric < 0 || isGiven || !slices.ContainsFunc(l.Columns, isValue) {
		return
	}
	l.Columns[metric].Role = Metric
	for _, i := range l.with(Value) {
		c := &l.Columns[i]
		if _, isGiven := given[i]; !isGiven && !isValue(*c) && c.Kind != tsink.KindString && !s.tallies[i].fractions {
			c.Role, c.Kind = Label, 0
		}
	}
}

// noteLabels points out labels that make more series than their owner may expect.
func (l *Layout) noteLabels(s *evidence) {
	for _, i := range l.with(Label) {
		t := &s.tallies[i]
		if t.lookalike.count > 0 {
			l.Notes = append(l.Notes, fmt.Sprintf("in column %s, %v is spelled unlike %.40q, and so is another series", l.title(i), t.lookalike, t.original))
		}
		if t.varies() {
			l.Notes = append(l.Notes, fmt.Sprintf("column %s differs on most rows, so most rows are series of their own", l.title(i)))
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

// inferDecimals gives each numeric column its decimal mark: by its own cells
// if they tell, and otherwise by the rest of the file.
func (l *Layout) inferDecimals(s *evidence, o Options) error {
	var points, commas int64
	for _, i := range l.with(Value) {
		points, commas = points+s.tallies[i].point.count, commas+s.tallies[i].comma.count
	}
	l.Decimal = cmp.Or(o.Decimal, vote(points, commas), '.')
	for _, i := range l.with(Value) {
		c, t := &l.Columns[i], &s.tallies[i]
		c.decimal = cmp.Or(o.Decimal, vote(t.point.count, t.comma.count), vote(points, commas))
		// 1.234 is a fraction wherever decimal commas are not the custom.
		continental := l.Separator == ';' || l.Separator != ',' && s.times.dotted
		if c.decimal == 0 && t.either.count > 0 && (continental || strings.Contains(t.either.text, ",")) {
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
