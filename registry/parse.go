package registry

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// ParseSelector reads a PromQL series selector such as
// http_requests{job="api",code=~"5.."}. Names may be quoted to hold any UTF-8,
// a bare metric name may also hold dots and dashes, and {} gives no matchers.
// Errors wrap ErrInvalid and name the column.
func ParseSelector(s string) ([]Matcher, error) {
	p := parser{text: s}
	if metric := p.word(metricByte); metric != "" {
		p.matchers = append(p.matchers, Matcher{MetricLabel, Equal, metric})
		p.named = true
	}
	if p.accept("{") {
		p.list()
	} else if !p.named {
		p.expected("a metric name or {")
	}
	if p.skipSpace(); p.pos < len(s) {
		p.expected("the end of the selector")
	}
	if p.err != nil {
		return nil, p.err
	}
	return p.matchers, nil
}

// parser remembers its first error.
type parser struct {
	text     string
	pos      int
	matchers []Matcher
	named    bool // the metric was given by name alone
	err      error
}

func (p *parser) fail(at int, format string, args ...any) {
	if p.err == nil {
		column := utf8.RuneCountInString(p.text[:at]) + 1
		p.err = invalid("selector %.200q, column %d: %s", p.text, column, fmt.Sprintf(format, args...))
	}
}

func (p *parser) expected(what string) {
	if p.pos == len(p.text) {
		p.fail(p.pos, "expected %s, found the end", what)
	} else {
		p.fail(p.pos, "expected %s, found %.12q", what, p.text[p.pos:])
	}
}

func (p *parser) list() {
	for p.err == nil && !p.accept("}") {
		p.matcher()
		if !p.accept(",") {
			if !p.accept("}") {
				p.expected(", or }")
			}
			return
		}
	}
}

func (p *parser) matcher() {
	p.skipSpace()
	start := p.pos
	name, quoted := p.quoted()
	if !quoted {
		name = p.word(nameByte)
	}
	if name == "" {
		p.pos = start
		p.expected("a label name or }")
		return
	}
	op, ok := p.operator()
	if p.named && (ok && name == MetricLabel || !ok && quoted) {
		p.fail(start, "the metric name is given twice")
		return
	}
	if !ok {
		if !quoted {
			p.expected("one of = != =~ !~")
		}
		p.matchers = append(p.matchers, Matcher{MetricLabel, Equal, name})
		p.named = true
		return
	}
	p.skipSpace()
	start = p.pos
	value, ok := p.quoted()
	if !ok {
		p.expected("a quoted value")
	} else if op == Regexp || op == NotRegexp {
		if _, err := parseRegexp(value); err != nil {
			p.fail(start, "%v", err)
		}
	}
	p.matchers = append(p.matchers, Matcher{name, op, value})
}

func (p *parser) operator() (MatchOp, bool) {
	for _, op := range []MatchOp{Regexp, NotRegexp, NotEqual, Equal} {
		if p.accept(op.String()) {
			return op, true
		}
	}
	return 0, false
}

// quoted reads a string in any of the three kinds of quotes, if one is next.
func (p *parser) quoted() (string, bool) {
	if p.pos == len(p.text) || !strings.ContainsRune("\"'`", rune(p.text[p.pos])) {
		return "", false
	}
	quote, rest := p.text[p.pos], p.text[p.pos+1:]
	var out []byte
	for rest != "" && rest[0] != quote {
		if rest[0] != '\\' || quote == '`' {
			out, rest = append(out, rest[0]), rest[1:]
			continue
		}
		r, multibyte, tail, err := strconv.UnquoteChar(rest, quote)
		switch {
		case err != nil:
			p.fail(len(p.text)-len(rest), "unknown escape %.2s; a backslash is written \\\\", rest)
			return "", true
		case multibyte:
			out = utf8.AppendRune(out, r)
		default:
			out = append(out, byte(r))
		}
		rest = tail
	}
	if rest == "" {
		p.fail(p.pos, "the string is not closed")
		return "", true
	}
	p.pos = len(p.text) - len(rest) + 1
	return string(out), true
}

func (p *parser) skipSpace() {
	p.pos = len(p.text) - len(strings.TrimLeft(p.text[p.pos:], " \t\r\n"))
}

func (p *parser) accept(token string) bool {
	p.skipSpace()
	ok := strings.HasPrefix(p.text[p.pos:], token)
	if ok {
		p.pos += len(token)
	}
	return ok
}

func (p *parser) word(allowed func(c byte, first bool) bool) string {
	p.skipSpace()
	start := p.pos
	for p.pos < len(p.text) && allowed(p.text[p.pos], p.pos == start) {
		p.pos++
	}
	return p.text[start:p.pos]
}

func nameByte(c byte, first bool) bool {
	return c == '_' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || !first && '0' <= c && c <= '9'
}

func metricByte(c byte, first bool) bool {
	return nameByte(c, first) || c == ':' || !first && (c == '.' || c == '-')
}

// isBare reports whether a name can be written without quotes.
func isBare(name string, allowed func(c byte, first bool) bool) bool {
	p := parser{text: name}
	return name != "" && p.word(allowed) == name
}
