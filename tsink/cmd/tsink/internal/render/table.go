// Package render writes results for people to read.
package render

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/term"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
)

// Table writes each series as a heading and its points. It streams.
type Table struct {
	out       *bufio.Writer
	precision tsink.Precision
	started   bool
}

// NewTable returns a table of series whose timestamps have precision p.
func NewTable(w io.Writer, p tsink.Precision) *Table {
	return &Table{out: bufio.NewWriterSize(w, 64<<10), precision: p}
}

// Write adds a series, or a further piece of the last.
func (t *Table) Write(s *tsink.Series) error {
	if !s.Continued {
		if t.started {
			fmt.Fprintln(t.out)
		}
		t.started = true
		fmt.Fprintln(t.out, Printable(s.String()))
	}
	times, width := make([]string, s.Len()), 0
	for i, ts := range s.Timestamps {
		times[i] = units.Time(t.precision, ts)
		width = max(width, len(times[i]))
	}
	for i, at := range times {
		if _, err := fmt.Fprintf(t.out, "  %-*s  %s\n", width, at, value(s.Value(i))); err != nil {
			return err
		}
	}
	return nil
}

// Flush writes what is buffered.
func (t *Table) Flush() error { return t.out.Flush() }

func value(v tsink.Value) string {
	switch v.Kind() {
	case tsink.KindFloat:
		if f := math.Abs(v.Float()); f >= 1e-6 && f < 1e18 {
			return strconv.FormatFloat(v.Float(), 'f', -1, 64)
		}
	case tsink.KindString:
		return strconv.Quote(v.Text())
	case tsink.KindHistogram:
		h := v.Histogram()
		count := max(float64(h.Count), h.FloatCount)
		buckets := len(h.PositiveBuckets) + len(h.NegativeBuckets) + len(h.PositiveFloatBuckets) + len(h.NegativeFloatBuckets)
		return fmt.Sprintf("histogram: count %g, sum %g, %s", count, h.Sum, units.Plural(buckets, "bucket"))
	default:
	}
	return v.String()
}

// Printable replaces control characters, with which stored text could command
// the terminal or reorder a line.
func Printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) {
			return unicode.ReplacementChar
		}
		return r
	}, s)
}

// PrintableLines is Printable for a message whose lines and indents are to stay.
func PrintableLines(s string) string {
	lines := strings.Split(strings.ReplaceAll(s, "\t", "  "), "\n")
	for i, line := range lines {
		lines[i] = Printable(line)
	}
	return strings.Join(lines, "\n")
}

// Columns returns the width of w, and whether it is a terminal.
func Columns(w io.Writer) (n int, terminal bool) {
	const usual = 80
	f, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(f.Fd())) {
		return usual, false
	}
	if n, _, err := term.GetSize(int(f.Fd())); err == nil && n > 0 {
		return n, true
	}
	return usual, true
}
