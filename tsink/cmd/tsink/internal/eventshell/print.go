package eventshell

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/events"
	"github.com/tsink/tsink-go/tsink/ingest/table"
)

// Format writes the rows of an answer. A failure to write shows when w is flushed.
type Format func(w *bufio.Writer, a *Answer) error

// Formats are the ways to print, by name.
var Formats = map[string]Format{"table": asTable, "csv": asCSV, "jsonl": asJSONL}

// print writes the rows to out, and the message too unless there are rows.
func (a *Answer) print(out, aside io.Writer, format Format, terminal bool) error {
	if len(a.Columns) == 0 {
		_, err := fmt.Fprintln(out, render.Printable(a.Message))
		return err
	}
	a.terminal = terminal
	w := bufio.NewWriter(out)
	err := cmp.Or(format(w, a), w.Flush())
	if err == nil && a.Message != "" {
		fmt.Fprintln(aside, render.Printable(a.Message))
	}
	return err
}

func plain(cell json.RawMessage) (text string) {
	if json.Unmarshal(cell, &text) != nil {
		return string(cell)
	}
	return text
}

// lines visits the names of the columns, and then each row as text.
func (a *Answer) lines(visit func([]string) error) error {
	line := make([]string, len(a.Columns))
	for i, c := range a.Columns {
		line[i] = c.Name
	}
	failed := visit(line)
	for row, err := range a.Rows {
		if err = cmp.Or(err, failed); err != nil {
			return err
		}
		line = make([]string, len(a.Columns))
		for i := range min(len(row), len(line)) {
			line[i] = plain(row[i])
		}
		failed = visit(line)
	}
	return failed
}

func asCSV(w *bufio.Writer, a *Answer) error {
	return a.lines(func(line []string) error {
		var b []byte
		for _, text := range line {
			if a.terminal {
				text = render.Printable(text)
			}
			b = append(table.AppendCell(b, table.Guard(text)), ',')
		}
		_, err := w.Write(append(b[:len(b)-1], '\n'))
		return err
	})
}

func asJSONL(w *bufio.Writer, a *Answer) error {
	keys := make([][]byte, len(a.Columns))
	for i, c := range a.Columns {
		keys[i], _ = json.Marshal(c.Name) // a string always encodes
	}
	for row, err := range a.Rows {
		b := []byte{'{'}
		for i := range min(len(row), len(keys)) {
			b = fmt.Appendf(b, "%s:%s,", keys[i], row[i])
		}
		if err == nil {
			_, err = w.Write(append(b[:len(b)-1], "}\n"...))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// asTable aligns a page at a time, so it streams.
func asTable(w *bufio.Writer, a *Answer) error {
	const pageRows = 1000
	var page [][]string
	widths := make([]int, len(a.Columns))
	flush := func() (err error) {
		for _, line := range page {
			for i, text := range line {
				if t := a.Columns[i].Type; t == events.Int || t == events.Float {
					line[i] = fmt.Sprintf("%*s", widths[i], text)
				} else {
					line[i] = fmt.Sprintf("%-*s", widths[i], text)
				}
			}
			_, err = fmt.Fprintln(w, strings.TrimRight(strings.Join(line, "  "), " "))
		}
		page = page[:0]
		return err
	}
	err := a.lines(func(line []string) error {
		for i := range line {
			line[i] = render.Printable(line[i])
			widths[i] = max(widths[i], min(utf8.RuneCountInString(line[i]), 80))
		}
		if page = append(page, line); len(page) == pageRows {
			return flush()
		}
		return nil
	})
	if err != nil && len(page) == 1 {
		return err
	}
	return cmp.Or(err, flush())
}
