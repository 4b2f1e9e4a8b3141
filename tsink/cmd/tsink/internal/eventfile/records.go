// Package eventfile reads CSV and JSON files as events. It looks through a whole
// file first, proposes a schema, and refuses to choose where cells can be read two ways.
package eventfile

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/tsink/tsink-go/tsink/ingest/table"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// cell is a value as the file has it.
type cell struct {
	column int
	text   string
	form   form
}

// form is what the file itself says of a cell's type.
type form uint8

const (
	untyped form = iota // CSV
	quoted              // a JSON string, which may be a date but is no number
	bare                // a JSON number or boolean
)

// record is a row without its empty cells, or what is wrong with it.
type record struct {
	line  int
	cells []cell
	err   error
}

// isTotal reports whether the row is labelled as a spreadsheet's sum.
func (r record) isTotal() bool {
	if len(r.cells) == 0 || r.cells[0].form != untyped {
		return false
	}
	words := table.Words(r.cells[0].text)
	return len(words) <= 2 && slices.ContainsFunc(words, func(w string) bool { return slices.Contains(totalWords, w) })
}

var totalWords = strings.Fields("total totals subtotal sum summe gesamt totale totaal somme")

func (p *Plan) open(read func(*bufio.Reader) error) error {
	in, err := p.source.Open()
	if err != nil {
		return err
	}
	defer in.Close()
	decoded, _, err := text.Decode(in, p.Encoding)
	if err != nil {
		return err
	}
	return read(bufio.NewReaderSize(decoded, 64<<10))
}

// sniff tells the format, and for a table its shape.
func (p *Plan) sniff(in *bufio.Reader) (err error) {
	head, _ := in.Peek(4096)
	if head = bytes.TrimSpace(head); len(head) == 0 {
		return errors.New("the file is empty")
	}
	for isRemark(head) {
		_, head, _ = bytes.Cut(head, []byte("\n"))
		head = bytes.TrimSpace(head)
	}
	switch {
	case len(head) == 0:
	case head[0] == '{':
		first, _, _ := bytes.Cut(head[1:], []byte("\n"))
		p.spread = len(bytes.TrimSpace(first)) == 0
		return nil
	case head[0] == '[' && bytes.HasPrefix(bytes.TrimSpace(head[1:]), []byte("{")):
		p.spread = true
		return nil
	}
	if p.shape, err = table.Sniff(in, p.Dialect); err != nil {
		return err
	}
	for _, name := range p.shape.Names {
		p.census.Add(name)
		p.addColumn(name)
	}
	return nil
}

// isRemark reports whether a line among JSON is a comment, or a fence left from Markdown.
func isRemark(line []byte) bool {
	return bytes.HasPrefix(line, []byte("#")) || bytes.HasPrefix(line, []byte("//")) || bytes.HasPrefix(line, []byte("```"))
}

// addColumn gives the column a name that is printable and its own.
func (p *Plan) addColumn(header string) {
	name := strings.Join(strings.FieldsFunc(header, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }), " ")
	if name == "" {
		name = fmt.Sprint("column_", len(p.columns)+1)
	}
	p.columns = append(p.columns, &column{name: p.unusedName(name), unnamed: strings.TrimSpace(header) == "", distinct: map[string]bool{}})
}

func (p *Plan) unusedName(base string) string {
	name := base
	for n := 2; p.taken[name]; n++ {
		name = fmt.Sprint(base, "_", n)
	}
	p.taken[name] = true
	return name
}

// each visits every record. The cells last until the next.
func (p *Plan) each(visit func(record) error) error {
	return p.open(func(in *bufio.Reader) error {
		if p.shape != nil {
			return p.eachRow(in, visit)
		}
		var cells []cell
		object := func(line int, data []byte) (err error) {
			if !p.census.Add(string(data)) {
				return visit(record{line: line, err: text.ErrEncoding})
			} else if err = json.Unmarshal(data, new(struct{})); err != nil || data[0] != '{' {
				return visit(record{line: line, err: fmt.Errorf("this is not one whole JSON object: %w", cmp.Or(err, errors.New("it is null")))})
			}
			if cells, err = p.flatten(cells[:0], "", data, 0); err == nil {
				err = p.checkDistinct(cells)
			}
			return visit(record{line, cells, err})
		}
		if p.spread {
			return eachValue(in, object)
		}
		return text.Each(in, table.MaxRecord, func(line int, data []byte) error {
			if isRemark(data) {
				return nil
			} else if bytes.HasSuffix(data, []byte("},")) {
				data = data[:len(data)-1]
			}
			return object(line, data)
		})
	})
}

func (p *Plan) eachRow(in io.Reader, visit func(record) error) error {
	rows := table.NewReader(in, p.shape.Separator)
	for r := (record{}); ; {
		texts, err := rows.Read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		} else if rows.Line() < p.shape.DataLine || p.repeatsHeader(texts) || len(texts) == 1 && len(p.columns) > 1 && isRemark([]byte(texts[0])) {
			continue
		}
		r = record{line: rows.Line(), cells: r.cells[:0]}
		if len(texts) < p.width {
			r.err = fmt.Errorf("the row has %d cells, and the header %d", len(texts), p.width)
		}
		for i, s := range texts {
			if s = strings.TrimSpace(s); s == "" {
				continue
			} else if i >= len(p.columns) {
				r.err = fmt.Errorf("the row has %d cells, and the header %d", len(texts), len(p.columns))
			} else if !p.census.Add(s) {
				r.err = text.ErrEncoding
			}
			r.cells = append(r.cells, cell{i, table.Unguard(s), untyped})
		}
		if len(r.cells) > 0 {
			if err := visit(r); err != nil {
				return err
			}
		}
	}
}

// repeatsHeader finds where files were joined.
func (p *Plan) repeatsHeader(texts []string) bool {
	for i, s := range texts {
		if i >= len(p.shape.Names) || strings.Trim(s, " \ufeff\"") != strings.TrimSpace(p.shape.Names[i]) {
			return false
		}
	}
	return true
}
