// Package report turns the figures of a benchmark run into a Markdown table, with the
// ratio of each Row to the best peer and a verdict on its Target.
package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
)

// Subject is the engine whose targets are judged. All others are peers.
const Subject = "tsink"

// Row is one line of the table.
type Row struct {
	// ID is the name by which the row is chosen.
	ID, Title string
	Metric    string
	Unit      Unit
	Target    Target

	// By default the subject is compared with the best peer on the same metric.
	// PeerMetric names another metric of the peers, and Peer one of them.
	PeerMetric, Peer string
	// Own compares with this metric of the subject instead, called OwnTitle.
	Own, OwnTitle string
}

// Unit says how to print a figure, and which way is better.
type Unit struct {
	Name string
	// Factor multiplies the figure for printing.
	Factor         float64
	HigherIsBetter bool
}

// The units. Figures are kept in seconds, bytes and points.
var (
	MillionsASecond  = Unit{"M/s", 1e-6, true}
	ThousandsASecond = Unit{"k/s", 1e-3, true}
	Seconds          = Unit{"s", 1, false}
	Milliseconds     = Unit{"ms", 1e3, false}
	Microseconds     = Unit{"µs", 1e6, false}
	Nanoseconds      = Unit{"ns", 1e9, false}
	Megabytes        = Unit{"MB", 1e-6, false}
	Bytes            = Unit{"B", 1, false}
	Percent          = Unit{"%", 100, false}
	Plain            = Unit{"", 1, false}
)

func (u Unit) format(v float64) string {
	if u.Name == "" {
		return digits(v * u.Factor)
	}
	return digits(v*u.Factor) + " " + u.Name
}

// digits keeps three significant digits, without an exponent.
func digits(v float64) string {
	if v == 0 || v-v != 0 {
		return fmt.Sprint(v)
	}
	return strconv.FormatFloat(v, 'f', max(0, 2-int(math.Floor(math.Log10(math.Abs(v))))), 64)
}

// Target is what a row should reach. A row with the zero Target is only reported.
type Target struct {
	kind  targetKind
	value float64
}

type targetKind int

const (
	none targetKind = iota
	better
	atMost
	below
)

// Better asks for a figure that many times better than the one it is compared with.
func Better(times float64) Target { return Target{better, times} }

// AtMost asks for a figure no more than that many times the one it is compared with.
func AtMost(times float64) Target { return Target{atMost, times} }

// Below asks for a figure under a limit, whatever the peers do.
func Below(limit float64) Target { return Target{below, limit} }

// Figures holds the value of each round, by engine and metric.
type Figures map[string]map[string][]float64

// Add records the value of one round.
func (f Figures) Add(engine, metric string, v float64) {
	if f[engine] == nil {
		f[engine] = map[string][]float64{}
	}
	f[engine][metric] = append(f[engine][metric], v)
}

func (f Figures) median(engine, metric string) (v float64, rounds int) {
	s := slices.Sorted(slices.Values(f[engine][metric]))
	if len(s) == 0 {
		return 0, 0
	}
	return (s[len(s)/2] + s[(len(s)-1)/2]) / 2, len(s)
}

func (r Row) metricOf(engine string) string {
	switch {
	case engine == Subject:
		return r.Metric
	case r.Own != "":
		return ""
	case r.PeerMetric != "":
		return r.PeerMetric
	}
	return r.Metric
}

// reference returns what the subject is compared with, or no name if there is nothing.
func (r Row) reference(f Figures, engines []string) (name string, value float64) {
	if r.Own != "" {
		if v, n := f.median(Subject, r.Own); n > 0 {
			return r.OwnTitle + ": " + r.Unit.format(v), v
		}
		return "", 0
	}
	for _, engine := range engines {
		v, n := f.median(engine, r.metricOf(engine))
		if n == 0 || engine == Subject || r.Peer != "" && r.Peer != engine {
			continue
		}
		if name == "" || (v > value) == r.Unit.HigherIsBetter {
			name, value = engine, v
		}
	}
	return name, value
}

// The verdicts.
const (
	met      = "met"
	missed   = "**missed**"
	unjudged = "not judged"
)

// judge returns the cells that follow the figures.
func (r Row) judge(f Figures, engines []string) (against, ratio, target, verdict string) {
	ours, rounds := f.median(Subject, r.Metric)
	against, theirs := r.reference(f, engines)
	known, reached := rounds > 0 && against != "", false
	lead := theirs / ours
	if r.Unit.HigherIsBetter {
		lead = ours / theirs
	}
	ratio = digits(lead) + "× better"
	if lead < 1 {
		ratio = digits(1/lead) + "× worse"
	}
	switch t := r.Target; t.kind {
	case better:
		target, reached = fmt.Sprintf("%g× better", t.value), lead >= t.value
	case atMost:
		ratio, target, reached = digits(ours/theirs)+"×", fmt.Sprintf("at most %g×", t.value), ours <= t.value*theirs
	case below:
		known, against = rounds > 0, ""
		target, reached = "under "+r.Unit.format(t.value), ours < t.value
	}
	if !known || against == "" {
		against, ratio = "", ""
	}
	switch {
	case r.Target.kind == none:
	case !known:
		verdict = unjudged
	case reached:
		verdict = met
	default:
		verdict = missed
	}
	return against, ratio, target, verdict
}
