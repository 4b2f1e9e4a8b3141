// Package plot draws series in the terminal: a panel each, on one time axis,
// in memory that does not grow with their length. No peak is thinned away.
package plot

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
)

const (
	maxPanels  = 12
	labelWidth = 10
)

// Plot gathers series and draws them on Flush.
type Plot struct {
	out         io.Writer
	precision   tsink.Precision
	traces      []*trace
	leftOut     int
	first, last int64
}

// New returns a plot of series whose timestamps have precision p, as wide as w.
func New(w io.Writer, p tsink.Precision) *Plot {
	return &Plot{out: w, precision: p, first: math.MaxInt64, last: math.MinInt64}
}

// Write adds a series, or a further piece of the last.
func (p *Plot) Write(s *tsink.Series) error {
	switch {
	case s.Continued:
	case len(p.traces) == maxPanels:
		p.leftOut++
	default:
		p.traces = append(p.traces, &trace{name: render.Printable(s.String())})
	}
	if p.leftOut > 0 {
		return nil
	}
	for i, t := range s.Timestamps {
		p.traces[len(p.traces)-1].add(t, s.Value(i).Float())
		p.first, p.last = min(p.first, t), max(p.last, t)
	}
	return nil
}

// Flush draws the plot.
func (p *Plot) Flush() error {
	width, _ := render.Columns(p.out)
	columns, rows := min(max(width-labelWidth-3, 24), 240), 13
	if len(p.traces) > 1 {
		rows = 7
	}
	var b strings.Builder
	for i, tr := range p.traces {
		if i > 0 {
			b.WriteByte('\n')
		}
		p.panel(&b, tr, columns, rows)
	}
	if p.leftOut > 0 {
		fmt.Fprintf(&b, "\n%s more series not drawn; narrow the selector\n", units.Count(p.leftOut))
	}
	_, err := io.WriteString(p.out, b.String())
	return err
}

func (p *Plot) panel(b *strings.Builder, tr *trace, columns, rows int) {
	points, n := tr.outline()
	fmt.Fprintf(b, "%s  (%s", tr.name, units.Plural(n, "point"))
	if tr.skipped > 0 {
		fmt.Fprintf(b, "; %s not drawn, being no finite numbers", units.Count(tr.skipped))
	}
	b.WriteString(")\n")
	if n == 0 {
		return
	}
	low, high := points[0].v, points[0].v
	for _, pt := range points {
		low, high = min(low, pt.v), max(high, pt.v)
	}
	c := newCanvas(columns, rows)
	var lastX, lastY int
	for i, pt := range points {
		// Unsigned and halved differences cannot overflow.
		x := scale(float64(uint64(pt.t-p.first)), float64(uint64(p.last-p.first)), columns*dotsAcross)
		y := scale(high/2-pt.v/2, high/2-low/2, rows*dotsDown)
		if i == 0 {
			lastX, lastY = x, y
		}
		c.line(lastX, lastY, x, y)
		lastX, lastY = x, y
	}
	labels := map[int]float64{rows / 2: low/2 + high/2}
	if low != high {
		labels[0], labels[rows-1] = high, low
	}
	for i := range rows {
		label, tick := "", '│'
		if v, ok := labels[i]; ok {
			label, tick = short(v, high-low), '┤'
		}
		fmt.Fprintf(b, "%*s %c%s\n", labelWidth, label, tick, strings.TrimRight(c.row(i), " "))
	}
	from, to := p.timeLabels()
	fmt.Fprintf(b, "%*s └%s\n%*s  %s %*s\n", labelWidth, "", strings.Repeat("─", columns), labelWidth, "", from, max(columns-len(from)-1, 0), to)
}

// scale returns the dot, out of dots, at part of whole; the middle one if whole is 0.
func scale(part, whole float64, dots int) int {
	if whole == 0 {
		return dots / 2
	}
	return int(math.Round(part / whole * float64(dots-1)))
}

// short prints v with the digits that tell it from others within span, as far as they fit.
func short(v, span float64) string {
	suffix := ""
	for _, prefix := range []string{"k", "M", "G", "T"} {
		if math.Abs(v) < 1e4 || math.Abs(v) >= 1e16 {
			break
		}
		v, span, suffix = v/1000, span/1000, prefix
	}
	digits := 4
	if span > 0 && math.Abs(v) > span {
		digits = min(3+int(math.Ceil(math.Log10(math.Abs(v)/span))), labelWidth)
	}
	for ; ; digits-- {
		if s := strconv.FormatFloat(v, 'g', digits, 64) + suffix; len(s) <= labelWidth || digits == 1 {
			return s
		}
	}
}

func (p *Plot) timeLabels() (from, to string) {
	first, last := p.precision.Time(p.first), p.precision.Time(p.last)
	layout := time.DateTime
	switch span := last.Sub(first); {
	case span > 30*24*time.Hour:
		layout = time.DateOnly
	case span < 10*time.Second:
		layout += ".000"
	}
	return first.Format(layout), last.Format(layout) + " UTC"
}
