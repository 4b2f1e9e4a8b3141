// Package regexpsize bounds the regular expressions of one request before they are compiled.
// Go bounds each one, but at 128 MiB, which a few kilobytes of repeats reach.
//
// The modules of PromQL, the server and the formats call it, perhaps from an older release, so
// its functions must keep their signatures.
package regexpsize

import (
	"fmt"
	"regexp"
	"regexp/syntax"
	"strconv"
	"strings"
)

// limit is in instructions, which take some 100 bytes each while they are compiled.
const limit = 1 << 21

// Budget counts the expressions of one request. The zero value is ready.
type Budget struct{ used int64 }

// Add counts a pattern, and fails once the request has too much. A malformed one is left for
// its compiler to report.
func (b *Budget) Add(pattern string) error {
	size := int64(len(pattern))
	if b.used+size <= limit && (strings.Contains(pattern, "{") || strings.Contains(strings.ToLower(pattern), `\p`)) {
		if re, err := syntax.Parse(pattern, syntax.Perl); err == nil {
			size = max(size, sizeOf(re))
		}
	}
	if b.used += size; b.used > limit {
		return fmt.Errorf("the regular expressions, with their repeats written out, are over the limit of %d characters", limit)
	}
	return nil
}

func sizeOf(re *syntax.Regexp) int64 {
	size := int64(len(re.Rune))
	if re.Op == syntax.OpCharClass {
		size /= 16
	}
	for _, sub := range re.Sub {
		size += sizeOf(sub)
	}
	if re.Op == syntax.OpRepeat {
		size *= int64(max(re.Min, re.Max, 1))
	}
	return max(size, 1)
}

// quoted matches comments too, since a quote in one starts no string.
var quoted = regexp.MustCompile(`(?s)"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|` + "`[^`]*`" + `|#[^\r\n]*`)

// AddQuoted takes every string in a PromQL expression or selector for a pattern.
func (b *Budget) AddQuoted(text string) error {
	for {
		at := quoted.FindStringIndex(text)
		if at == nil {
			return nil
		}
		if token := text[at[0]:at[1]]; token[0] != '#' {
			if err := b.Add(unquote(token)); err != nil {
				return err
			}
		}
		text = text[at[1]:]
	}
}

func unquote(token string) string {
	quote, rest := token[0], token[1:len(token)-1]
	if quote == '`' || !strings.Contains(rest, `\`) {
		return rest
	}
	var b strings.Builder
	for rest != "" {
		r, _, tail, err := strconv.UnquoteChar(rest, quote)
		if err != nil {
			r, tail = rune(rest[0]), rest[1:]
		}
		b.WriteRune(r)
		rest = tail
	}
	return b.String()
}
