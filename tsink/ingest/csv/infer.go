package csv

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/tsink/tsink-go/tsink/ingest/table"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// Infer reads the whole of a file and works out its layout.
func Infer(source Source, o Options) (*Layout, error) {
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
	l := &Layout{source: source, Encoding: o.Encoding}
	var shape *table.Shape
	err := l.open(func(r io.Reader) (err error) {
		// An export needs no guessing, which its labels could mislead.
		in, header := bufio.NewReader(r), strings.Join(exportColumns, ",")
		if start, _ := in.Peek(len(header)); string(start) == header {
			o.Dialect = table.Dialect{Separator: ',', HeaderLine: 1}
		}
		shape, err = table.Sniff(in, o.Dialect)
		return err
	})
	if err != nil {
		return nil, err
	}
	l.Dialect, l.names, l.dataLine = shape.Dialect, shape.Names, shape.DataLine
	if isExport(shape.Names) {
		return l, l.inferExport()
	}
	for _, name := range shape.Names {
		census.Add(name)
		l.Columns = append(l.Columns, Column{Header: strings.TrimSpace(name)})
	}
	if len(shape.Sample) == 0 {
		return nil, errors.New("the file has no rows of data")
	}
	given, err := l.givenRoles(o)
	if err != nil {
		return nil, err
	}
	if err := l.findClock(shape, o, given); err != nil {
		return nil, err
	}
	s := newSurvey(l, shape, given, census)
	if err := l.each(s.add); err != nil {
		return nil, err
	}
	s.finish()
	if err := l.clock.settle(&s.times); err != nil {
		return nil, err
	}
	if err := l.assignRoles(s, o, given); err != nil {
		return nil, err
	}
	l.Times = l.clock.describe(&s.times)
	l.Notes = append(l.Notes, s.times.notes(&l.clock)...)
	return l, l.settleDecimals(s, o)
}

// open runs fn on the file as UTF-8.
func (l *Layout) open(fn func(io.Reader) error) error {
	file, err := l.source()
	if err != nil {
		return err
	}
	r, name, err := text.Decode(file, l.Encoding)
	if err == nil {
		l.Encoding = name
		err = fn(r)
	}
	return cmp.Or(err, file.Close())
}

// each calls fn with every record of data. It passes over comments, a totals
// row, and the header where joining files has repeated it.
func (l *Layout) each(fn func(line int, cells []string) error) error {
	return l.open(func(r io.Reader) error {
		for records := table.NewReader(r, l.Separator); ; {
			cells, err := records.Read()
			if errors.Is(err, io.EOF) {
				return nil
			}
			if err != nil {
				return err
			}
			line := records.Line()
			comment := len(cells) < len(l.names) && (strings.HasPrefix(cells[0], "#") || strings.HasPrefix(cells[0], "```"))
			if line < l.dataLine || line == l.totalLine || comment || slices.Equal(cells, l.names) {
				continue
			}
			if err := fn(line, cells); err != nil {
				return err
			}
		}
	})
}

// checkWidth refuses a record whose cells may have slipped into the wrong
// columns. Empty cells past the header, or missing unused ones, do no harm.
func (l *Layout) checkWidth(cells []string) error {
	n := len(l.Columns)
	for n > len(cells) && l.Columns[n-1].Header == "" && l.HeaderLine != table.NoHeader {
		n--
	}
	if len(cells) < n || slices.ContainsFunc(cells[n:], func(c string) bool { return strings.TrimSpace(c) != "" }) {
		return fmt.Errorf("%d cells where the table has %d columns", len(cells), len(l.Columns))
	}
	return nil
}

// cell returns cell i without the spaces around it, or the NULs of a fixed-width export.
func cell(cells []string, i int) string {
	if i >= len(cells) {
		return ""
	}
	return strings.TrimSpace(strings.TrimRight(cells[i], "\x00"))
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
