package csv

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/table"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// These bound what is kept, over all columns, to find repeats and lookalikes.
const (
	trackedTexts     = 1 << 18
	trackedSpellings = 1 << 14
	watchedRows      = 1 << 16
)

// freeTextRows is how many rows it takes to tell remarks from a label.
const freeTextRows = 50

// evidence is what one pass over a whole file finds.
type evidence struct {
	layout  *Layout
	census  *text.Census
	tallies []tally
	times   timeEvidence
	moments variety
	footer  footer
	keys    []int // the columns that, going by the sample, tell series apart
	tracked int
	spelled int
}

// kindCounts says how many cells are of each kind.
type kindCounts struct{ numbers, bools, texts, dates int64 }

func (n *kindCounts) cells() int64 { return n.numbers + n.bools + n.texts + n.dates }
func (n *kindCounts) most() int64  { return max(n.numbers, n.bools, n.texts, n.dates) }

func (n *kindCounts) add(c string) (number table.Number, isNumber bool) {
	if number, isNumber = table.ParseNumber(c); isNumber {
		n.numbers++
	} else if _, ok := parseBool(c); ok {
		n.bools++
	} else if _, ok := table.ParseDate(c); ok {
		n.dates++
	} else {
		n.texts++
	}
	return number, isNumber
}

// variety says how often the first cells of a column repeat earlier ones.
type variety struct {
	seen             map[uint64]struct{}
	watched, repeats int
}

func (v *variety) varies() bool { return v.watched >= freeTextRows && 2*v.repeats < v.watched }

// tally is the evidence on one column.
type tally struct {
	kindCounts
	variety // of a key, and of the text in any other column

	key          bool
	number, text sighting
	point, comma sighting // numbers that have only one reading
	either       sighting // and those with two
	firstUnit    string
	unitLead     int64 // numbers with a unit, less those without
	padded       bool  // a number has a leading zero, as codes do
	counts       bool  // the cells are the row numbers, from 0 or 1

	fractions, negative bool
	inexact, unsigned   bool // an integer is past 2^53; one is past int64

	spellings map[string]struct{} // nil unless it is a key
	byFolded  map[string]string
	lookalike sighting // of original
	original  string
}

func (t *tally) unit() string {
	if t.unitLead < 0 {
		return ""
	}
	return t.firstUnit
}

// kindOf returns the type for some of the column's cells.
func (t *tally) kindOf(n kindCounts) tsink.Kind {
	switch {
	case n.texts+n.dates > max(n.numbers, n.bools):
		return tsink.KindString
	case n.bools > n.numbers:
		return tsink.KindBool
	case t.fractions || !t.inexact || t.unsigned && t.negative:
		return tsink.KindFloat
	case t.unsigned:
		return tsink.KindUint
	}
	return tsink.KindInt
}

func newEvidence(l *Layout, shape *table.Shape, given map[int]Role, census *text.Census) *evidence {
	s := &evidence{layout: l, census: census, tallies: make([]tally, len(l.Columns))}
	s.tallies[0].counts = true
	for i, c := range l.Columns {
		role, isGiven := given[i]
		if role == Label || role == Metric || !isGiven && c.Role != Time && (shape.Kinds[i] == table.Text || namesID(c.Header)) {
			s.keys = append(s.keys, i)
			t := &s.tallies[i]
			t.key, t.spellings, t.byFolded = true, map[string]struct{}{}, map[string]string{}
		}
	}
	return s
}

func (s *evidence) add(r record) error {
	l := s.layout
	l.Rows++
	for _, c := range r.cells {
		s.census.Add(c)
	}
	if r.err != nil || !s.times.add(&l.clock, r.line, r.cells, func() uint64 { return l.hash(r.cells, s.keys) }) {
		s.footer.addOther(r, l.clock.text(r.cells))
		return nil
	}
	s.footer.addData(r)
	s.watch(&s.moments, s.times.last)
	for i := range s.tallies {
		if l.Columns[i].Role != Time {
			s.count(&s.tallies[i], r.line, cell(r.cells, i))
		}
	}
	return nil
}

func (s *evidence) finish() {
	if l := s.layout; s.footer.rows > 0 {
		l.footerLine, l.Rows = s.footer.line, l.Rows-s.footer.rows
		l.Notes = append(l.Notes, fmt.Sprintf("the rest from line %d is passed over as totals or remarks", l.footerLine))
	}
}

// timesRepeat reports whether rows share their time as a rule, and not by chance.
func (s *evidence) timesRepeat() bool { return 20*s.moments.repeats > s.moments.watched }

func (s *evidence) watch(v *variety, c string) {
	if v.watched == watchedRows || s.tracked >= trackedTexts {
		return
	}
	if v.watched++; v.seen == nil {
		v.seen = map[uint64]struct{}{}
	}
	h := maphash.String(s.layout.seed, c)
	if _, found := v.seen[h]; found {
		v.repeats++
	} else {
		v.seen[h] = struct{}{}
		s.tracked++
	}
}

func (s *evidence) count(t *tally, line int, c string) {
	if t.counts {
		n, err := strconv.ParseInt(c, 10, 64)
		t.counts = err == nil && (n == s.layout.Rows || n == s.layout.Rows-1)
	}
	if s.layout.missing(c) {
		return
	}
	if t.spellings != nil && s.spelled < trackedSpellings {
		s.spell(t, line, c)
	}
	n, isNumber := t.add(c)
	if isNumber {
		t.addNumber(line, c, n)
	} else {
		t.text.add(line, c)
	}
	if t.key || t.padded || !isNumber {
		s.watch(&t.variety, c)
	}
}

// spell looks for texts that a person would take for the same, like "EWR" and "ewr.".
func (s *evidence) spell(t *tally, line int, c string) {
	if _, known := t.spellings[c]; known || len(c) > 256 {
		return
	}
	c = strings.Clone(c)
	folded := strings.Join(strings.Fields(strings.TrimRight(strings.ToLower(norm.NFKC.String(c)), ".")), " ")
	if first, found := t.byFolded[folded]; found && t.lookalike.count == 0 {
		t.lookalike.add(line, c)
		t.original = first
	}
	t.spellings[c], t.byFolded[folded] = struct{}{}, c
	s.spelled++
}

func (t *tally) addNumber(line int, c string, n table.Number) {
	if t.number.add(line, c); n.Unit != "" {
		t.firstUnit, t.unitLead = cmp.Or(t.firstUnit, n.Unit), t.unitLead+1
	} else if !needsNoUnit(n) {
		t.unitLead--
	}
	switch {
	case n.Comma == "":
		t.point.add(line, c)
	case n.Point == "":
		t.comma.add(line, c)
	case n.Point != n.Comma:
		t.either.add(line, c)
	}
	if n.Point != n.Comma || strings.ContainsAny(n.Point, ".eEn") {
		t.fractions = true
		return
	}
	t.padded = t.padded || len(c) > 1 && c[0] == '0'
	t.negative = t.negative || n.Point[0] == '-'
	if len(n.Point) < 16 {
		return
	}
	if i, err := strconv.ParseInt(n.Point, 10, 64); err == nil {
		t.inexact = t.inexact || i > 1<<53 || i < -1<<53
	} else if _, err := strconv.ParseUint(n.Point, 10, 64); err == nil {
		t.inexact, t.unsigned = true, true
	} else {
		t.fractions = true
	}
}

// needsNoUnit knows the numbers that are the same in any unit.
func needsNoUnit(n table.Number) bool { return n.Point == "0" || strings.Contains(n.Point, "n") }

// parseBool knows the words that spreadsheets of several languages write.
func parseBool(c string) (value, ok bool) {
	if len(c) < 4 || len(c) > 9 {
		return false, false
	}
	switch c {
	case "WAHR", "VRAI", "VERO", "VERDADERO", "WAAR":
		return true, true
	case "FALSCH", "FAUX", "FALSO", "ONWAAR":
		return false, true
	}
	value = strings.EqualFold(c, "true")
	return value, value || strings.EqualFold(c, "false")
}

func namesID(header string) bool {
	words := table.Words(header)
	return len(words) > 0 && words[len(words)-1] == "id"
}
