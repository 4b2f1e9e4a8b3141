package csv

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/internal/valuetext"
	"github.com/tsink/tsink-go/tsink/ingest/table"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// exportColumns open an exported file and mark it as one. A column a label follows.
var exportColumns = []string{"timestamp", "metric", "value", "value_type"}

// labelPrefix sets a label apart from an export column of the same name.
const labelPrefix = "label:"

// The Unix seconds of the years that RFC 3339 can spell.
const firstDated, lastDated = -62167219200, 253402300799

// Writer writes a point a row, with a column for each label. Text that a
// spreadsheet would run as a formula gets an apostrophe, which reading removes.
type Writer struct {
	out     *bufio.Writer
	scale   ingest.Scale
	columns map[string]int
	row     []byte
}

// NewWriter writes the header for series of precision p that have no labels
// but the ones named.
func NewWriter(w io.Writer, p tsink.Precision, labelNames []string) *Writer {
	cw := &Writer{out: bufio.NewWriterSize(w, 64<<10), scale: ingest.Scale{Precision: p}, columns: map[string]int{}}
	header := []byte(strings.Join(exportColumns, ","))
	for _, name := range labelNames {
		if _, twice := cw.columns[name]; twice || name == tsink.MetricLabel {
			continue
		}
		cw.columns[name] = len(cw.columns)
		if slices.Contains(exportColumns, name) || strings.HasPrefix(name, labelPrefix) {
			name = labelPrefix + name
		}
		header = appendText(append(header, ','), name)
	}
	_, _ = cw.out.Write(append(header, '\n')) // bufio keeps the error for Flush
	return cw
}

// Write writes s. Its Kind must be set.
func (w *Writer) Write(s *tsink.Series) error {
	labels := make([]string, len(w.columns))
	for _, l := range s.Labels {
		i, ok := w.columns[l.Name]
		if !ok {
			return fmt.Errorf("the header has no column for label %q of %v", l.Name, s.Identity)
		}
		labels[i] = l.Value
	}
	metric, tail := appendText(nil, s.Metric), []byte(","+s.Kind.String())
	for _, value := range labels {
		tail = appendText(append(tail, ','), value)
	}
	for i, t := range s.Timestamps {
		b := append(append(append(w.appendTime(w.row[:0], t), ','), metric...), ',')
		if s.Kind.Numeric() {
			b = valuetext.Append(b, &s.Column, i)
		} else {
			b = appendText(b, string(valuetext.Append(nil, &s.Column, i)))
		}
		w.row = append(append(b, tail...), '\n')
		if _, err := w.out.Write(w.row); err != nil {
			return err
		}
	}
	return nil
}

// Flush writes what is buffered.
func (w *Writer) Flush() error { return w.out.Flush() }

func (w *Writer) appendTime(b []byte, t int64) []byte {
	if at := w.scale.Precision.Time(t); at.Unix() >= firstDated && at.Unix() <= lastDated {
		return at.AppendFormat(b, time.RFC3339Nano)
	}
	return w.scale.Append(b, t, time.Second)
}

func appendText(b []byte, s string) []byte { return table.AppendCell(b, table.Guard(s)) }

func isExport(names []string) bool {
	return len(names) >= len(exportColumns) && slices.Equal(names[:len(exportColumns)], exportColumns)
}

func (l *Layout) inferExport() error {
	l.Exported, l.Decimal, l.Times, l.dataLine = true, '.', "RFC 3339", l.HeaderLine+1
	// Exports that were joined may each bring labels of their own.
	err := l.each(func(record) error { l.Rows++; return nil })
	for i, header := range l.names {
		c := Column{Header: header, Role: Label, Name: strings.TrimPrefix(table.Unguard(header), labelPrefix)}
		if i < len(exportColumns) {
			c = Column{Header: header, Role: [...]Role{Time, Metric, Value, Skipped}[i]}
		}
		l.Columns = append(l.Columns, c)
	}
	l.Columns[len(exportColumns)-1].Note = "gives each value its type"
	return err
}

func (l *Layout) readExport(scale ingest.Scale, sink ingest.Sink) error {
	var row tsink.Row
	return l.each(func(r record) error {
		if r.err == nil {
			r.err = l.parseExported(&row, scale, r.cells)
		}
		if r.err != nil {
			sink.Refuse(r.line, r.err)
			return nil
		}
		return sink.Row(r.line, row)
	})
}

func (l *Layout) parseExported(row *tsink.Row, scale ingest.Scale, cells []string) error {
	row.Metric, row.Labels = table.Unguard(cells[1]), row.Labels[:0]
	valid := utf8.ValidString(row.Metric)
	for i := len(exportColumns); i < min(len(cells), len(l.Columns)); i++ {
		if cells[i] != "" {
			row.Labels = append(row.Labels, tsink.Label{Name: l.Columns[i].Name, Value: table.Unguard(cells[i])})
			valid = valid && utf8.ValidString(cells[i])
		}
	}
	if !valid {
		return text.ErrEncoding
	}
	kind, err := valuetext.ParseKind(cell(cells, 3))
	if err != nil {
		return err
	}
	var valueErr error
	row.Value, valueErr = valuetext.Parse(kind, []byte(table.Unguard(cells[2])))
	if at, dateErr := time.Parse(time.RFC3339Nano, cell(cells, 0)); dateErr == nil {
		row.Timestamp, err = scale.Timestamp(at)
	} else if table.KindOf(cells[0]) == table.Numeric {
		row.Timestamp, err = scale.Parse([]byte(cell(cells, 0)), time.Second)
	} else {
		err = fmt.Errorf("time %.40q is not in RFC 3339, as it was when exported", cells[0])
	}
	return cmp.Or(err, valueErr)
}
