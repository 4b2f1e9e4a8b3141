package csv

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/width"

	"github.com/tsink/tsink-go/tsink"
)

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

func (l *Layout) assignNames(o Options) error {
	values, byColumn := l.with(Value), len(l.with(Metric)) > 0
	if byColumn && o.Metric != "" {
		return errors.New("the metric is given, but the file has a column of metrics")
	}
	base := cmp.Or(o.Metric, CleanName(o.Name), "value")
	for _, i := range values {
		c := &l.Columns[i]
		name := CleanName(c.Header)
		if metric, labels, ok := parseSeries(c.Header); ok && !byColumn {
			name, c.labels = cmp.Or(metric, "value"), labels
		}
		// 0 is what pandas calls a series that has no name.
		plain := strings.EqualFold(strings.Trim(name, "_"), "value") || len(values) == 1 && (name == "" || name == "0" || o.Metric != "" || byColumn)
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
		if c.unit != "" && c.Note == "" {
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

// parseSeries reads a header like load{host="a"}, as Grafana writes them.
func parseSeries(header string) (metric string, labels tsink.Labels, ok bool) {
	if !strings.HasSuffix(header, `"}`) || strings.Contains(header, `~"`) {
		return "", nil, false
	}
	matchers, err := tsink.ParseSelector(header)
	for _, m := range matchers {
		switch {
		case m.Op != tsink.Equal:
			return "", nil, false
		case m.Name == tsink.MetricLabel:
			metric = m.Value
		default:
			labels = append(labels, tsink.Label{Name: m.Name, Value: m.Value})
		}
	}
	return metric, labels, err == nil
}

// separateNames keeps columns of one name from becoming one series.
func (l *Layout) separateNames(columns []int) {
	taken := map[string]bool{}
	for _, i := range columns {
		c := &l.Columns[i]
		labels := fmt.Sprintf("%q", c.labels)
		for taken[c.Name+labels] {
			c.Name, c.Note = fmt.Sprintf("%s_%d", c.Name, i+1), "an earlier column has the same name"
		}
		taken[c.Name+labels] = true
	}
}
