package events

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink/events/internal/column"
	"github.com/tsink/tsink-go/tsink/events/internal/index"
	"github.com/tsink/tsink-go/tsink/events/internal/segment"
)

// source is a zone that a plan has to read: in memory, or else in a segment.
type source struct {
	column.Bounds
	plan    *plan
	memory  *column.Zone
	segment *segment.Segment
	zone    int
}

// Plan says how a query would be answered.
type Plan struct {
	Steps     []Step
	Columns   []string // those that may be read
	Segments  int      // of the event type
	Zones     int      // of the event type, those in memory included
	ZonesRead int      // a limit may end the query sooner
}

// Step is one strategy for one predicate. Under an OR a zone is read unless every branch
// skips it, so the steps may add up to more than is skipped in the end.
type Step struct {
	Predicate string
	Strategy  string // an index, "shard", "zone bounds", "null counts" or "scan"
	Zones     int    // that the earlier steps had left
	Skipped   int
}

// tracer collects the steps of a plan. A nil one collects nothing.
type tracer struct {
	Plan
	steps map[*test][]Step
}

func (r *tracer) add(t *test, strategy string, before, after int) {
	if r == nil || before == 0 {
		return
	}
	i := slices.IndexFunc(r.steps[t], func(s Step) bool { return s.Strategy == strategy })
	if i < 0 {
		i, r.steps[t] = len(r.steps[t]), append(r.steps[t], Step{Predicate: t.text, Strategy: strategy})
	}
	r.steps[t][i].Zones += before
	r.steps[t][i].Skipped += before - after
}

// sources lists the zones that may hold an event of p.
func (v *view) sources(p *plan, trace *tracer) (out []source, err error) {
	routed := p.Context != "" && !p.NoIndexes
	inShard := func(shard, zones int) bool {
		if trace != nil {
			trace.Zones += zones
		}
		if routed && shard != v.shardOf(p.Context) {
			trace.add(p.filter, "shard", zones, 0)
			return false
		} else if routed {
			trace.add(p.filter, "shard", zones, zones)
		}
		return true
	}
	for _, e := range v.Segments {
		if e.Type != p.typ.number {
			continue
		} else if trace != nil {
			trace.Segments++
		}
		if f := v.files[e.File]; inShard(e.Shard, len(f.Zones)) {
			if out, err = p.addSegment(out, f.Segment, trace); err != nil {
				return nil, err
			}
		}
	}
	for _, m := range v.memory {
		if m.typ == p.typ.number && inShard(m.shard, len(m.zones)) {
			out = p.addMemory(out, m.zones, trace)
		}
	}
	return out, nil
}

func (p *plan) addSegment(out []source, s *segment.Segment, trace *tracer) ([]source, error) {
	n := narrower{bounds: s.Zones, segment: s, trace: trace, off: p.NoIndexes}
	for z := range n.narrow(p.filter, index.First(len(s.Zones))).All() {
		out = append(out, source{Bounds: s.Zones[z], plan: p, segment: s, zone: z})
	}
	return out, n.err
}

func (p *plan) addMemory(out []source, zones []*column.Zone, trace *tracer) []source {
	n := narrower{bounds: make([]column.Bounds, 1), trace: trace, off: p.NoIndexes}
	for _, z := range zones {
		if n.bounds[0] = z.Bounds; n.narrow(p.filter, 1) != 0 {
			out = append(out, source{Bounds: z.Bounds, plan: p, memory: z})
		}
	}
	return out
}

// narrower picks the zones of one segment, or checks one zone in memory.
type narrower struct {
	bounds  []column.Bounds
	segment *segment.Segment
	trace   *tracer
	off     bool
	err     error
}

func (n *narrower) narrow(t *test, zones index.Zones) index.Zones {
	switch t.op {
	case opAnd:
		for _, part := range t.of {
			zones = n.narrow(part, zones)
		}
		return zones
	case opOr:
		var found index.Zones
		for _, part := range t.of {
			found |= n.narrow(part, zones)
		}
		return found
	}
	return n.narrowLeaf(t, zones)
}

// span returns the range of a column that every zone records, if c is one.
func span(b column.Bounds, c int) (lo, hi column.Key, ok bool) {
	if c == column.Time {
		return intValue(b.MinTime).key(), intValue(b.MaxTime).key(), true
	}
	return intValue(int64(b.MinID)).key(), intValue(int64(b.MaxID)).key(), c == column.ID
}

// narrowLeaf uses what the segment's catalog has and the predicate can profit from, until
// no zone is left. With nothing, the zones are scanned.
func (n *narrower) narrowLeaf(t *test, zones index.Zones) index.Zones {
	scan := true
	use := func(strategy string, left index.Zones) {
		n.trace.add(t, strategy, zones.Len(), left.Len())
		zones, scan = left, false
	}
	if !n.off && t.op == In && t.column < column.Context {
		use("zone bounds", zones.Where(func(z int) bool {
			lo, hi, _ := span(n.bounds[z], t.column)
			return t.probe.Set.Overlaps(lo, hi)
		}))
	}
	if !n.off && n.segment != nil {
		left := zones.Where(func(z int) bool {
			nulls := n.segment.Nulls(t.column, z)
			return t.op == IsNull && nulls > 0 || t.op == In && nulls < n.bounds[z].Rows
		})
		if t.op == IsNull || left != zones {
			use("null counts", left)
		}
		kinds := n.segment.Catalog(t.column) & t.probe.Kinds
		if t.column == column.Time {
			kinds &^= index.MinMax // the bounds are that
		}
		for kind := range kinds.All() {
			if zones == 0 || t.op == IsNull {
				break
			}
			x, err := n.segment.Index(t.column, kind)
			if err != nil {
				n.err = err
				return 0
			}
			use(kind.String(), x.Narrow(zones, t.probe))
		}
	}
	if scan {
		use("scan", zones)
	}
	return zones
}

func (t *test) eachLeaf(visit func(*test)) {
	if t.probe != nil {
		visit(t)
	}
	for _, part := range t.of {
		part.eachLeaf(visit)
	}
}

// Explain consults the indexes for q, and reads no events.
func (s *Store) Explain(ctx context.Context, q Query) (*Plan, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	v, err := s.view()
	if err != nil {
		return nil, err
	}
	defer v.release()
	p, err := v.bind(q)
	if err != nil {
		return nil, err
	}
	p.filter.text = "FOR " + quoteText(q.Context)
	trace := &tracer{steps: map[*test][]Step{}}
	sources, err := v.sources(p, trace)
	if err != nil {
		return nil, err
	}
	trace.ZonesRead, trace.Steps = len(sources), trace.steps[p.filter]
	read := slices.Concat(p.returned, p.by, p.folded)
	if p.Per != (Bucket{}) {
		read = append(read, column.Time)
	}
	p.filter.eachLeaf(func(t *test) {
		if read = append(read, t.column); trace.steps[t] == nil {
			trace.steps[t] = []Step{{Predicate: t.text, Strategy: "scan"}}
		}
		trace.Steps = append(trace.Steps, trace.steps[t]...)
	})
	for c, f := range p.typ.columns {
		if slices.Contains(read, c) {
			trace.Columns = append(trace.Columns, f.Name)
		}
	}
	return &trace.Plan, nil
}

// String sums the plan up in a line.
func (p *Plan) String() string {
	columns := "no column"
	if len(p.Columns) > 0 {
		columns = strings.Join(p.Columns, ", ")
	}
	return fmt.Sprintf("skips %d of %d zones (%d segments) and reads %s", p.Zones-p.ZonesRead, p.Zones, p.Segments, columns)
}
