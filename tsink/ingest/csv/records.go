package csv

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink/ingest/table"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// maxJoined is how many columns the later headers of a file may bring it to.
const maxJoined = 4096

// record is a row of data, with its cells in the order of the columns.
type record struct {
	line  int
	cells []string
	err   error // the cells may have slipped into the wrong columns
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

// each calls fn with every record of data. It passes over comments and the
// footer, and follows the further headers of tables that were joined.
func (l *Layout) each(fn func(record) error) error {
	if len(l.across) > 0 {
		fn = l.turned(fn)
	}
	return l.open(func(r io.Reader) error {
		header := l.header
		var places []int // of the cells, under a further header
		var placed []string
		for records := table.NewReader(r, l.Separator); ; {
			cells, err := records.Read()
			if errors.Is(err, io.EOF) {
				return nil
			} else if err != nil {
				return err
			}
			rec := record{line: records.Line(), cells: cells}
			switch {
			case rec.line < l.dataLine, l.footerLine > 0 && rec.line >= l.footerLine:
				continue
			case slices.Equal(cells, l.header):
				header, places = l.header, nil
				continue
			case l.isHeader(cells):
				header = slices.Clone(cells)
				if places = l.place(header); len(l.names) > max(maxJoined, len(l.header)) {
					return fmt.Errorf("the header on line %d is %w: the limit is %d columns in all", rec.line, text.ErrTooLong, maxJoined)
				}
				continue
			case isComment(cells, header):
				continue
			}
			if rec.err = l.checkWidth(cells, header); places != nil {
				placed = append(placed[:0], make([]string, len(l.names))...)
				for i, c := range cells[:min(len(cells), len(places))] {
					placed[places[i]] = c
				}
				rec.cells = placed
			}
			if err := fn(rec); err != nil {
				return err
			}
		}
	})
}

func isData(c string) bool { return table.KindOf(c) >= table.Numeric }

// isComment must tell a remark from a row whose first label is like #general.
func isComment(cells, header []string) bool {
	if first := cells[0]; !strings.HasPrefix(first, "#") && !strings.HasPrefix(first, "```") {
		return false
	}
	return len(cells) < len(header) || table.KindOf(cells[0][1:]) >= table.Day || !slices.ContainsFunc(cells, isData)
}

func (l *Layout) isHeader(cells []string) bool {
	if l.Exported {
		return isExport(cells)
	}
	return l.timeName != "" && slices.Contains(cells, l.timeName) && !slices.ContainsFunc(cells, isData)
}

// place returns the column of each name in a further header, adding those that are new.
func (l *Layout) place(header []string) []int {
	free := map[string][]int{}
	for i, name := range l.names {
		name = strings.TrimSpace(name)
		free[name] = append(free[name], i)
	}
	places := make([]int, len(header))
	for i, name := range header {
		if name = strings.TrimSpace(name); len(free[name]) > 0 {
			places[i], free[name] = free[name][0], free[name][1:]
		} else {
			places[i], l.names = len(l.names), append(slices.Clip(l.names), strings.Clone(name))
		}
	}
	return places
}

// checkWidth refuses a record that has not the cells of its header. Empty cells
// past the header, or missing unused ones, do no harm.
func (l *Layout) checkWidth(cells, header []string) error {
	n := len(header)
	for n > len(cells) && (l.ragged || l.HeaderLine != NoHeader && strings.TrimSpace(header[n-1]) == "") {
		n--
	}
	if len(cells) < n || slices.ContainsFunc(cells[n:], func(c string) bool { return strings.TrimSpace(c) != "" }) {
		return fmt.Errorf("%d cells where the table has %d columns", len(cells), len(header))
	}
	return nil
}

// isRagged reports whether the file's writer leaves out the empty cells that end
// a row. A short row here and there is more likely to be damaged.
func isRagged(shape *table.Shape) bool {
	named := len(shape.Names)
	for named > 0 && shape.HeaderLine != NoHeader && strings.TrimSpace(shape.Names[named-1]) == "" {
		named--
	}
	short, whole := 0, 0
	for _, cells := range shape.Sample {
		if len(cells) >= named {
			whole++
		} else if len(cells) > 1 && slices.ContainsFunc(cells, func(c string) bool { return table.KindOf(c) >= table.Day }) {
			short++
		}
	}
	return whole > 0 && short > 2 && short*10 >= whole
}

// cell returns cell i without the spaces around it, or the NULs of a fixed-width export.
func cell(cells []string, i int) string {
	if i >= len(cells) {
		return ""
	}
	return strings.TrimSpace(strings.TrimRight(cells[i], "\x00"))
}

// missing reports whether a cell stands for no value, where a number is expected.
func (l *Layout) missing(c string) bool {
	switch c {
	case "undefined", "unavailable", "unknown", "n/e", "..", "---", ":":
		return true
	}
	return table.Missing(c) || slices.Contains(l.absent, c)
}
