package jsonl

import (
	"bufio"
	"encoding/base64"
	"io"
	"time"
	"unicode/utf8"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/internal/valuetext"
)

// A line ends at either of these, which keeps it well under the 10 MB that
// VictoriaMetrics imports by default.
const (
	linePoints = 1 << 16
	lineBytes  = 4 << 20
)

// Writer writes series so that Read returns them exactly.
type Writer struct {
	out   *bufio.Writer
	scale ingest.Scale
	line  []byte
}

// NewWriter returns a writer of series whose timestamps have precision p.
func NewWriter(w io.Writer, p tsink.Precision) *Writer {
	return &Writer{out: bufio.NewWriterSize(w, 64<<10), scale: ingest.Scale{Precision: p}}
}

// Write writes s, on several lines if it is long. Its Kind must be set.
func (w *Writer) Write(s *tsink.Series) error {
	for from := 0; from < s.Len(); {
		w.line, from = w.appendSeries(w.line[:0], s, from, linePoints, lineBytes)
		w.line = append(w.line, '\n')
		if _, err := w.out.Write(w.line); err != nil {
			return err
		}
	}
	return nil
}

// appendSeries appends the points of s from one on, up to the limits, and returns the next.
func (w *Writer) appendSeries(b []byte, s *tsink.Series, from, maxPoints, maxBytes int) (_ []byte, to int) {
	b = appendHead(b, s)
	if s.Inexact != nil {
		first, last := s.Inexact.Bounds()
		b = w.scale.Append(append(b, `"inexact":[`...), first, time.Millisecond)
		b = append(w.scale.Append(append(b, ','), last, time.Millisecond), "],"...)
	}
	b = append(b, `"values":[`...)
	start := len(b)
	for to = from; to < s.Len() && to-from < maxPoints && len(b)-start < maxBytes; to++ {
		b = append(appendValue(b, &s.Column, to), ',')
	}
	b = append(b[:len(b)-1], `],"timestamps":[`...)
	for _, t := range s.Timestamps[from:to] {
		b = append(w.scale.Append(b, t, time.Millisecond), ',')
	}
	return append(b[:len(b)-1], "]}"...), to
}

// Flush writes what is buffered.
func (w *Writer) Flush() error { return w.out.Flush() }

func appendHead(b []byte, s *tsink.Series) []byte {
	b = appendString(append(b, `{"metric":{"__name__":`...), s.Metric)
	for _, l := range s.Labels {
		b = appendString(append(appendString(append(b, ','), l.Name), ':'), l.Value)
	}
	b = append(b, "},"...)
	if s.Kind != tsink.KindFloat {
		b = append(appendString(append(b, `"type":`...), s.Kind.String()), ',')
	}
	return b
}

func appendValue(b []byte, c *tsink.Column, i int) []byte {
	switch {
	case c.Kind == tsink.KindString && utf8.ValidString(c.Strings[i]):
		return appendString(b, c.Strings[i])
	case c.Kind == tsink.KindString:
		return append(base64.StdEncoding.AppendEncode(append(b, `{"base64":"`...), []byte(c.Strings[i])), `"}`...)
	case c.Kind == tsink.KindBytes, c.Kind == tsink.KindFloat && !valuetext.Finite(c.Floats[i]):
		return append(valuetext.Append(append(b, '"'), c, i), '"')
	}
	return valuetext.Append(b, c, i)
}

func appendString(b []byte, s string) []byte {
	const hex = "0123456789abcdef"
	b = append(b, '"')
	for i := range len(s) {
		switch c := s[i]; {
		case c == '"' || c == '\\':
			b = append(b, '\\', c)
		case c == '\n':
			b = append(b, '\\', 'n')
		case c < ' ':
			b = append(b, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		default:
			b = append(b, c)
		}
	}
	return append(b, '"')
}
