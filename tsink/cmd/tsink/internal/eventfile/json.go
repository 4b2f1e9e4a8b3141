package eventfile

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"
)

const maxDepth = 16

// eachValue visits JSON values that follow each other, or the items of one array. After a
// fault the next could not be found, so that ends the file.
func eachValue(in *bufio.Reader, visit func(line int, data []byte) error) error {
	var unread bytes.Buffer // what the decoder has taken in beyond the last value
	head, _ := in.Peek(4096)
	d, line, offset := json.NewDecoder(io.TeeReader(in, &unread)), 1, int64(0)
	array := bytes.HasPrefix(bytes.TrimSpace(head), []byte("["))
	var err error
	if array {
		_, err = d.Token()
	}
	for err == nil && d.More() {
		var raw json.RawMessage
		if err = d.Decode(&raw); err == nil {
			line += bytes.Count(unread.Next(int(d.InputOffset()-offset)), []byte("\n"))
			offset = d.InputOffset()
			if err := visit(line-bytes.Count(raw, []byte("\n")), raw); err != nil {
				return err
			}
		}
	}
	if err == nil && array {
		if _, err = d.Token(); errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
	}
	if err == nil {
		if _, err = d.Token(); errors.Is(err, io.EOF) {
			return nil
		}
	}
	return fmt.Errorf("the JSON after line %d: %w", line, cmp.Or(err, errors.New("there is more after the array")))
}

// checkDistinct refuses an object with a key twice, one of whose values would be lost.
func (p *Plan) checkDistinct(cells []cell) error {
	var seen [maxColumns]bool
	for _, x := range cells {
		if seen[x.column] {
			return fmt.Errorf("the key %q is there twice", p.columns[x.column].name)
		}
		seen[x.column] = true
	}
	return nil
}

// flatten adds the members of a valid object. Nested ones get dotted names, but those of
// "payload" keep their own. A list is kept as JSON text.
func (p *Plan) flatten(cells []cell, prefix string, object []byte, depth int) ([]cell, error) {
	d := json.NewDecoder(bytes.NewReader(object))
	_, err := d.Token()
	for err == nil && d.More() {
		var key json.Token
		var raw json.RawMessage
		if key, err = d.Token(); err == nil {
			err = d.Decode(&raw)
		}
		if err != nil {
			break
		}
		name, c := fmt.Sprint(prefix, key), cell{text: string(raw), form: bare}
		switch {
		case raw[0] == '{' && name == "payload" && depth == 0:
			cells, err = p.flatten(cells, "", raw, 1)
			continue
		case raw[0] == '{' && depth < maxDepth:
			cells, err = p.flatten(cells, name+".", raw, depth+1)
			continue
		case raw[0] == '"':
			c.form, err = quoted, json.Unmarshal(raw, &c.text)
		case raw[0] == '[' || raw[0] == '{':
			var compact bytes.Buffer
			err = json.Compact(&compact, raw)
			c.form, c.text = quoted, compact.String()
		}
		if c.column, err = p.columnOf(name, depth > 0, err); err == nil && raw[0] != 'n' {
			cells = append(cells, c)
		}
	}
	return cells, err
}

const maxColumns = 1024

func (p *Plan) columnOf(name string, nested bool, err error) (int, error) {
	key := memberKey{name, nested}
	i, known := p.members[key]
	if err != nil || known {
		return i, err
	} else if len(p.columns) >= maxColumns || len(name) > 200 || !utf8.ValidString(name) || p.Schema.Name != "" {
		return 0, fmt.Errorf("the key %.60q is too long, or one too many", name)
	}
	p.members[key] = len(p.columns)
	p.addColumn(name)
	return len(p.columns) - 1, nil
}

type memberKey struct {
	name   string
	nested bool
}
