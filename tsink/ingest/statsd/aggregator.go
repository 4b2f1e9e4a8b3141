// Package statsd parses and aggregates StatsD, with sample rates and with the tags of
// DogStatsD and Telegraf.
//
// A counter is its running total, so that PromQL's rate works on it. A gauge is its
// last value, and a set the number of its members since the last flush. A timer is a
// Prometheus summary: quantiles since the last flush, and running totals in NAME_sum
// and NAME_count, all in the unit sent.
package statsd

import (
	"bytes"
	"fmt"
	"hash/maphash"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
)

const (
	quantileLabel = "quantile"
	// Past this many observations in an interval, quantiles come from a uniform sample.
	reservoirSize = 4096
	// maxHeld bounds the set members, and apart from them the observations, of an interval.
	maxHeld = 1 << 22
)

var quantiles = [...]float64{0.5, 0.9, 0.99}

// Options configure an Aggregator.
type Options struct {
	// KeepNames leaves names as they are. Otherwise what PromQL would need quotes
	// for, such as a dot, becomes an underscore.
	KeepNames bool
	// MaxSeries refuses new metrics past this many; 0 is no limit.
	MaxSeries int
	// IdleFlushes forgets a metric after that many flushes without an event; 0 never does.
	IdleFlushes int
}

// Aggregator sums up events between flushes. It is safe for concurrent use.
type Aggregator struct {
	options Options
	seed    maphash.Seed

	mu                    sync.Mutex
	series                map[string]*series
	claims                map[string]*claim // by the metric names that the series produce
	members, observations int
}

// claim keeps two types from writing to one name.
type claim struct {
	kind   kind
	of     string
	series int
}

type series struct {
	id   tsink.Identity
	kind kind
	idle int

	value, count float64
	seen         int
	sample       []float64
	members      map[uint64]struct{}
}

// NewAggregator returns an empty aggregator.
func NewAggregator(o Options) *Aggregator {
	return &Aggregator{options: o, seed: maphash.MakeSeed(), series: map[string]*series{}, claims: map[string]*claim{}}
}

// Add takes the lines of one packet, and tells refuse of each that is bad.
func (a *Aggregator) Add(packet []byte, refuse func(error)) {
	for line := range bytes.Lines(packet) {
		if line = bytes.TrimSpace(line); len(line) == 0 {
			continue
		}
		e, err := a.options.parse(string(line))
		if err == nil {
			err = a.apply(&e)
		}
		if err != nil {
			refuse(fmt.Errorf("%.100q: %w", line, err))
		}
	}
}

func (a *Aggregator) apply(e *event) error {
	key := e.id.String()
	a.mu.Lock()
	defer a.mu.Unlock()
	s := a.series[key]
	if s == nil || s.kind != e.kind {
		s = &series{id: e.id, kind: e.kind}
		if err := a.admit(s); err != nil {
			return err
		}
		a.series[key] = s
	}
	s.idle = 0
	if e.kind == set {
		return a.addMember(s, maphash.String(a.seed, e.member))
	}
	for _, n := range e.values {
		switch {
		case e.kind == gauge && n.signed:
			s.value += n.value
		case e.kind == gauge:
			s.value = n.value
		default:
			s.value += n.value * e.weight
			s.count += e.weight
		}
		if e.kind == timer {
			a.observe(s, n.value)
		}
	}
	return nil
}

func (s *series) names() []string {
	if s.kind == timer {
		return []string{s.id.Metric, s.id.Metric + "_sum", s.id.Metric + "_count"}
	}
	return []string{s.id.Metric}
}

func (a *Aggregator) admit(s *series) error {
	for _, name := range s.names() {
		if c := a.claims[name]; c != nil && (c.kind != s.kind || c.of != s.id.Metric) {
			return fmt.Errorf("%w: the name %.100s belongs to a %s", tsink.ErrType, name, c.kind)
		}
	}
	if limit := a.options.MaxSeries; limit > 0 && len(a.series) >= limit {
		return fmt.Errorf("%w: %d StatsD metrics are active already", tsink.ErrSeriesLimit, limit)
	}
	for _, name := range s.names() {
		if a.claims[name] == nil {
			a.claims[name] = &claim{kind: s.kind, of: s.id.Metric}
		}
		a.claims[name].series++
	}
	return nil
}

func (a *Aggregator) forget(key string, s *series) {
	delete(a.series, key)
	for _, name := range s.names() {
		if a.claims[name].series--; a.claims[name].series == 0 {
			delete(a.claims, name)
		}
	}
}

func (a *Aggregator) addMember(s *series, member uint64) error {
	if _, ok := s.members[member]; ok {
		return nil
	}
	if a.members >= maxHeld {
		return fmt.Errorf("sets hold %d members already", maxHeld)
	}
	if s.members == nil {
		s.members = map[uint64]struct{}{}
	}
	s.members[member] = struct{}{}
	a.members++
	return nil
}

func (a *Aggregator) observe(s *series, v float64) {
	if s.seen++; len(s.sample) == 0 || len(s.sample) < reservoirSize && a.observations < maxHeld {
		s.sample = append(s.sample, v)
		a.observations++
	} else if i := rand.IntN(s.seen); i < len(s.sample) {
		s.sample[i] = v
	}
}

// Flush passes the state of every metric to sink, at timestamp t, and starts a new
// interval. Add does not wait for the sink.
func (a *Aggregator) Flush(t int64, sink ingest.Sink) error {
	for i, s := range a.cut() {
		for _, row := range s.rows() {
			row.Timestamp = t
			if err := sink.Row(i+1, row); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a *Aggregator) cut() []series {
	a.mu.Lock()
	defer a.mu.Unlock()
	all := make([]series, 0, len(a.series))
	for key, s := range a.series {
		all = append(all, *s)
		s.sample, s.members, s.seen = nil, nil, 0
		if s.idle++; a.options.IdleFlushes > 0 && s.idle > a.options.IdleFlushes {
			a.forget(key, s)
		}
	}
	a.members, a.observations = 0, 0
	return all
}

func (s *series) rows() []tsink.Row {
	row := func(suffix string, labels tsink.Labels, v float64) tsink.Row {
		return tsink.Row{Metric: s.id.Metric + suffix, Labels: labels, Value: tsink.Float(v)}
	}
	switch s.kind {
	case set:
		return []tsink.Row{row("", s.id.Labels, float64(len(s.members)))}
	case counter, gauge:
		return []tsink.Row{row("", s.id.Labels, s.value)}
	}
	rows := []tsink.Row{row("_sum", s.id.Labels, s.value), row("_count", s.id.Labels, s.count)}
	slices.Sort(s.sample)
	for i := 0; i < len(quantiles) && len(s.sample) > 0; i++ {
		rank := int(math.Ceil(quantiles[i] * float64(len(s.sample))))
		label := tsink.Label{Name: quantileLabel, Value: strconv.FormatFloat(quantiles[i], 'f', -1, 64)}
		rows = append(rows, row("", append(slices.Clip(s.id.Labels), label), s.sample[rank-1]))
	}
	return rows
}
