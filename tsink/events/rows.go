package events

import (
	"cmp"
	"context"
	"slices"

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
}

func (c *cursor) time() int64 { return c.positions[0].time ^ c.flip }
func (c *cursor) id() uint64  { return c.positions[0].id ^ uint64(c.flip) }

func (c *cursor) value(i int) Value { return cell(c.plan.output[i].Type, &c.values[i], c.row) }

// cursor copies out the first limit rows, or all if it is 0.
func (s *scanner) cursor(rows selection, flip int64, limit int) *cursor {
	type entry struct {
		position
		row uint16
	}
	times, ids := s.column(column.Time, rows).Nums, s.column(column.ID, rows).Nums
	entries := make([]entry, len(rows))
	for i, r := range rows {
		entries[i] = entry{position{int64(times[r]) ^ flip, ids[r] ^ uint64(flip)}, r}
	}
	slices.SortFunc(entries, func(a, b entry) int {
		if a.time != b.time {
			return cmp.Compare(a.time, b.time)
		}
		return cmp.Compare(a.id, b.id)
	})
	if limit > 0 {
		entries = entries[:min(len(entries), limit)]
	}
	n, returned := len(entries), s.plan.returned
	c := &cursor{plan: s.plan, positions: make([]position, n), values: make([]column.Vector, len(returned)), flip: flip}
	for i, e := range entries {
		c.positions[i] = e.position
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

// inOrder visits the first limit events of the sources, or all if it is 0, by time and
// arrival. A zone is read only once the result has reached its first time, so memory is
// bounded by the zones that overlap, and a limit spares the rest.
func inOrder(ctx context.Context, sources []source, descending bool, limit int, visit func(*cursor) bool) error {
	var flip int64
	first := func(s source) int64 { return s.MinTime }
	if descending {
		flip, first = -1, func(s source) int64 { return ^s.MaxTime }
	}
	slices.SortStableFunc(sources, func(a, b source) int { return cmp.Compare(first(a), first(b)) })
	var heap cursors
	workers := newCrew()
	for visited, ahead := 0, 1; limit == 0 || visited < limit; {
		if len(sources) > 0 && (len(heap) == 0 || first(sources[0]) <= heap[0].positions[0].time) {
			loaded := make([]*cursor, min(ahead, len(sources)))
			err := workers.each(ctx, sources[:len(loaded)], func(_, i int, s *scanner, rows selection) error {
				loaded[i] = s.cursor(rows, flip, limit)
				return nil
			})
			if err != nil {
				return err
			}
			for _, c := range loaded {
				if c != nil {
					heap = heap.push(c)
				}
			}
			sources, ahead = sources[len(loaded):], min(4*ahead, 64)
			continue
		}
		if len(heap) == 0 || !visit(heap[0]) {
			return nil
		}
		if visited++; visited%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		heap = heap.advance()
	}
	return nil
}

func (p *plan) emitRows(ctx context.Context, sources []source, emit func([]Value) bool) error {
	row := make([]Value, len(p.output))
	return inOrder(ctx, sources, p.Descending, p.Limit, func(c *cursor) bool {
		for i := range row {
			row[i] = c.value(i)
		}
		return emit(row)
	})
}
