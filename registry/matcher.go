package registry

import "strconv"

// MatchOp is the comparison of a Matcher.
type MatchOp uint8

// The comparisons mean what they mean in Prometheus: an absent label equals an
// empty one, a regular expression is anchored at both ends, and its dot
// matches a newline.
const (
	Equal     MatchOp = iota // =
	NotEqual                 // !=
	Regexp                   // =~
	NotRegexp                // !~
)

// String returns the operator as a selector writes it.
func (op MatchOp) String() string {
	if op > NotRegexp {
		return "MatchOp(" + strconv.Itoa(int(op)) + ")"
	}
	return [...]string{"=", "!=", "=~", "!~"}[op]
}

// Matcher is a condition on one label, or on the metric if Name is MetricLabel.
type Matcher struct {
	Name  string
	Op    MatchOp
	Value string
}

// Selector is a compiled conjunction of matchers, safe for concurrent use.
// A nil Selector matches every series.
type Selector struct {
	terms []term
}

// term is a compiled matcher. Indexes list only the labels a series has, so a
// term is phrased by the values it picks: those for which its answer differs
// from its answer for an absent label.
type term struct {
	name string
	pattern
	empty    bool // the pattern matches ""
	optional bool // the matcher accepts an absent label, and so rejects what it picks
}

func (t *term) picks(value string) bool { return t.match(value) != t.empty }

func (t *term) accepts(value string) bool { return t.picks(value) != t.optional }

// listed reports whether the picked values are exactly t.literals.
func (t *term) listed() bool { return !t.empty && t.finite() }

// ranges returns disjoint prefixes that together cover the picked values.
func (t *term) ranges() []string {
	if t.empty {
		return []string{""}
	}
	return t.prefixes
}

// Compile prepares matchers for use. Errors wrap ErrInvalid.
func Compile(ms []Matcher) (*Selector, error) {
	s := &Selector{terms: make([]term, 0, len(ms))}
	literals := make([]string, len(ms))
	for i, m := range ms {
		if m.Name == "" {
			return nil, invalid("matcher %s%.80q has no label name", m.Op, m.Value)
		}
		t := term{name: m.Name}
		switch m.Op {
		case Equal, NotEqual:
			literals[i], t.literals = m.Value, literals[i:i+1:i+1]
		case Regexp, NotRegexp:
			var err error
			if t.pattern, err = compilePattern(m.Value); err != nil {
				return nil, invalid("matcher %.80s%s%.80q: %v", m.Name, m.Op, m.Value, err)
			}
		default:
			return nil, invalid("matcher on %.80q has the unknown operator %d", m.Name, m.Op)
		}
		t.empty = t.match("")
		t.optional = t.empty != (m.Op == NotEqual || m.Op == NotRegexp)
		if !t.optional || !t.universal() {
			s.terms = append(s.terms, t)
		}
	}
	return s, nil
}

// exactly selects the series that have all of id's labels, and maybe more.
func exactly(id Identity) *Selector {
	s := &Selector{terms: make([]term, 0, 1+len(id.Labels))}
	s.terms = append(s.terms, term{name: MetricLabel, pattern: pattern{literals: []string{id.Metric}}})
	for _, l := range id.Labels {
		s.terms = append(s.terms, term{name: l.Name, pattern: pattern{literals: []string{l.Value}}})
	}
	return s
}

func (s *Selector) all() bool { return s == nil || len(s.terms) == 0 }

// Matches reports whether id satisfies every matcher.
func (s *Selector) Matches(id Identity) bool {
	if s == nil {
		return true
	}
	for i := range s.terms {
		t := &s.terms[i]
		value := id.Metric
		if t.name != MetricLabel {
			value = id.Labels.Get(t.name)
		}
		if !t.accepts(value) {
			return false
		}
	}
	return true
}
