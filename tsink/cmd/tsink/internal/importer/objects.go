package importer

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/table"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// objects splits JSON into its outermost objects, whether they are a line each,
// indented or in an array. Unlike json.Decoder it knows lines, has a limit, and
// takes the NaN and Infinity that Python writes.
type objects struct {
	in     *bufio.Reader
	line   int
	object []byte
}

// next returns an object, valid until the next call, and its first line; or io.EOF.
func (o *objects) next() (object []byte, line int, err error) {
	for remark := false; ; {
		c, err := o.in.ReadByte()
		switch {
		case err != nil:
			return nil, 0, err
		case c == '\n':
			o.line, remark = o.line+1, false
		case remark || strings.IndexByte("#/`", c) >= 0:
			remark = true
		case c == '{':
			line = o.line
			if err = o.gather(); err != nil {
				err = &ingest.LineError{Line: line, Err: err}
			}
			return o.object, line, err
		case strings.IndexByte(" \t\r[,]\xef\xbb\xbf", c) < 0:
			return nil, 0, &ingest.LineError{Line: o.line, Err: fmt.Errorf("invalid JSON: expected an object, found %q", c)}
		}
	}
}

func (o *objects) gather() error {
	o.object = append(o.object[:0], '{')
	for depth, quoted, escaped := 1, false, false; depth > 0; {
		c, err := o.in.ReadByte()
		if errors.Is(err, io.EOF) {
			return errors.New("invalid JSON: an object is opened and never closed")
		} else if err != nil {
			return err
		} else if len(o.object) > table.MaxRecord {
			return fmt.Errorf("the object is %w: the limit is %d bytes", text.ErrTooLong, table.MaxRecord)
		}
		switch {
		case c == '\n':
			o.line++
		case escaped:
			escaped = false
		case quoted:
			escaped, quoted = c == '\\', c != '"'
		case c == '"':
			quoted = true
		case c == '{':
			depth++
		case c == '}':
			depth--
		case (c == 'N' || c == 'I' || c == '-') && o.quoteWord(c):
			continue
		}
		o.object = append(o.object, c)
	}
	return nil
}

// quoteWord reports whether first begins a float that JSON lacks, and adds that as a string.
func (o *objects) quoteWord(first byte) bool {
	for _, word := range [...]string{"NaN", "Infinity", "-Infinity"} {
		if rest, _ := o.in.Peek(len(word) - 1); first == word[0] && string(rest) == word[1:] {
			_, _ = o.in.Discard(len(rest)) // cannot fail: the bytes are buffered
			o.object = append(append(append(o.object, '"'), word...), '"')
			return true
		}
	}
	return false
}

// members yields the keys and values of a valid object, as JSON text and in order.
func members(object []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		var key []byte
		for at, start, depth := 1, 1, 0; at < len(object); at++ {
			switch c := object[at]; {
			case c == '"':
				for at++; object[at] != '"'; at++ {
					if object[at] == '\\' {
						at++
					}
				}
			case c == '{' || c == '[':
				depth++
			case depth > 0 && (c == '}' || c == ']'):
				depth--
			case depth > 0:
			case c == ':':
				key, start = bytes.TrimSpace(object[start:at]), at+1
			case (c == ',' || c == '}') && key != nil:
				if !yield(key, bytes.TrimSpace(object[start:at])) {
					return
				}
				start = at + 1
			}
		}
	}
}

// unquote returns the content of a valid string, and any other value on one line.
func unquote(value []byte) (content string) {
	switch {
	case value[0] != '"':
		return strings.Join(strings.Fields(string(value)), " ")
	case bytes.IndexByte(value, '\\') < 0:
		return string(value[1 : len(value)-1])
	}
	_ = json.Unmarshal(value, &content) // cannot fail: the text is valid
	return content
}
