package events

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

// position is where an event comes in a result. For a descending one both numbers are
// complemented.
type position struct {
	time int64
	id   uint64
}

func (a position) less(b position) bool { return a.time < b.time || a.time == b.time && a.id < b.id }

// cursor is the passing rows of one zone, copied out in the order of the result.
type cursor struct {
	plan      *plan
	positions []position      // of the rows still to come
	values    []column.Vector // one for each returned column
	row       int
	flip      int64
	// If the zone has more rows than were copied: the zone, and the last row that was.
	rest *source
	last position
}

func (c *cursor) time() int64 { return c.positions[0].time ^ c.flip }
func (c *cursor) id() uint64  { return c.positions[0].id ^ uint64(c.flip) }

func (c *cursor) value(i int) Value { return cell(c.plan.output[i].Type, &c.values[i], c.row) }

// cursor copies out the first limit rows, or all if it is 0, that come after a position.
// It returns nil if there are none.
func (s *scanner) cursor(rows selection, flip int64, limit int, after *position) *cursor {
	type entry struct {
		position
		row uint16
	}
	times, ids := s.column(column.Time, rows).Nums, s.column(column.ID, rows).Nums
	entries := make([]entry, 0, len(rows))
	for _, r := range rows {
		if at := (position{int64(times[r]) ^ flip, ids[r] ^ uint64(flip)}); after == nil || after.less(at) {
			entries = append(entries, entry{at, r})
		}
	}
	if len(entries) == 0 {
		return nil
	}
	slices.SortFunc(entries, func(a, b entry) int {
		if a.time != b.time {
			return cmp.Compare(a.time, b.time)
		}
		return cmp.Compare(a.id, b.id)
	})
	cut := limit > 0 && len(entries) > limit
	if cut {
		entries = entries[:limit]
	}
	n, returned := len(entries), s.plan.returned
	c := &cursor{plan: s.plan, positions: make([]position, n), values: make([]column.Vector, len(returned)), flip: flip}
	for i, e := range entries {
		c.positions[i] = e.position
	}
	if cut {
		c.rest, c.last = new(s.source), c.positions[n-1]
	}
	room := make([]uint64, n*len(returned))
	for i, col := range returned {
		from, to := s.column(col, rows), &c.values[i]
		to.Kind, to.Nums = from.Kind, room[i*n:i*n:(i+1)*n]
		if from.Nulls != nil || len(from.Dict) > n {
			for _, e := range entries {
				to.AddFrom(from, int(e.row))
			}
			continue
		}
		to.Dict, to.Nums = slices.Clone(from.Dict), to.Nums[:n]
		for j, e := range entries {
			to.Nums[j] = from.Nums[e.row]
		}
	}
	for i := 0; cut && i < len(c.values); i++ {
		for j, text := range c.values[i].Dict {
			c.values[i].Dict[j] = strings.Clone(text) // or it would keep the zone's texts alive
		}
	}
	return c
}

// cursors is a heap with the next row on top.
type cursors []*cursor

func (h cursors) less(i, j int) bool { return h[i].positions[0].less(h[j].positions[0]) }

func (h cursors) push(c *cursor) cursors {
	h = append(h, c)
	for i := len(h) - 1; i > 0 && h.less(i, (i-1)/2); i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
	return h
}

// advance moves past the top row.
func (h cursors) advance() cursors {
	top := h[0]
	if top.row, top.positions = top.row+1, top.positions[1:]; len(top.positions) == 0 {
		h[0], h[len(h)-1] = h[len(h)-1], nil
		h = h[:len(h)-1]
	}
	for i, child := 0, 1; child < len(h); i, child = child, 2*child+1 {
		if child+1 < len(h) && h.less(child+1, child) {
			child++
		}
		if !h.less(child, i) {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	return h
}

// minShare keeps a zone from being decoded once for every few of its rows.
const minShare = 64

// share returns how many rows of each zone may be held at a time, so that those of all the
// zones that overlap in time fit into memory.
func share(sources []source, memory int64) int {
	type edge struct{ time, bytes int64 }
	edges := make([]edge, 0, 2*len(sources))
	for _, s := range sources {
		row := int64(16 + 8*len(s.plan.returned))
		if s.segment != nil {
			row += s.segment.RawBytes/int64(s.segment.Rows) - int64(8*s.segment.Columns()) // its texts
		}
		edges = append(edges, edge{s.MinTime, row}, edge{s.MaxTime, -row})
	}
	slices.SortFunc(edges, func(a, b edge) int { return cmp.Or(cmp.Compare(a.time, b.time), cmp.Compare(b.bytes, a.bytes)) })
	held, most := int64(0), int64(1)
	for _, e := range edges {
		held += e.bytes
		most = max(most, held)
	}
	return int(min(max(memory/most, minShare), codec.MaxPoints))
}

// inOrder visits the first limit events of the sources, or all if it is 0, by time and
// arrival. A zone is read only once the result has reached its first time, so a limit
// spares the rest. Where too many zones overlap, each is read in several parts.
func inOrder(ctx context.Context, sources []source, descending bool, limit int, memory int64, visit func(*cursor) bool) error {
	var flip int64
	first := func(s source) int64 { return s.MinTime }
	if descending {
		flip, first = -1, func(s source) int64 { return ^s.MaxTime }
	}
	slices.SortStableFunc(sources, func(a, b source) int { return cmp.Compare(first(a), first(b)) })
	var heap cursors
	workers, part := newScanners(), share(sources, memory/4)
	if limit > 0 {
		part = min(part, limit)
	}
	load := func(zones []source, after *position) error {
		loaded := make([]*cursor, len(zones))
		err := workers.each(ctx, zones, func(_, i int, s *scanner, rows selection) error {
			loaded[i] = s.cursor(rows, flip, part, after)
			return nil
		})
		for _, c := range loaded {
			if c != nil {
				heap = heap.push(c)
			}
		}
		return err
	}
	for visited, ahead := 0, 1; limit == 0 || visited < limit; {
		if len(sources) > 0 && (len(heap) == 0 || first(sources[0]) <= heap[0].positions[0].time) {
			n := min(ahead, len(sources))
			if err := load(sources[:n], nil); err != nil {
				return err
			}
			sources, ahead = sources[n:], min(4*ahead, 64)
			continue
		}
		if len(heap) == 0 || !visit(heap[0]) {
			return nil
		}
		if visited++; visited%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		top := heap[0]
		if heap = heap.advance(); len(top.positions) == 0 && top.rest != nil && visited != limit {
			if err := load([]source{*top.rest}, &top.last); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *plan) emitRows(ctx context.Context, sources []source, emit func([]Value) bool) error {
	row := make([]Value, len(p.output))
	return inOrder(ctx, sources, p.Descending, p.Limit, p.memory, func(c *cursor) bool {
		for i := range row {
			row[i] = c.value(i)
		}
		return emit(row)
	})
}
