package importer

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/csv"
	"github.com/tsink/tsink-go/tsink/ingest/table"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

const (
	maxKeys    = 4096
	maxNesting = 16
)

// records presents JSON objects, one a line or in an array, as a table with a
// column for each key, so that they are read by the rules of CSV.
type records struct {
	file    *file
	names   []string
	columns map[string]int
}

// inferRecords is csv.Infer for a file of JSON objects.
func inferRecords(f *file, o csv.Options) (*csv.Layout, error) {
	r := &records{file: f, columns: map[string]int{}}
	if err := r.each(func(int, []string) error { return nil }); err != nil {
		return nil, err
	}
	if len(r.names) == 0 {
		return nil, errors.New("the file has no JSON object with any value")
	}
	o.Names, o.Separator, o.HeaderLine, o.Encoding = r.names, ',', csv.NoHeader, "UTF-8"
	return csv.Infer(r.open, o)
}

// open returns the table, whose rows are on the lines of their objects as far as can be.
func (r *records) open() (io.ReadCloser, error) {
	in, pipe := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		out := bufio.NewWriterSize(pipe, 64<<10)
		written := 0
		err := r.each(func(line int, cells []string) error {
			b := append(out.AvailableBuffer(), strings.Repeat("\n", max(line-written-1, 0))...)
			for _, c := range cells {
				b = append(table.AppendCell(b, c), ',')
			}
			b[len(b)-1] = '\n'
			written += bytes.Count(b, []byte("\n"))
			_, err := out.Write(b)
			return err
		})
		if err == nil {
			err = out.Flush()
		}
		pipe.CloseWithError(err)
	}()
	return &pipeEnd{in, done}, nil
}

// pipeEnd waits for the writer, which has the file open.
type pipeEnd struct {
	*io.PipeReader
	done chan struct{}
}

func (p *pipeEnd) Close() error {
	err := p.PipeReader.Close()
	<-p.done
	return err
}

func (r *records) each(visit func(line int, cells []string) error) error {
	return r.file.read(r.file.Open, func(content io.Reader) error {
		var cells []string
		for in := (objects{in: bufio.NewReader(content), line: 1}); ; {
			object, line, err := in.next()
			if errors.Is(err, io.EOF) {
				return nil
			} else if err != nil {
				return err
			}
			switch {
			case !utf8.Valid(object):
				err = text.ErrEncoding
			case !json.Valid(object):
				err = fmt.Errorf("invalid JSON: %w", json.Unmarshal(object, new(struct{})))
			default:
				cells, err = r.flatten(append(cells[:0], make([]string, len(r.names))...), "", object, 0)
			}
			if err != nil {
				return &ingest.LineError{Line: line, Err: err}
			}
			if err := visit(line, cells); err != nil {
				return err
			}
		}
	})
}

// flatten reads a valid object, joining the keys of nested ones with underscores.
// A list stays JSON text.
func (r *records) flatten(cells []string, prefix string, object []byte, depth int) (_ []string, err error) {
	for key, value := range members(object) {
		name := prefix + unquote(key)
		if value[0] == '{' && depth < maxNesting {
			if cells, err = r.flatten(cells, name+"_", value, depth+1); err != nil {
				return nil, err
			}
			continue
		} else if value[0] == 'n' {
			continue
		}
		i, known := r.columns[name]
		if !known {
			if len(r.names) == maxKeys {
				return nil, fmt.Errorf("the objects have over %d different keys", maxKeys)
			}
			i, r.columns[name], r.names, cells = len(r.names), len(r.names), append(r.names, name), append(cells, "")
		}
		cells[i] = unquote(value)
	}
	return cells, nil
}
