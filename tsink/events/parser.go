package events

import (
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

type parser struct{ lexer }

// Parse reads one statement of the command language. Its error is a *SyntaxError.
func Parse(text string) (*Statement, error) {
	if len(text) > maxStatement {
		return nil, &SyntaxError{text[:min(len(text), 60)], 0, "the statement is longer than 1 MiB"}
	}
	p := &parser{lexer{input: text}}
	for i, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[i:], "\ufffd") {
			return nil, &SyntaxError{text, i, "this is not UTF-8"}
		}
	}
	p.next()
	s := p.statement()
	if p.accept(";"); p.kind != tokenEnd {
		p.expected("the end of the statement")
	}
	if p.err != nil {
		return nil, p.err
	}
	return s, nil
}

func (p *parser) statement() *Statement {
	s := &Statement{verb: strings.ToUpper(p.text)}
	switch {
	case p.accept("DEFINE"):
		s.schema.Name = p.name("an event type")
		p.list("(", ")", func() { s.schema.Fields = append(s.schema.Fields, p.field()) })
	case p.accept("STORE"):
		s.event = p.event()
	case p.accept("QUERY"):
		s.query = p.query()
	case p.accept("EXPLAIN"):
		p.expect("QUERY")
		s.query = p.query()
	case p.accept("REPLAY"):
		if !p.at("FOR") {
			s.query.Type = p.name("an event type or FOR")
		}
		if !p.at("FOR") {
			p.expected("FOR")
		}
		p.clauses(&s.query, "FOR", "SINCE", "UNTIL", "LIMIT")
	case p.accept("REMEMBER"):
		p.expect("QUERY")
		s.query = p.query()
		p.expect("AS")
		s.name, s.keep = p.name("a name"), p.keep()
	case p.accept("SHOW"), p.accept("FORGET"):
		s.name = p.name("the name of a remembered query")
	case p.accept("LIST"):
		if s.name = strings.ToUpper(p.text); !p.accept("TYPES") && !p.accept("REMEMBERED") {
			p.expected("TYPES or REMEMBERED")
		}
	default:
		p.expected("DEFINE, STORE, QUERY, EXPLAIN, REPLAY, REMEMBER, SHOW, FORGET or LIST")
	}
	return s
}

func (p *parser) name(what string) string {
	if p.kind != tokenWord && p.kind != tokenText || p.text == "" {
		p.expected(what)
	}
	return p.next().text
}

// list reads items between brackets. There may be none.
func (p *parser) list(open, closing string, item func()) {
	if p.expect(open); p.accept(closing) {
		return
	}
	if p.several(item); !p.accept(closing) {
		p.expected("a comma or " + closing)
	}
}

func (p *parser) several(item func()) {
	for item(); p.accept(","); {
		item()
	}
}

func (p *parser) field() Field {
	f := Field{Name: p.name("a field")}
	if p.kind != tokenWord || f.Type.UnmarshalText([]byte(p.text)) != nil {
		p.expected("string, int, float, bool, datetime or enum(...)")
	}
	if p.next(); f.Type == Enum {
		p.list("(", ")", func() { f.Variants = append(f.Variants, p.name("a variant")) })
	}
	if !p.accept("REQUIRED") {
		f.Optional = p.accept("OPTIONAL")
	}
	return f
}

func (p *parser) event() Event {
	e := Event{Type: p.name("an event type")}
	p.expect("FOR")
	if e.Context = p.name("a context"); p.accept("AT") {
		e.Time = p.time(false)
	}
	if !p.accept("PAYLOAD") {
		return e
	} else if !p.at("{") {
		p.expected("a JSON object")
		return e
	}
	d := json.NewDecoder(strings.NewReader(p.input[p.start:]))
	d.UseNumber()
	err := d.Decode(&e.Payload)
	if bad, ok := errors.AsType[*json.SyntaxError](err); ok {
		p.failAt(min(p.start+max(int(bad.Offset)-1, 0), len(p.input)), "bad JSON: %v", err)
	} else if errors.Is(err, io.ErrUnexpectedEOF) {
		p.failAt(len(p.input), "the payload is never closed")
	} else if err != nil {
		p.failAt(p.start, "bad JSON: %v", err)
	} else {
		p.end = p.start + int(d.InputOffset())
		p.next()
	}
	return e
}

func (p *parser) query() Query {
	q := Query{Type: p.name("an event type")}
	all := []string{"FOR", "SINCE", "UNTIL", "WHERE", "RETURN", "COUNT", "SUM", "MIN", "MAX", "AVG", "BY", "PER", "DESC", "LIMIT", "WITHOUT"}
	if p.clauses(&q, all...); p.kind != tokenEnd && !p.at(";") && !p.at("AS") {
		p.expected("a clause (" + strings.Join(all[:len(all)-1], ", ") + ")")
	}
	return q
}

// clauses reads those that are allowed, in any order and each once.
func (p *parser) clauses(q *Query, allowed ...string) {
	for seen := map[string]bool{}; ; {
		i := slices.IndexFunc(allowed, p.at)
		if i < 0 {
			return
		} else if p.function() != 0 {
			p.several(func() { q.Aggregates = append(q.Aggregates, p.aggregate()) })
			continue
		} else if seen[allowed[i]] {
			p.failAt(p.start, "%s is there twice", allowed[i])
		}
		seen[allowed[i]] = true
		switch p.next(); allowed[i] {
		case "FOR":
			q.Context = p.name("a context")
		case "SINCE":
			q.Since = p.time(true)
		case "UNTIL":
			q.Until = p.time(true)
		case "WHERE":
			q.Where = p.condition(0)
		case "RETURN":
			p.list("[", "]", func() { q.Return = append(q.Return, p.name("a field")) })
		case "BY":
			p.several(func() { q.By = append(q.By, p.name("a field")) })
		case "PER":
			q.Per = p.bucket()
		case "DESC":
			q.Descending = true
		case "LIMIT":
			q.Limit = p.count()
		case "WITHOUT":
			p.expect("INDEXES")
			q.NoIndexes = true
		}
	}
}

func (p *parser) function() Func { return Func(slices.IndexFunc(funcNames[1:], p.at) + 1) }

func (p *parser) aggregate() Aggregate {
	a := Aggregate{Func: p.function()}
	if a.Func == 0 {
		p.expected("COUNT, SUM, MIN, MAX or AVG")
	}
	if p.next(); a.Func == Count && !p.at("(") {
		return a
	}
	if p.expect("("); a.Func != Count || !p.accept("*") {
		a.Field = p.name("a field")
	}
	p.expect(")")
	return a
}

func (p *parser) count() int {
	n, err := strconv.Atoi(p.text)
	if err != nil || n < 1 || p.kind != tokenWord {
		p.expected("a whole number above 0")
	}
	p.next()
	return n
}

// time reads the time of an event, or a bound, which may lie beyond those.
func (p *parser) time(bound bool) time.Time {
	at := p.start
	v := p.value(`a time such as "2024-05-17T09:30:00Z"`)
	if t, ok := parseTime(v.Text()); ok && bound {
		return clampTime(t)
	}
	v, err := v.as(Datetime)
	if err != nil {
		p.failAt(at, "%v", err)
	}
	return v.Time()
}

var namedBuckets = map[string]Bucket{
	"second": {Every: time.Second}, "minute": {Every: time.Minute}, "hour": {Every: time.Hour}, "day": {Every: 24 * time.Hour},
	"week": {Every: week}, "month": {Months: 1}, "quarter": {Months: 3}, "year": {Months: 12},
}

func (p *parser) bucket() Bucket {
	b, ok := namedBuckets[strings.ToLower(p.word())]
	if n, err := strconv.Atoi(strings.TrimSuffix(p.text, "mo")); err == nil && n > 0 && strings.HasSuffix(p.word(), "mo") {
		b.Months = n
	} else if !ok {
		return Bucket{Every: p.duration("second, minute, hour, day, week, month, quarter, year or a duration such as 15m")}
	}
	p.next()
	return b
}

func (p *parser) duration(what string) time.Duration {
	d, _ := time.ParseDuration(p.word())
	for suffix, unit := range map[string]time.Duration{"d": 24 * time.Hour, "w": week} {
		digits, ok := strings.CutSuffix(p.word(), suffix)
		if n, err := strconv.ParseInt(digits, 10, 64); ok && err == nil && n > 0 && n <= int64((1<<63-1)/unit) {
			d = time.Duration(n) * unit
		}
	}
	if d <= 0 {
		p.expected(what)
	}
	p.next()
	return d
}

func (p *parser) keep() (k Keep) {
	for at := p.start; p.accept("KEEP"); at = p.start {
		if _, err := strconv.Atoi(p.text); err == nil && k.Rows > 0 || err != nil && k.Age > 0 {
			p.failAt(at, "this kind of KEEP is there twice")
		} else if err == nil {
			k.Rows = p.count()
			p.expect("ROWS")
		} else {
			k.Age = p.duration("a number of ROWS or an age such as 7d")
		}
	}
	return k
}
