package lp

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/influxdata/line-protocol/v2/lineprotocol"

	"github.com/tsink/tsink-go/tsink"
)

// ErrUnwritable reports points that line protocol cannot hold: NaN, infinities,
// bytes, histograms, text that is not UTF-8, names with control characters, and
// times outside the years 1678 to 2262.
var ErrUnwritable = errors.New("line protocol cannot hold them")

// Writer writes each point as a line with the one field "value" and a
// timestamp in nanoseconds, so that Read gives back the same metric.
type Writer struct {
	out       *bufio.Writer
	precision tsink.Precision
	encoder   lineprotocol.Encoder
	skipped   int64
	first     error
}

// NewWriter returns a writer of series whose timestamps have precision p.
func NewWriter(w io.Writer, p tsink.Precision) *Writer {
	return &Writer{out: bufio.NewWriterSize(w, 64<<10), precision: p}
}

// Write writes s, whose labels must be sorted. Points that cannot be written
// are left out, and Flush reports them.
func (w *Writer) Write(s *tsink.Series) error {
	for i, t := range s.Timestamps {
		if err := w.encode(s, t, s.Value(i)); err != nil {
			if w.skipped++; w.first == nil {
				w.first = fmt.Errorf("%v: %w", s.Identity, err)
			}
		} else if _, err := w.out.Write(w.encoder.Bytes()); err != nil {
			return err
		}
	}
	return nil
}

// Flush writes what is buffered, and returns ErrUnwritable if points were left out.
func (w *Writer) Flush() error {
	if err := w.out.Flush(); err != nil || w.skipped == 0 {
		return err
	}
	return fmt.Errorf("%d points left out, as %w (the first: %w)", w.skipped, ErrUnwritable, w.first)
}

func (w *Writer) encode(s *tsink.Series, t int64, v tsink.Value) error {
	field, ok := toField(v)
	if !ok {
		return fmt.Errorf("the %v %.20q", v.Kind(), v)
	}
	if strings.HasPrefix(s.Metric, "#") || strings.HasPrefix(s.Metric, "\ufeff") {
		return errors.New("the start of the name would be taken for a comment or a byte-order mark")
	}
	unit := int64(w.precision.Duration())
	if t*unit/unit != t {
		return fmt.Errorf("time %d%v: %w", t, w.precision, tsink.ErrOverflow)
	}
	e := &w.encoder
	e.Reset()
	e.StartLine(s.Metric)
	for _, l := range s.Labels {
		e.AddTag(l.Name, l.Value)
	}
	e.AddField(plainField, field)
	e.EndLine(time.Unix(0, t*unit))
	return e.Err()
}

func toField(v tsink.Value) (lineprotocol.Value, bool) {
	switch v.Kind() {
	case tsink.KindFloat:
		return lineprotocol.FloatValue(v.Float())
	case tsink.KindInt:
		return lineprotocol.IntValue(v.Int()), true
	case tsink.KindUint:
		return lineprotocol.UintValue(v.Uint()), true
	case tsink.KindBool:
		return lineprotocol.BoolValue(v.Bool()), true
	case tsink.KindString:
		return lineprotocol.StringValue(v.Text())
	default:
		return lineprotocol.Value{}, false
	}
}
