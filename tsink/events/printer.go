package events

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"
)

var (
	opNames   = []string{"?", "=", "!=", "<", "<=", ">", ">=", "IN", "IS NULL", "AND", "OR", "NOT"}
	funcNames = []string{"?", "count", "sum", "min", "max", "avg"}
	plainName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.-]*$`)
)

func join[T any](items []T, format func(T) string) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = format(item)
	}
	return strings.Join(parts, ", ")
}

func jsonText(x any) string {
	var b strings.Builder
	e := json.NewEncoder(&b)
	e.SetEscapeHTML(false)
	_ = e.Encode(x) // texts and stored payloads always encode
	return escapeControls(strings.TrimSuffix(b.String(), "\n"))
}

// escapeControls escapes in JSON those control characters that may stand bare in it, but
// that a terminal obeys.
func escapeControls(text string) string {
	control := func(r rune) bool { return r >= 0x7f && r <= 0x9f }
	if !strings.ContainsFunc(text, control) {
		return text
	}
	var b []byte
	for _, r := range text {
		if control(r) {
			b = fmt.Appendf(b, `\u%04x`, r)
		} else {
			b = utf8.AppendRune(b, r)
		}
	}
	return string(b)
}

func quoteText(s string) string { return jsonText(s) }

// quoteName leaves a name bare unless it could be taken for something else.
func quoteName(s string) string {
	if plainName.MatchString(s) && !strings.EqualFold(s, "NOT") && !strings.Contains(s, "--") {
		return s
	}
	return quoteText(s)
}

func literal(x any) string {
	v, _ := operand(x, 0) // binding reports a bad value
	return v.literal()
}

// String returns the condition as WHERE takes it.
func (c Condition) String() string {
	name := opNames[min(int(c.op), len(opNames)-1)]
	switch {
	case len(c.of) > 0:
		parts := make([]string, len(c.of))
		for i, part := range c.of {
			if parts[i] = part.String(); part.op == opAnd || part.op == opOr {
				parts[i] = "(" + parts[i] + ")"
			}
		}
		if c.op == opNot {
			return "NOT " + parts[0]
		}
		return strings.Join(parts, " "+name+" ")
	case c.op == IsNull:
		return quoteName(c.field) + " " + name
	case c.op == In:
		return quoteName(c.field) + " IN (" + join(c.values, literal) + ")"
	}
	return quoteName(c.field) + " " + name + " " + join(c.values, literal)
}

func (a Aggregate) text() string {
	name := "?"
	if int(a.Func) < len(funcNames) {
		name = strings.ToUpper(funcNames[a.Func])
	}
	if a.Field == "" {
		return name
	}
	return name + "(" + quoteName(a.Field) + ")"
}

func (b Bucket) text() string {
	for name, named := range namedBuckets {
		if b == named {
			return name
		}
	}
	if b.Months > 0 {
		return fmt.Sprintf("%dmo", b.Months)
	}
	return formatDuration(b.Every)
}

func formatDuration(d time.Duration) string {
	if d%(24*time.Hour) == 0 {
		return fmt.Sprintf("%dd", d/(24*time.Hour))
	}
	return d.String()
}

// String returns the QUERY statement.
func (q Query) String() string {
	s := "QUERY " + quoteName(q.Type)
	for _, clause := range []struct {
		present bool
		text    string
	}{
		{q.Context != "", "FOR " + quoteName(q.Context)},
		{!q.Since.IsZero(), "SINCE " + literal(q.Since)},
		{!q.Until.IsZero(), "UNTIL " + literal(q.Until)},
		{q.Where.op != 0, "WHERE " + q.Where.String()},
		{len(q.Return) > 0, "RETURN [" + join(q.Return, quoteName) + "]"},
		{len(q.Aggregates) > 0, join(q.Aggregates, Aggregate.text)},
		{len(q.By) > 0, "BY " + join(q.By, quoteName)},
		{q.Per != Bucket{}, "PER " + q.Per.text()},
		{q.Descending, "DESC"},
		{q.Limit != 0, fmt.Sprint("LIMIT ", q.Limit)},
		{q.NoIndexes, "WITHOUT INDEXES"},
	} {
		if clause.present {
			s += " " + clause.text
		}
	}
	return s
}
