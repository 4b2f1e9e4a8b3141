package registry

import (
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode/utf8"
)

// maxGlobs is where trying globs in turn stops beating package regexp.
const maxGlobs = 32

// pattern is a set of strings: the union of literals and globs or, for an
// expression that cannot be put that way, what re matches.
type pattern struct {
	literals []string // sorted, distinct
	globs    []glob
	re       *regexp.Regexp
	filter   glob     // passes all that re matches, and is much cheaper
	needle   string   // every member holds it
	prefixes []string // every member starts with exactly one; unset if finite
}

func parseRegexp(expr string) (*syntax.Regexp, error) {
	return syntax.Parse(expr, syntax.Perl|syntax.DotNL)
}

func compilePattern(expr string) (pattern, error) {
	tree, err := parseRegexp(expr)
	if err != nil {
		return pattern{}, err
	}
	parts := sequence(tree.Simplify(), nil)
	for len(parts) > 0 && parts[0].Op == syntax.OpBeginText {
		parts = parts[1:]
	}
	for len(parts) > 0 && parts[len(parts)-1].Op == syntax.OpEndText {
		parts = parts[:len(parts)-1]
	}
	x := newExpander(expr)
	if templates, ok := x.product(parts); ok {
		if p, ok := patternOf(templates); ok {
			return p, nil
		}
	}
	// Printing the tree closes an open \Q, which would swallow the anchor.
	re, err := regexp.Compile("^(?s:" + tree.String() + ")$")
	if err != nil {
		return pattern{}, err
	}
	outline := outlineOf(parts)
	filter, _ := globOf(outline)
	return pattern{re: re, filter: filter, needle: filter.needle(), prefixes: []string{fixedPrefix(outline)}}, nil
}

func patternOf(templates []string) (p pattern, ok bool) {
	slices.Sort(templates)
	templates = slices.Compact(templates)
	for _, t := range templates {
		if fixedPrefix(t) == t {
			p.literals = append(p.literals, t)
			continue
		}
		g, ok := globOf(t)
		if !ok || len(p.globs) == maxGlobs {
			return pattern{}, false
		}
		p.globs = append(p.globs, g)
	}
	if p.finite() {
		return p, true
	}
	if len(templates) == 1 {
		p.needle = p.globs[0].needle()
	}
	for i, t := range templates {
		templates[i] = fixedPrefix(t)
	}
	slices.Sort(templates)
	for _, t := range templates {
		if n := len(p.prefixes); n == 0 || !strings.HasPrefix(t, p.prefixes[n-1]) {
			p.prefixes = append(p.prefixes, t)
		}
	}
	return p, true
}

func (p *pattern) finite() bool { return p.re == nil && len(p.globs) == 0 }

// universal reports whether the pattern is known to match every string.
func (p *pattern) universal() bool {
	return len(p.globs) == 1 && len(p.globs[0]) == 1 && p.globs[0][0] == step{open: true}
}

func (p *pattern) match(s string) bool {
	if p.re != nil {
		return p.filter.match(s) && p.re.MatchString(s)
	}
	for _, g := range p.globs {
		if g.match(s) {
			return true
		}
	}
	if len(p.literals) <= 8 {
		return slices.Contains(p.literals, s)
	}
	_, found := slices.BinarySearch(p.literals, s)
	return found
}

// glob is a series of steps that consumes a whole string.
type glob []step

// step consumes skip characters, or at least so many if open, and then text.
type step struct {
	skip int
	open bool
	text string
}

// globOf fails for a template that would need backtracking: one with a gap of
// fixed width after an open one.
func globOf(template string) (g glob, ok bool) {
	for template != "" {
		var s step
		for ; template != "" && template[0] >= anyChar[0]; template = template[1:] {
			if template[0] == anyChar[0] {
				s.skip++
			} else {
				s.open = true
			}
		}
		s.text = fixedPrefix(template)
		template = template[len(s.text):]
		if !s.open && len(g) > 0 && g[len(g)-1].open {
			return nil, false
		}
		g = append(g, s)
	}
	return g, true
}

// needle returns the longest text but a prefix, which is usually common to
// many values; or else the prefix.
func (g glob) needle() (text string) {
	for i, st := range slices.Backward(g) {
		if prefix := i == 0 && !st.open; len(st.text) > len(text) && (text == "" || !prefix) {
			text = st.text
		}
	}
	return text
}

func (g glob) match(s string) bool {
	for i := range g {
		st := &g[i]
		for range st.skip {
			if s == "" {
				return false
			}
			_, n := utf8.DecodeRuneInString(s)
			s = s[n:]
		}
		at := 0
		switch {
		case !st.open:
			if !strings.HasPrefix(s, st.text) {
				return false
			}
		case i == len(g)-1:
			return strings.HasSuffix(s, st.text)
		default:
			if at = strings.Index(s, st.text); at < 0 {
				return false
			}
		}
		s = s[at+len(st.text):]
	}
	return s == ""
}
