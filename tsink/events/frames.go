package events

import (
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
	"github.com/tsink/tsink-go/tsink/events/internal/segment"
)

// frames is a remembered result at one instant. A frame is a zone, so results are stored
// and merged as events are. For a query of events it holds the returned columns. For an
// aggregate each row is the state of a group, in the context column, at the time of the
// group's first event.
type frames struct {
	view   *view
	plan   *plan // of the frames: it filters only by time
	keep   int
	floor  int64 // what is before it is not shown
	files  []*file
	memory []*column.Zone
}

// maxSmallFiles is how many small files a result may have before they are merged.
const maxSmallFiles = 8

func (p *plan) frameKinds() []column.Kind {
	if len(p.Aggregates) > 0 {
		return p.typ.kinds[:column.Fields]
	}
	return p.typ.kinds
}

func (s *Store) ageFloor(p *plan, age time.Duration) int64 {
	floor := s.before(age)
	if floor > math.MinInt64 && p.Per != (Bucket{}) {
		return p.Per.start(floor)
	}
	return floor
}

// refresh adds to r the events that have arrived since its mark, or after an error
// nothing. The caller holds r.mu, and releases the view.
func (s *Store) refresh(ctx context.Context, r *result, e rememberedEntry) (_ *frames, err error) {
	v, err := s.view()
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			v.release()
		}
	}()
	p, err := v.bindRemembered(e)
	if err != nil {
		return nil, err
	}
	p.memory = v.queryBytes
	stored := *p
	stored.filter, stored.NoIndexes = &test{op: opAnd}, false
	f := &frames{view: v, plan: &stored, keep: e.MaxRows, floor: max(v.Horizon, s.ageFloor(p, e.MaxAge)), memory: r.frames}
	stored.notBefore(f.floor, "age")
	mark, afresh := e.Mark, r.afresh
	if r.unsaved {
		mark = r.mark
	}
	for i := 0; !afresh && i < len(e.Files); i++ {
		f.files = append(f.files, v.files[e.Files[i]])
	}
	if f.needsRebuild() {
		mark, afresh, f.files, f.memory = 0, true, nil, nil
	}
	if mark == v.lastEvent && afresh == r.afresh {
		return f, nil
	}
	p.notBefore(f.floor, "age")
	p.atLeast(column.ID, int64(mark+1), "new")
	sources, err := v.sources(p, nil)
	if err != nil {
		return nil, err
	}
	var added []*column.Zone
	if len(p.Aggregates) == 0 {
		added, err = f.collect(ctx, sources, p.memory)
	} else if g, failed := p.aggregate(ctx, sources, true); failed != nil {
		err = failed
	} else {
		added = f.framesOf(g)
	}
	if err != nil {
		return nil, err
	}
	f.memory = append(f.memory, added...)
	r.unsaved, r.mark, r.afresh, r.frames = true, v.lastEvent, afresh, f.memory
	return f, nil
}

// needsRebuild reports whether expiry has taken what the frames cannot do without: a part of
// a group, or a row whose successor a LIMIT had cut off.
func (f *frames) needsRebuild() bool {
	floor := f.floor
	if len(f.plan.Aggregates) > 0 {
		floor = f.view.Horizon
	} else if f.plan.Limit == 0 || f.plan.Descending {
		return false
	}
	return slices.ContainsFunc(f.files, func(x *file) bool { return x.MinTime < floor }) ||
		slices.ContainsFunc(f.memory, func(z *column.Zone) bool { return z.MinTime < floor })
}

func (f *frames) sources(files []*file) (out []source, err error) {
	for i := 0; err == nil && i < len(files); i++ {
		out, err = f.plan.addSegment(out, files[i].Segment, nil)
	}
	return f.plan.addMemory(out, f.memory, nil), err
}

// collect turns those events that could ever be shown into frames of up to limit bytes.
func (f *frames) collect(ctx context.Context, sources []source, limit int64) ([]*column.Zone, error) {
	p, size := f.plan, int64(0)
	var table column.Table
	err := inOrder(ctx, sources, p.Descending || f.keep > 0, max(p.Limit, f.keep), p.memory, func(c *cursor) bool {
		z := table.Open(p.typ.kinds, f.view.ZoneEvents)
		z.Add(c.time(), c.id())
		z.Columns[column.ID].Add(c.id())
		for i, col := range p.returned {
			to, texts := &z.Columns[col], len(z.Columns[col].Dict)
			if to.AddFrom(&c.values[i], c.row); len(to.Dict) > texts {
				to.Dict[texts] = strings.Clone(to.Dict[texts]) // or it would keep a zone's texts alive
				size += int64(16 + len(to.Dict[texts]))
			}
		}
		size += int64(8 * (len(p.returned) + 1))
		return size <= limit
	})
	if err == nil && size > limit {
		err = errorf(ErrQueryLimit, "the rows to be remembered at once need more than %d bytes of memory; narrow the query or add KEEP", limit)
	}
	return table.Zones(nil), err
}

// kept lists the groups within the limit on rows. Groups are only ever added, so one
// that has left the last few cannot return.
func (f *frames) kept(g *groups) []int32 {
	order := g.sorted()
	if f.keep > 0 {
		return order[max(len(order)-f.keep, 0):]
	}
	return order
}

func (f *frames) framesOf(g *groups) []*column.Zone {
	var table column.Table
	for _, i := range f.kept(g) {
		z := table.Open(f.plan.frameKinds(), f.view.ZoneEvents)
		z.Add(g.oldest[i], 0)
		z.Columns[column.Time].Add(uint64(g.oldest[i]))
		z.Columns[column.ID].Add(0)
		z.Columns[column.Context].AddText(g.encode(i))
	}
	return table.Zones(nil)
}

func (f *frames) groups(ctx context.Context, sources []source) (*groups, error) {
	g := newGroups(f.plan, &budget{limit: f.plan.memory})
	return g, make(scanners, 1).each(ctx, sources, func(_, _ int, s *scanner, rows selection) error {
		times, states := s.column(column.Time, rows), s.column(column.Context, rows)
		for i := 0; s.err == nil && i < len(rows); i++ {
			s.err = g.mergeEncoded(states.Dict[states.Nums[rows[i]]], int64(times.Nums[rows[i]]))
		}
		return g.checkSize()
	})
}

func (f *frames) emit(ctx context.Context, emit func([]Value) bool) error {
	p := f.plan
	sources, err := f.sources(f.files)
	if err != nil {
		return err
	}
	if len(p.Aggregates) > 0 {
		g, err := f.groups(ctx, sources)
		if err != nil {
			return err
		}
		return g.emit(f.kept(g), emit)
	}
	if f.keep > 0 {
		newest, err := f.collect(ctx, sources, math.MaxInt64)
		if err != nil {
			return err
		}
		sources = p.addMemory(nil, newest, nil)
	}
	return p.emitRows(ctx, sources, emit)
}

// write stores the frames that are in memory, merged with the files that are due for it,
// and returns the numbers of all the result's files.
func (f *frames) write(ctx context.Context, b *batch) (numbers []uint64, err error) {
	p, small := f.plan, func(x *file) bool { return x.Rows < f.view.segmentEvents()/2 }
	all := len(p.Aggregates) > 0 || p.Limit > 0 || f.keep > 0
	crowded := len(slices.DeleteFunc(slices.Clone(f.files), func(x *file) bool { return !small(x) })) >= maxSmallFiles
	var due []*file
	for _, x := range f.files {
		expired := x.MinTime < f.floor
		if all && (len(f.memory) > 0 || expired) {
			due, numbers = f.files, nil
			break
		} else if expired || crowded && small(x) {
			due = append(due, x)
		} else {
			numbers = append(numbers, x.number)
		}
	}
	sources, err := f.sources(due)
	if err != nil {
		return nil, err
	}
	var zones []*column.Zone
	if len(p.Aggregates) == 0 {
		zones, err = f.collect(ctx, sources, math.MaxInt64)
	} else if g, failed := f.groups(ctx, sources); failed != nil {
		err = failed
	} else {
		zones = f.framesOf(g)
	}
	if err != nil {
		return nil, err
	}
	layout := segment.Layout{Kinds: p.frameKinds(), ZoneRows: f.view.ZoneEvents, Level: codec.Fast}
	for _, runs := range segment.Cut(zones, math.MinInt64, f.view.segmentEvents()) {
		if err := b.add(ctx, layout, runs); err != nil {
			return nil, err
		}
		numbers = append(numbers, b.files[len(b.files)-1].number)
	}
	return numbers, nil
}
