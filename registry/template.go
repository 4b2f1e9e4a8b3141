package registry

import (
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A template is text with two wildcards, bytes that UTF-8 never uses. Most
// regular expressions in dashboards are a short list of templates.
const (
	anyChar = "\xfe"
	anyText = "\xff"
)

// fixedPrefix returns what precedes the first wildcard.
func fixedPrefix(template string) string {
	for i := range len(template) {
		if template[i] >= anyChar[0] {
			return template[:i]
		}
	}
	return template
}

// sequence appends the parts that re concatenates.
func sequence(re *syntax.Regexp, parts []*syntax.Regexp) []*syntax.Regexp {
	if re.Op != syntax.OpConcat && re.Op != syntax.OpCapture {
		return append(parts, re)
	}
	for _, sub := range re.Sub {
		parts = sequence(sub, parts)
	}
	return parts
}

func plainLiteral(re *syntax.Regexp) bool {
	return re.Op == syntax.OpLiteral && re.Flags&syntax.FoldCase == 0 &&
		!slices.ContainsFunc(re.Rune, func(r rune) bool { return !utf8.ValidRune(r) })
}

// outlineOf returns one template that covers all that parts match.
func outlineOf(parts []*syntax.Regexp) string {
	var b strings.Builder
	for _, re := range parts {
		if plainLiteral(re) {
			b.WriteString(string(re.Rune))
		} else {
			b.WriteString(anyText)
		}
	}
	return b.String()
}

// expander lists the templates of an expression. Its methods fail when there
// is no such list, or none within the limits.
type expander struct {
	limit  int // templates in one list
	budget int // bytes left to build
}

// newExpander scales the limits so that an alternation written out in full
// always fits, and a short expression never costs much.
func newExpander(expr string) *expander {
	return &expander{limit: max(1024, len(expr)), budget: 1<<20 + 64*len(expr)}
}

func (x *expander) expand(re *syntax.Regexp) ([]string, bool) {
	switch re.Op {
	case syntax.OpEmptyMatch:
		return []string{""}, true
	case syntax.OpAnyChar:
		return []string{anyChar}, true
	case syntax.OpStar:
		return []string{anyText}, re.Sub[0].Op == syntax.OpAnyChar
	case syntax.OpPlus:
		return []string{anyChar + anyText}, re.Sub[0].Op == syntax.OpAnyChar
	case syntax.OpLiteral:
		return x.literal(re)
	case syntax.OpCharClass:
		return x.class(re.Rune)
	case syntax.OpConcat, syntax.OpCapture:
		return x.product(re.Sub)
	case syntax.OpAlternate:
		return x.sum(nil, re.Sub)
	case syntax.OpQuest:
		return x.sum([]string{""}, re.Sub)
	default:
		return nil, false
	}
}

func (x *expander) literal(re *syntax.Regexp) ([]string, bool) {
	if re.Flags&syntax.FoldCase == 0 {
		return []string{string(re.Rune)}, plainLiteral(re)
	}
	out := []string{""}
	for _, r := range re.Rune {
		cases := []string{string(r)}
		for c := unicode.SimpleFold(r); c != r; c = unicode.SimpleFold(c) {
			cases = append(cases, string(c))
		}
		var ok bool
		if out, ok = x.cross(out, cases); !ok || !utf8.ValidRune(r) {
			return nil, false
		}
	}
	return out, true
}

func (x *expander) class(ranges []rune) (out []string, ok bool) {
	for i := 0; i < len(ranges); i += 2 {
		for r := ranges[i]; r <= ranges[i+1]; r++ {
			if len(out) == 128 || !utf8.ValidRune(r) {
				return nil, false
			}
			out = append(out, string(r))
		}
	}
	return out, true
}

func (x *expander) sum(out []string, choices []*syntax.Regexp) ([]string, bool) {
	for _, re := range choices {
		more, ok := x.expand(re)
		if !ok || len(out)+len(more) > x.limit {
			return nil, false
		}
		out = append(out, more...)
	}
	return out, true
}

func (x *expander) product(parts []*syntax.Regexp) ([]string, bool) {
	out := []string{""}
	for _, re := range parts {
		tails, ok := x.expand(re)
		if ok {
			out, ok = x.cross(out, tails)
		}
		if !ok {
			return nil, false
		}
	}
	return out, true
}

func (x *expander) cross(heads, tails []string) ([]string, bool) {
	if len(tails) > 0 && len(heads) > x.limit/len(tails) {
		return nil, false
	}
	out := make([]string, 0, len(heads)*len(tails))
	for _, h := range heads {
		for _, t := range tails {
			if x.budget -= len(h) + len(t) + 1; x.budget < 0 {
				return nil, false
			}
			out = append(out, h+t)
		}
	}
	return out, true
}
