package csv

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/table"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// Infer reads the whole of a file and works out its layout.
func Infer(source Source, o Options) (*Layout, error) {
	if o.DateOrder > YearFirst {
		return nil, fmt.Errorf("%w: there is no date order %d", tsink.ErrInvalid, o.DateOrder)
	}
	var census text.Census
	l, err := infer(source, o, &census)
	if o.Encoding != "" {
		return l, err
	}
	switch page, pageErr := census.CodePage(); {
	case pageErr != nil:
		return nil, ambiguous("Encoding", "%v, and its code page cannot be told from it", pageErr)
	case page != "":
		o.Encoding = page
		if l, err = infer(source, o, &census); err == nil {
			l.Notes = append(l.Notes, "the text is not UTF-8; "+page+" is a guess, so check names with accents")
		}
	}
	return l, err
}

func infer(source Source, o Options, census *text.Census) (*Layout, error) {
	l := &Layout{source: source, Encoding: o.Encoding, absent: o.Missing, seed: maphash.MakeSeed()}
	shape, err := l.sniff(o)
	if err != nil {
		return nil, err
	}
	if isExport(shape.Names) {
		return l, l.inferExport()
	}
	for _, name := range shape.Names {
		census.Add(name)
	}
	if len(shape.Sample) == 0 {
		// A quote that is never closed hides the rows; reading on names it.
		return nil, cmp.Or(l.each(func(record) error { return nil }), errors.New("the file has no rows of data"))
	}
	if l.ragged = isRagged(shape); l.ragged {
		l.Notes = append(l.Notes, "many rows are short; the cells that they lack are taken to be the last, and empty")
	}
	l.spans = trimSpans(shape)
	if len(o.TimeColumns) == 0 && (timeSearch{Shape: shape, Options: o}).guess() == nil && l.transpose(shape) {
		l.names, l.spans = shape.Names, nil
	}
	given, s, err := l.gatherEvidence(shape, o, census)
	if added := len(l.names) - len(shape.Names); err == nil && added > 0 {
		// Further headers have brought more columns, whose cells were not counted.
		shape.Names, shape.Kinds = l.names, append(shape.Kinds, slices.Repeat([]table.Kind{table.Text}, added)...)
		given, s, err = l.gatherEvidence(shape, o, census)
	}
	if err != nil {
		return nil, err
	}
	s.finish()
	if err := l.clock.infer(&s.times); err != nil {
		return nil, err
	}
	if err := l.assignRoles(shape, s, o, given); err != nil {
		return nil, err
	}
	l.Times = l.clock.describe(&s.times)
	l.Notes = append(l.Notes, s.times.notes(&l.clock)...)
	return l, l.inferDecimals(s, o)
}

// sniff finds the separator and the names of the columns.
func (l *Layout) sniff(o Options) (shape *table.Shape, err error) {
	err = l.open(func(r io.Reader) (err error) {
		// An export needs no guessing, which its labels could mislead.
		dialect := table.Dialect{Separator: o.Separator, HeaderLine: o.HeaderLine}
		in, header := bufio.NewReader(r), strings.Join(exportColumns, ",")
		if start, _ := in.Peek(len(header)); string(start) == header {
			dialect = table.Dialect{Separator: ',', HeaderLine: 1}
		}
		shape, err = table.Sniff(in, dialect)
		return err
	})
	if err != nil {
		return nil, err
	}
	if len(o.Names) > 0 && !isExport(shape.Names) {
		if len(o.Names) != len(shape.Names) {
			return nil, fmt.Errorf("%d names are given for %d columns", len(o.Names), len(shape.Names))
		}
		shape.Names = o.Names
	}
	l.Separator, l.HeaderLine, l.dataLine = shape.Separator, shape.HeaderLine, shape.DataLine
	l.header, l.names = shape.Names, shape.Names
	return shape, nil
}

// gatherEvidence finds the time, and goes through the whole file.
func (l *Layout) gatherEvidence(shape *table.Shape, o Options, census *text.Census) (map[int]Role, *evidence, error) {
	l.Columns, l.Rows = nil, 0
	for _, name := range shape.Names {
		l.Columns = append(l.Columns, Column{Header: strings.TrimSpace(name)})
	}
	given, err := l.givenRoles(o)
	if err != nil {
		return nil, nil, err
	}
	if err := l.findClock(shape, o, given); err != nil {
		return nil, nil, err
	}
	s := newEvidence(l, shape, given, census)
	return given, s, l.each(s.add)
}

// givenRoles returns the columns to which o gives a role, other than the time.
func (l *Layout) givenRoles(o Options) (map[int]Role, error) {
	var metric []string
	if o.MetricColumn != "" {
		metric = []string{o.MetricColumn}
	}
	given := map[int]Role{}
	for role, names := range [][]string{Skipped: o.SkipColumns, Metric: metric, Label: o.LabelColumns, Value: o.ValueColumns} {
		for _, name := range names {
			i, err := l.find(name)
			if err != nil {
				return nil, err
			}
			if _, twice := given[i]; twice {
				return nil, fmt.Errorf("column %s is given two roles", l.title(i))
			}
			given[i] = Role(role)
		}
	}
	return given, nil
}

func (l *Layout) find(name string) (int, error) {
	var headers []string
	for _, c := range l.Columns {
		headers = append(headers, c.Header)
	}
	if i := slices.Index(headers, name); i >= 0 {
		return i, nil
	}
	for i, header := range headers {
		if header != "" && strings.EqualFold(CleanName(header), CleanName(name)) {
			return i, nil
		}
	}
	if n, err := strconv.Atoi(name); err == nil && n >= 1 && n <= len(headers) {
		return n - 1, nil
	}
	return 0, fmt.Errorf("there is no column %q among %.40q", name, headers[:min(len(headers), 30)])
}

// title names column i in a message.
func (l *Layout) title(i int) string {
	if header := l.Columns[i].Header; header != "" {
		return strconv.Quote(header)
	}
	return strconv.Itoa(i + 1)
}

func ambiguous(option, format string, args ...any) error {
	return &AmbiguityError{Option: option, Reason: fmt.Sprintf(format, args...)}
}

// sighting is the first place where something was seen, and how often it was.
type sighting struct {
	count int64
	line  int
	text  string
}

func (s *sighting) add(line int, text string) {
	if s.count++; s.count == 1 {
		s.line, s.text = line, text
	}
}

func (s sighting) String() string { return fmt.Sprintf("%.40q on line %d", s.text, s.line) }
