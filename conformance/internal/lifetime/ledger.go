package lifetime

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/tsink"
)

const never = math.MaxInt64

// ledger is every point that was written and not deleted, and what has become of it.
type ledger struct {
	series  []*series // sorted
	rollups []*rollup // those that the store has
	newest  int64     // of all times ever written
	// cutTo is the latest time up to which expiry can have taken raw points.
	cutTo int64
	// waitingSince is since when a large share of the points has been due, or never.
	waitingSince int64
}

type series struct {
	tsink.Identity
	kind   tsink.Kind
	points []point // sorted
	// disturbed are the spans in which a write, a delete or a repair met buckets that may have
	// lost their raw points. Those can no longer be exact.
	disturbed []span
	written   bool
	// By the clock: the last write that succeeded, and the last that may have made it active.
	lastWrite, lastTry int64
}

type point struct {
	at    int64
	value tsink.Value
	// raw is false once it has expired for good.
	raw, flushed bool
	// counted has the bit of each rollup that must have counted it.
	counted uint8
	// dueSince is since when it has been past its retention, by the clock, or never.
	dueSince int64
	// released is set once it needs no more grace, though something may still hold it.
	released bool
}

// span is inclusive.
type span struct{ first, last int64 }

func (s span) has(t int64) bool  { return s.first <= t && t <= s.last }
func (s span) meets(o span) bool { return s.first <= o.last && o.first <= s.last }

// whole widens a span to the edges of buckets.
func (s span) whole(step int64) span {
	return span{first: model.BucketOf(s.first, step, 0), last: model.BucketOf(s.last, step, 0) + step - 1}
}

// always holds every time of a run, and still fits nanoseconds.
var always = span{first: -40_000 * day, last: 60_000*day - 1}

func newLedger() ledger {
	g := ledger{newest: always.first, cutTo: always.first, waitingSince: never}
	add := func(metric string, kind tsink.Kind, labels ...string) {
		s := &series{Identity: tsink.Identity{Metric: metric}, kind: kind}
		for _, label := range labels {
			name, value, _ := strings.Cut(label, "=")
			s.Labels = append(s.Labels, tsink.Label{Name: name, Value: value})
		}
		g.series = append(g.series, s)
	}
	add("cpu", tsink.KindFloat)
	add("cpu", tsink.KindFloat, "tenant=a")
	add("cpu", tsink.KindFloat, "env=dev", "tenant=b")
	add("requests", tsink.KindInt, "tenant=a")
	add("requests", tsink.KindInt, "tenant=b")
	add("requests", tsink.KindInt, "env=dev")
	add("version", tsink.KindString, "tenant=a")
	slices.SortFunc(g.series, func(a, b *series) int { return a.Compare(b.Identity) })
	return g
}

func (g *ledger) write(s *series, at int64, value tsink.Value) {
	p := point{at: at, value: value, raw: true, dueSince: never}
	longest := int64(0)
	for _, r := range g.rollups {
		if r.covers(s) {
			p.counted, longest = p.counted|r.bit, max(longest, r.step)
		}
	}
	i, found := slices.BinarySearchFunc(s.points, at, func(p point, at int64) int { return cmp.Compare(p.at, at) })
	if !found {
		s.points = slices.Insert(s.points, i, p)
	}
	s.points[i], s.written, g.newest = p, true, max(g.newest, at)
	if longest > 0 && at <= g.cutTo {
		s.disturb(span{first: at, last: at})
	}
}

func (s *series) disturb(in span) {
	if n := len(s.disturbed); n > 0 && s.disturbed[n-1].whole(hour).meets(in) {
		s.disturbed[n-1] = span{first: min(s.disturbed[n-1].first, in.first), last: max(s.disturbed[n-1].last, in.last)}
		return
	}
	s.disturbed = append(s.disturbed, in)
}

func (s *series) disturbedIn(in span) bool { return slices.ContainsFunc(s.disturbed, in.meets) }

// forget carries a delete out.
func (g *ledger) forget(q tsink.Query, in span) {
	for _, s := range g.series {
		s.points = slices.DeleteFunc(s.points, func(p point) bool { return in.has(p.at) && matches(q, s) })
	}
	for _, r := range g.rollups {
		maps.DeleteFunc(r.stored, func(key bucketKey, _ int64) bool { return in.whole(r.step).has(key.start) && matches(q, key.series) })
	}
}

// store returns some of the points as a model, in the store's precision.
func (l *life) store(keep func(*series, point) bool) (out model.Store) {
	for _, s := range l.series {
		var points []tsink.Point
		for _, p := range s.points {
			if keep(s, p) {
				points = append(points, tsink.Point{Timestamp: p.at * l.unit(), Value: p.value})
			}
		}
		if len(points) > 0 {
			out = append(out, model.Series{Identity: s.Identity, Points: points})
		}
	}
	return out
}

// visible returns a test for the points that Select shows now.
func (l *life) visible() func(*series, point) bool {
	from := map[*series]int64{}
	for _, s := range l.series {
		from[s] = l.rawFrom(s)
	}
	return func(s *series, p point) bool { return p.raw && p.at >= from[s] }
}

func (l *life) rangeOf(s span) tsink.Range {
	if s == always {
		return tsink.Range{}
	}
	return tsink.Between(s.first*l.unit(), (s.last+1)*l.unit())
}
