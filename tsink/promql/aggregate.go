package promql

import (
	"context"
	"math"
	"slices"
	"sync"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/schema"
	"github.com/prometheus/prometheus/util/kahansum"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink/promql/internal/window"
)

// group is the rows that make one series of an aggregation, and the steps they span.
type group struct {
	labels     labels.Labels
	members    []*row
	first, end int
}

// groupRows keeps the order of the rows, among the groups and within each.
func groupRows(rows []*row, a *parser.AggregateExpr) []*group {
	var (
		groups  []*group
		byKey   = map[string]*group{}
		builder labels.ScratchBuilder
		key     []byte
	)
	kept := func(name string) bool {
		if a.Without {
			return !slices.Contains(a.Grouping, name) && !schema.IsMetadataLabel(name)
		}
		return slices.Contains(a.Grouping, name)
	}
	for _, r := range rows {
		builder.Reset()
		key = key[:0]
		r.labels.Range(func(l labels.Label) {
			if kept(l.Name) {
				builder.Add(l.Name, l.Value)
				key = binio.AppendString(binio.AppendString(key, l.Name), l.Value)
			}
		})
		g := byKey[string(key)]
		if g == nil {
			g = &group{labels: builder.Labels(), first: r.first}
			groups, byKey[string(key)] = append(groups, g), g
		}
		g.members = append(g.members, r)
		g.first, g.end = min(g.first, r.first), max(g.end, r.first+len(r.values))
	}
	return groups
}

// stripe is how many steps of a group are one task. Their state fits the L1 cache.
const stripe = 256

// aggregate returns a row for each group. The work is divided by steps and never by
// members, whose order decides the last bit of a sum.
func aggregate(ctx context.Context, groups []*group, op parser.ItemType) []*row {
	type task struct{ group, first int }
	var tasks []task
	var work int64
	rows := make([]*row, len(groups))
	for i, g := range groups {
		rows[i] = &row{labels: g.labels, first: g.first, values: make([]float64, g.end-g.first)}
		for first := g.first; first < g.end; first += stripe {
			tasks = append(tasks, task{i, first})
		}
		work += int64(len(g.members)) * int64(g.end-g.first)
	}
	spread(ctx, len(tasks), int(min(work/int64(len(tasks)+1), math.MaxInt32)), func(i int) {
		g, first := groups[tasks[i].group], tasks[i].first
		out := rows[tasks[i].group].values[first-g.first : min(first+stripe, g.end)-g.first]
		state := stripes.Get().(*[stripe]window.Mean)
		defer stripes.Put(state)
		cells := state[:len(out)]
		clear(cells)
		for _, r := range g.members {
			if from, to := max(first, r.first), min(first+len(out), r.first+len(r.values)); from < to {
				accumulate(op, cells[from-first:], r.values[from-r.first:to-r.first])
			}
		}
		for j := range cells {
			out[j] = conclude(op, &cells[j])
		}
	})
	return rows
}

var stripes = sync.Pool{New: func() any { return new([stripe]window.Mean) }}

// accumulate adds values to the cells of their steps. A Mean has room for the state
// of the other operators too.
func accumulate(op parser.ItemType, cells []window.Mean, values []float64) {
	cells = cells[:len(values)]
	for i, v := range values {
		if window.IsAbsent(v) {
			continue
		}
		switch c := &cells[i]; {
		case c.Count == 0:
			c.Sum = v
		case op == parser.SUM:
			c.Sum, c.Error = kahansum.Inc(v, c.Sum, c.Error)
		case op == parser.AVG:
			c.Add(v)
			continue
		case op == parser.MAX && v > c.Sum, op == parser.MIN && v < c.Sum, math.IsNaN(c.Sum):
			c.Sum = v
		}
		cells[i].Count++
	}
}

func conclude(op parser.ItemType, c *window.Mean) float64 {
	switch {
	case c.Count == 0:
		return window.Absent()
	case op == parser.SUM:
		return c.Sum + c.Error
	case op == parser.AVG:
		return c.Value()
	case op == parser.COUNT:
		return c.Count
	}
	return c.Sum
}
