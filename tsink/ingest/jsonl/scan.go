package jsonl

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
)

// scanner splits JSON into the texts of its parts and remembers its first
// error. It leaves numbers as text: encoding/json would be several times
// slower here, and refuses the bare NaN that Python writes.
type scanner struct {
	line     []byte
	at, stop int
	err      error
}

// part is a JSON value, as a span of the line.
type part struct{ start, end int }

func (s *scanner) text(p part) []byte { return s.line[p.start:p.end] }

// within returns a scanner of p that still reports columns of the line.
func (s *scanner) within(p part) scanner { return scanner{line: s.line, at: p.start, stop: p.end} }

func (s *scanner) fail(expected string) {
	switch {
	case s.err != nil:
	case s.at >= len(s.line):
		s.err = fmt.Errorf("invalid JSON: the line ends where %s should follow", expected)
	default:
		s.err = fmt.Errorf("invalid JSON at column %d: expected %s, found %.20q", s.at+1, expected, s.line[s.at:])
	}
}

// peek returns the next byte that is not a space, or 0.
func (s *scanner) peek() byte {
	for ; s.at < s.stop; s.at++ {
		if c := s.line[s.at]; c != ' ' && c != '\t' {
			return c
		}
	}
	return 0
}

func (s *scanner) expect(c byte, what string) {
	if s.peek() != c {
		s.fail(what)
		return
	}
	s.at++
}

// more reports whether item i of the array or object follows.
func (s *scanner) more(i int, closing byte) bool {
	if s.err != nil {
		return false
	}
	if s.peek() == closing {
		s.at++
		return false
	}
	if i > 0 {
		s.expect(',', "a comma or a closing bracket")
	}
	return s.err == nil
}

func (s *scanner) member() (name string, value part) {
	if s.peek() != '"' {
		s.fail("a name in quotes")
	}
	name = string(s.unquote(s.value()))
	s.expect(':', "a colon")
	return name, s.value()
}

var endsWord = [256]bool{',': true, ']': true, '}': true, ' ': true, '\t': true, ':': true, '"': true}

func (s *scanner) value() part {
	c, start := s.peek(), s.at
	switch c {
	case '"':
		s.skipString()
	case '[', '{':
		s.skipNested()
	default:
		at, line := s.at, s.line[:s.stop]
		for at < len(line) && !endsWord[line[at]] {
			at++
		}
		if s.at = at; at == start {
			s.fail("a value")
		}
	}
	return part{start, s.at}
}

func (s *scanner) skipString() {
	for s.at++; s.at < s.stop; s.at++ {
		switch s.line[s.at] {
		case '\\':
			s.at++
		case '"':
			s.at++
			return
		}
	}
	s.at = s.stop
	s.fail("a closing quote")
}

var nests = [256]bool{'[': true, ']': true, '{': true, '}': true, '"': true}

func (s *scanner) skipNested() {
	for depth := 0; ; {
		at, line := s.at, s.line[:s.stop]
		for at < len(line) && !nests[line[at]] {
			at++
		}
		if s.at = at; at == len(line) {
			s.fail("a closing bracket")
			return
		}
		switch line[at] {
		case '"':
			s.skipString()
			continue
		case '[', '{':
			depth++
		default:
			depth--
		}
		if s.at++; depth == 0 {
			return
		}
	}
}

// unquote returns the content of a string, and any other value as it is.
func (s *scanner) unquote(p part) []byte {
	text := s.text(p)
	if s.err != nil || text[0] != '"' {
		return text
	}
	if bytes.IndexByte(text, '\\') < 0 {
		return text[1 : len(text)-1]
	}
	var content string
	err := json.Unmarshal(text, &content)
	// encoding/json turns half a surrogate pair into U+FFFD without a word.
	if err != nil || strings.Count(content, "\ufffd") > bytes.Count(text, []byte("\ufffd"))+bytes.Count(bytes.ToLower(text), []byte(`\ufffd`)) {
		s.at = p.start
		s.fail("a string with valid escapes")
	}
	return []byte(content)
}

// indented gathers an object that is spread over several lines.
type indented struct {
	text  []byte
	line  int // where it begins
	depth int // of the braces left open
}

func (o *indented) add(number int, line []byte) {
	if o.depth == 0 {
		o.text, o.line = o.text[:0], number
	}
	o.text = append(append(o.text, ' '), line...)
	for s := (scanner{line: line, stop: len(line)}); s.at < s.stop; {
		switch line[s.at] {
		case '"':
			s.skipString()
			continue
		case '{':
			o.depth++
		case '}':
			o.depth = max(o.depth-1, 0)
		}
		s.at++
	}
}
