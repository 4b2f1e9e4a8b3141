package text

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

// ErrTooLong stops the reading of a line that is over the limit.
var ErrTooLong = errors.New("too long")

// Lines reads lines that end in LF, CRLF or CR, in any mixture.
type Lines struct {
	r      io.Reader
	limit  int
	buf    []byte
	start  int // of the next line in buf
	length int // of that line so far: bytes known to hold no line end
	err    error
	number int
	ending string
}

// NewLines returns a reader of lines of up to limit bytes.
func NewLines(r io.Reader, limit int) *Lines { return &Lines{r: r, limit: limit} }

// Number returns the number of the last line read, counting from 1.
func (l *Lines) Number() int { return l.number }

// Ending returns the bytes that ended the last line read.
func (l *Lines) Ending() string { return l.ending }

// Next returns a line without its ending, valid until the next call, or io.EOF.
// A line cut short by a read error is not returned: it might look whole.
func (l *Lines) Next() ([]byte, error) {
	for {
		rest := l.buf[l.start:]
		l.length += lineLength(rest[l.length:])
		if l.length > l.limit {
			return nil, fmt.Errorf("line %d is %w: the limit is %d bytes", l.number+1, ErrTooLong, l.limit)
		}
		switch end := rest[l.length:]; {
		case len(end) > 0 && end[0] == '\n':
			return l.take("\n"), nil
		case len(end) > 1 && end[1] == '\n':
			return l.take("\r\n"), nil
		case len(end) > 1, len(end) == 1 && l.err != nil:
			return l.take("\r"), nil
		case l.length > 0 && errors.Is(l.err, io.EOF):
			return l.take(""), nil
		case l.err != nil:
			return nil, l.err
		}
		l.fill()
	}
}

// lineLength looks a short way at a time, or each line of a file with only one
// kind of ending would search the whole buffer for the other.
func lineLength(b []byte) int {
	const stride = 1024
	for at := 0; at < len(b); at += stride {
		part := b[at:min(at+stride, len(b))]
		lf := bytes.IndexByte(part, '\n')
		if lf >= 0 {
			part = part[:lf]
		}
		if cr := bytes.IndexByte(part, '\r'); cr >= 0 {
			return at + cr
		}
		if lf >= 0 {
			return at + lf
		}
	}
	return len(b)
}

func (l *Lines) take(ending string) []byte {
	end := l.start + l.length
	line := l.buf[l.start:end:end]
	l.start, l.length, l.ending = end+len(ending), 0, ending
	l.number++
	return line
}

func (l *Lines) fill() {
	if l.start > 0 {
		l.buf, l.start = l.buf[:copy(l.buf, l.buf[l.start:])], 0
	}
	if len(l.buf) == cap(l.buf) {
		size := max(bufferSize, min(2*len(l.buf), l.limit+bufferSize))
		l.buf = append(make([]byte, 0, size), l.buf...)
	}
	var n int
	n, l.err = l.r.Read(l.buf[len(l.buf):cap(l.buf)])
	l.buf = l.buf[:len(l.buf)+n]
}

// Each calls fn with every line of r that is not blank, and its number. Spaces
// around the line are dropped, as is the byte-order mark that joining files
// leaves at its start.
func Each(r io.Reader, limit int, fn func(number int, line []byte) error) error {
	for lines := NewLines(r, limit); ; {
		line, err := lines.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if line = bytes.Trim(bytes.TrimPrefix(line, []byte("\ufeff")), " \t"); len(line) == 0 {
			continue
		}
		if err := fn(lines.Number(), line); err != nil {
			return err
		}
	}
}
