package registry

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestPatternsAgreeWithPackageRegexp(t *testing.T) {
	t.Parallel()
	texts := []string{"", "K", "k", "\u212a", "AB", "\ufffd", "\x00", "a\x00", "ababab", "abcabc"}
	for i := 0; len(texts) < 400; i++ {
		for _, c := range []string{"a", "b", "c", "é", "\n"} {
			texts = append(texts, texts[i]+c)
		}
		if i == 0 {
			i = 9
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		for range 10 {
			expr := genRegexp(t, 3)
			re := regexp.MustCompile("^(?s:" + expr + ")$")
			p := must(compilePattern(expr))
			for _, s := range texts {
				want := re.MatchString(s)
				if p.match(s) != want {
					t.Fatalf("%q on %q: want %v", expr, s, want)
				}
				covered := slices.ContainsFunc(p.prefixes, func(prefix string) bool { return strings.HasPrefix(s, prefix) })
				if want && !p.finite() && !covered {
					t.Fatalf("%q matches %q outside its prefixes %q", expr, s, p.prefixes)
				}
			}
		}
	})
}

func TestCommonExpressionsAvoidPackageRegexp(t *testing.T) {
	var hosts []string
	for i := range 5000 {
		hosts = append(hosts, fmt.Sprint("host-", i*7))
	}
	for expr, finite := range map[string]bool{
		"a|b|": true, "host-[0-9][0-9]": true, "^(api|web)-[12]$": true, "(?i)get": true, strings.Join(hosts, "|"): true,
		".*": false, ".+": false, "api.*": false, ".*_total": false, ".*err.*": false, "5..": false, "(a|b)-.+x.*|c": false,
	} {
		if p := must(compilePattern(expr)); p.re != nil || p.finite() != finite {
			t.Errorf("%.40q compiles to %.80v", expr, p)
		}
	}
}

func TestExpressionsWithHugeExpansionsStillMatch(t *testing.T) {
	for expr, text := range map[string]string{
		"[a-z]{900}":                           strings.Repeat("q", 900),
		"(?i)" + "abcdefghij klmnopqrstuvwxyz": "ABCDEFGHIJ klmnopqrstuvwxyZ",
		`\Qa)b`:                                "a)b",
	} {
		s := must(Compile([]Matcher{{MetricLabel, Regexp, expr}}))
		if !s.Matches(Identity{Metric: text}) || s.Matches(Identity{Metric: text + "q"}) {
			t.Errorf("%q is wrong about %q", expr, text)
		}
	}
}

func TestCompileRefusesBadMatchers(t *testing.T) {
	for _, m := range []Matcher{{"", Equal, "a"}, {"a", 9, "a"}, {"a", Regexp, "a)(b"}, {"a", NotRegexp, "\xff"}} {
		if _, err := Compile([]Matcher{m}); !errors.Is(err, ErrInvalid) {
			t.Errorf("%q gives %v", m, err)
		}
	}
}

func TestMatchesAgreesWithThePlainMeaning(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		id, ms := genIdentity.Draw(t, "id"), genMatchers.Draw(t, "matchers")
		if want := len(plainSelect([]Entry{{Identity: id}}, ms)) == 1; must(Compile(ms)).Matches(id) != want {
			t.Fatalf("want %v", want)
		}
	})
}
