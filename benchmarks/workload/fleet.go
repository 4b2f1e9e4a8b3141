package workload

import (
	"math"
	"slices"
	"strings"
)

// fleet repeats a grid under a host label. Each host's times and values are shifted,
// so that no two hosts have a column in common.
func fleet(g *grid, hosts int) *Set {
	n, names := len(g.Names), numbered("host-%03d", hosts)
	// A table, because a division would be most of the cost of a cell.
	type origin struct{ host, source int32 }
	origins := make([]origin, n*hosts)
	for i := range origins {
		origins[i] = origin{int32(i / n), int32(i % n)}
	}
	return &Set{
		Series: n * hosts, Steps: len(g.Times) / n,
		identity: func(i int, buf []Label) Identity {
			id := g.Names[i%n]
			at, _ := slices.BinarySearchFunc(id.Labels, "host", func(l Label, name string) int { return strings.Compare(l.Name, name) })
			return Identity{id.Metric, slices.Insert(append(buf, id.Labels...), at, Label{"host", names[i/n]})}
		},
		cell: func(i, step int) (int64, float64) {
			o := origins[i]
			at := step*n + int(o.source)
			if g.Times[at] == absent {
				return absent, 0
			}
			return g.Times[at] + 31*int64(o.host), shift(g.Values[at], g.Scales[o.source], o.host)
		},
	}
}

// shift moves v by some units of its series' last digit. Plain addition would leave
// rounding noise in the low bits, which measured data does not have.
func shift(v, scale float64, units int32) float64 {
	switch {
	case v-v != 0, v == 0 && scale == 0: // a shifted zero would be subnormal
		return v
	case scale == 0:
		return math.Float64frombits(math.Float64bits(v) + uint64(units))
	}
	return (math.RoundToEven(v*scale) + float64(units)) / scale
}

// decimalScale returns the least power of ten that makes every finite value a whole
// number, or 0 if there is none.
func decimalScale(points []Point) float64 {
	for scale := 1.0; scale <= 1e15; scale *= 10 {
		if !slices.ContainsFunc(points, func(p Point) bool {
			whole := math.RoundToEven(p.Value * scale)
			return p.Value-p.Value == 0 && (math.Abs(whole) > 1e15 || whole/scale != p.Value)
		}) {
			return scale
		}
	}
	return 0
}
