// Package table reads delimited text as people and spreadsheets write it. It
// knows nothing of time series.
//
// [Sniff] finds the separator and the header, a [Reader] returns the records,
// and [ParseNumber] and [ParseDate] read cells. Where a cell can be read two
// ways they say so, and the caller decides from the rest of the column.
// [Guard] keeps exported text from being run as a formula.
//
// Input is UTF-8; see package text. Nothing here is safe for concurrent use.
package table

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// MaxRecord is the limit on one record, in bytes.
const MaxRecord = 64 << 20

// maxCells keeps a line of bare separators from growing sixteenfold in memory.
const maxCells = 1 << 17

// Reader reads records as in RFC 4180. It also takes any line ending, spaces
// around a quoted cell, and quotes inside an unquoted one. Unlike encoding/csv
// it keeps the line endings inside a quoted cell as they are.
type Reader struct {
	lines     *text.Lines
	separator byte
	cells     []string
	line      int
}

// NewReader returns a reader of the records of r. The separator ' ' stands for
// any run of spaces.
func NewReader(r io.Reader, separator byte) *Reader {
	return &Reader{lines: text.NewLines(r, MaxRecord), separator: separator}
}

// Line returns the line on which the last record began.
func (r *Reader) Line() int { return r.line }

// Read returns the next record that is not blank, or io.EOF. The slice is
// reused by the next call; the strings may be kept.
func (r *Reader) Read() ([]string, error) {
	for {
		line, err := r.lines.Next()
		if err != nil {
			return nil, err
		}
		r.line = r.lines.Number()
		if err := r.split(strings.TrimPrefix(string(line), "\ufeff")); err != nil {
			return nil, err
		}
		for _, cell := range r.cells {
			if strings.TrimSpace(cell) != "" {
				return r.cells, nil
			}
		}
	}
}

func (r *Reader) split(rest string) (err error) {
	r.cells = r.cells[:0]
	for len(r.cells) < maxCells {
		bare := rest
		for bare != "" && bare[0] == ' ' {
			bare = bare[1:]
		}
		if r.separator == ' ' {
			if rest = bare; rest == "" {
				return nil
			}
		}
		var cell string
		quoted := bare != "" && bare[0] == '"'
		if quoted {
			if cell, rest, err = r.unquote(bare[1:]); err != nil {
				return err
			}
		}
		end := strings.IndexByte(rest, r.separator)
		tail := rest
		if end >= 0 {
			tail = rest[:end]
		}
		if !quoted {
			cell = trimFormula(tail)
		} else if strings.TrimSpace(tail) != "" {
			cell += tail
		}
		if r.cells = append(r.cells, cell); end < 0 {
			return nil
		}
		rest = rest[end+1:]
	}
	return fmt.Errorf("line %d is %w: the limit is %d cells", r.line, text.ErrTooLong, maxCells)
}

// trimFormula undoes ="007", with which exports keep a spreadsheet from dropping zeros.
func trimFormula(cell string) string {
	if len(cell) > 2 && cell[0] == '=' && cell[1] == '"' && strings.IndexByte(cell[2:], '"') == len(cell)-3 {
		return cell[2 : len(cell)-1]
	}
	return cell
}

// unquote reads a cell from just after its opening quote, over further lines
// if need be.
func (r *Reader) unquote(rest string) (cell, after string, err error) {
	var b strings.Builder
	for b.Len() <= MaxRecord {
		part, after, found := strings.Cut(rest, `"`)
		closed := found && !strings.HasPrefix(after, `"`)
		if closed && b.Len() == 0 {
			return part, after, nil
		}
		b.WriteString(part)
		switch {
		case closed:
			return b.String(), after, nil
		case found:
			b.WriteByte('"')
			rest = after[1:]
			continue
		}
		b.WriteString(r.lines.Ending())
		line, err := r.lines.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return "", "", err
		}
		rest = string(line)
	}
	return "", "", fmt.Errorf("line %d: a quote is opened and never closed", r.line)
}
