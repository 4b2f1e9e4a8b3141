package csv

import (
	"fmt"
	"hash/maphash"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/tsink/tsink-go/tsink/ingest/table"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// These bound what is kept, over all columns, to find a repeat and a lookalike.
const (
	trackedTexts     = 1 << 18
	trackedSpellings = 1 << 14
)

// survey is the evidence from one pass over a whole file.
type survey struct {
	layout  *Layout
	census  *text.Census
	tallies []tally
	times   timeSurvey
	keys    []int // the columns that, going by the sample, tell series apart
	seed    maphash.Seed
	tracked int
	spelled int
	total   int // the line of the last record, if it looks like totals
}

// tally is the evidence on one column.
type tally struct {
	numbers, bools, texts, dates int64

	point, comma sighting // numbers that have only one reading
	either       sighting // and those with two
	unit         string
	padded       bool // a number has a leading zero, as codes do
	counts       bool // the cells are the row numbers, from 0 or 1

	fractions, negative bool
	inexact, unsigned   bool // an integer is past 2^53; one is past int64

	seen    map[uint64]struct{} // nil unless it is a key with no repeat so far
	repeats bool

	spellings map[string]struct{} // nil unless it is a key
	byFolded  map[string]string
	lookalike sighting // of original
	original  string
}

func newSurvey(l *Layout, shape *table.Shape, given map[int]Role, census *text.Census) *survey {
	s := &survey{layout: l, census: census, tallies: make([]tally, len(l.Columns)), seed: maphash.MakeSeed()}
	for i, c := range l.Columns {
		s.tallies[i].counts = i == 0 && (c.Header == "" || c.Header == "Unnamed: 0")
		role, isGiven := given[i]
		if role == Label || role == Metric || !isGiven && c.Role != Time && (shape.Kinds[i] == table.Text || namesID(c.Header)) {
			s.keys = append(s.keys, i)
			t := &s.tallies[i]
			t.seen, t.spellings, t.byFolded = map[uint64]struct{}{}, map[string]struct{}{}, map[string]string{}
		}
	}
	return s
}

func (s *survey) add(line int, cells []string) error {
	l := s.layout
	l.Rows++
	s.total = 0
	for _, c := range cells {
		s.census.Add(c)
	}
	fits := l.checkWidth(cells) == nil
	if !fits || !s.times.add(&l.clock, line, cells, func() uint64 { return hashCells(s.seed, cells, s.keys) }) {
		if slices.ContainsFunc(cells, namesTotal) {
			s.total = line
		}
		return nil
	}
	for i := range s.tallies {
		if l.Columns[i].Role != Time {
			s.count(&s.tallies[i], line, cell(cells, i))
		}
	}
	return nil
}

func (s *survey) finish() {
	if l := s.layout; s.total > 0 {
		l.totalLine = s.total
		l.Rows--
		l.Notes = append(l.Notes, fmt.Sprintf("line %d is passed over as a row of totals", s.total))
	}
}

func (s *survey) count(t *tally, line int, c string) {
	if t.counts {
		n, err := strconv.ParseInt(c, 10, 64)
		t.counts = err == nil && (n == s.layout.Rows || n == s.layout.Rows-1)
	}
	if table.Missing(c) {
		return
	}
	if t.seen != nil {
		h := maphash.String(s.seed, c)
		if _, t.repeats = t.seen[h]; t.repeats {
			t.seen = nil
		} else if s.tracked < trackedTexts {
			t.seen[h] = struct{}{}
			s.tracked++
		}
	}
	if t.spellings != nil && s.spelled < trackedSpellings {
		s.spell(t, line, c)
	}
	if n, ok := table.ParseNumber(c); ok {
		t.addNumber(line, c, n)
	} else if _, ok := parseBool(c); ok {
		t.bools++
	} else if _, ok := table.ParseDate(c); ok {
		t.dates++
	} else {
		t.texts++
	}
}

// spell looks for texts that a person would take for the same, like "EWR" and "ewr.".
func (s *survey) spell(t *tally, line int, c string) {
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
	if t.numbers++; t.unit == "" && t.numbers == 1 {
		t.unit = n.Unit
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

func parseBool(c string) (value, ok bool) {
	value = strings.EqualFold(c, "true")
	return value, value || strings.EqualFold(c, "false")
}

func hashCells(seed maphash.Seed, cells []string, columns []int) (h uint64) {
	for _, i := range columns {
		h = h*31 + maphash.String(seed, cell(cells, i))
	}
	return h
}

func namesID(header string) bool {
	words := table.Words(header)
	return len(words) > 0 && words[len(words)-1] == "id"
}

func namesTotal(c string) bool {
	return slices.ContainsFunc(table.Words(c), func(w string) bool {
		return slices.Contains([]string{"total", "totals", "sum", "summe", "gesamt", "totaal", "totale"}, w)
	})
}
