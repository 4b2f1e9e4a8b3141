package events

import (
	"encoding/json"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxStatement is the most bytes in a statement.
const maxStatement = 1 << 20

// SyntaxError points at the place where a statement goes wrong. It matches ErrInvalid.
type SyntaxError struct {
	Statement string
	Offset    int // in bytes; the statement's length if it ends too soon
	Reason    string
}

// Error gives the line and the column, and draws the place.
func (e *SyntaxError) Error() string {
	const around = 60
	offset := min(max(e.Offset, 0), len(e.Statement))
	start := strings.LastIndexByte(e.Statement[:offset], '\n') + 1
	rest, _, _ := strings.Cut(e.Statement[offset:], "\n")
	before, after := []rune(e.Statement[start:offset]), []rune(rest)
	line, column := strings.Count(e.Statement[:start], "\n")+1, len(before)+1
	before, after = before[max(len(before)-around, 0):], after[:min(len(after), around)]
	shown := printable(string(before) + string(after))
	return fmt.Sprintf("line %d, column %d: %s\n  %s\n  %*s^", line, column, e.Reason, shown, len(before), "")
}

// printable keeps a statement from commanding the terminal that shows its error.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, s)
}

// Is makes the error match ErrInvalid.
func (e *SyntaxError) Is(target error) bool { return target == ErrInvalid }

type tokenKind uint8

const (
	tokenEnd  tokenKind = iota
	tokenWord           // a keyword, a name, a number, a date or a duration: its place decides
	tokenText           // quoted
	tokenSign
)

type token struct {
	kind       tokenKind
	text       string
	start, end int
}

// lexer looks one token ahead. After the first error every token is the end.
type lexer struct {
	input string
	token
	err *SyntaxError
}

func (l *lexer) failAt(offset int, format string, args ...any) {
	if l.err == nil {
		l.err = &SyntaxError{l.input, offset, fmt.Sprintf(format, args...)}
	}
	l.token = token{start: len(l.input), end: len(l.input)}
}

func (l *lexer) expected(what string) {
	if l.kind == tokenEnd {
		l.failAt(l.start, "expected %s, but the statement ends", what)
	} else {
		l.failAt(l.start, "expected %s, found %.40s", what, printable(l.input[l.start:l.end]))
	}
}

func inWord(r rune) bool {
	return unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.IsMark(r) || strings.ContainsRune("_-+.:@/", r)
}

// skipBlank skips spaces, and comments from -- to the end of their line.
func skipBlank(s string) string {
	for {
		if s = strings.TrimLeftFunc(s, unicode.IsSpace); !strings.HasPrefix(s, "--") {
			return s
		}
		_, s, _ = strings.Cut(s, "\n")
	}
}

// wordLength ends a word where a comment starts, as SQL does.
func wordLength(s string) int {
	for i, r := range s {
		if !inWord(r) || strings.HasPrefix(s[i:], "--") {
			return i
		}
	}
	return len(s)
}

// next moves on, and returns the token that was current.
func (l *lexer) next() token {
	was := l.token
	rest := skipBlank(l.input[l.end:])
	start := len(l.input) - len(rest)
	take := func(kind tokenKind, n int) { l.token = token{kind, rest[:n], start, start + n} }
	switch word := wordLength(rest); {
	case rest == "":
		take(tokenEnd, 0)
	case word > 0:
		take(tokenWord, word)
	case rest[0] == '"' || rest[0] == '\'':
		l.quoted(start)
	case len(rest) > 1 && strings.Contains(" <= >= != <> == ", " "+rest[:2]+" "):
		take(tokenSign, 2)
	default:
		_, n := utf8.DecodeRuneInString(rest)
		take(tokenSign, n)
	}
	return was
}

// quoted reads "JSON text" or 'SQL text'.
func (l *lexer) quoted(start int) {
	in, quote := l.input, l.input[start]
	for i := start + 1; i < len(in); i++ {
		if quote == '"' && in[i] == '\\' || quote == '\'' && strings.HasPrefix(in[i:], "''") {
			i++
		} else if in[i] == quote {
			l.token = token{tokenText, strings.ReplaceAll(in[start+1:i], "''", "'"), start, i + 1}
			if quote == '"' {
				if err := json.Unmarshal([]byte(in[start:i+1]), &l.text); err != nil {
					l.failAt(start, "bad text: %v", err)
				}
			}
			return
		}
	}
	l.failAt(start, "this quote is never closed")
}

// at reports whether the current token is a keyword, in any case, or a sign.
// The lengths keep letters such as the long s from passing for ASCII.
func (l *lexer) at(s string) bool {
	return l.kind != tokenText && len(l.text) == len(s) && strings.EqualFold(l.text, s)
}

// word returns the current token if it is a word.
func (l *lexer) word() string {
	if l.kind != tokenWord {
		return ""
	}
	return l.text
}

func (l *lexer) accept(s string) bool {
	ok := l.at(s)
	if ok {
		l.next()
	}
	return ok
}

func (l *lexer) expect(s string) {
	if !l.accept(s) {
		l.expected(s)
	}
}
