package workload

import (
	"bytes"
	"cmp"
	"encoding/gob"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

// recording is one series as a file has it.
type recording struct {
	Identity
	points []Point
}

// grid holds recordings step by step, the order in which streams walk them.
type grid struct {
	Names  []Identity
	Times  []int64
	Values []float64
	// Scales holds decimalScale of each series.
	Scales []float64
}

// newGrid lays recordings out. With a period, points of the same period share a step;
// without, a step is a position in the series. Of two points with one time the last
// stays, because engines differ in what they do with the other.
func newGrid(recs []recording, period int64) *grid {
	recs = slices.DeleteFunc(recs, func(r recording) bool { return len(r.points) == 0 })
	for i := range recs {
		points := recs[i].points
		slices.Reverse(points)
		slices.SortStableFunc(points, func(a, b Point) int { return cmp.Compare(a.Time, b.Time) })
		recs[i].points = slices.CompactFunc(points, func(a, b Point) bool { return a.Time == b.Time })
	}
	slices.SortStableFunc(recs, func(a, b recording) int { return cmp.Compare(a.points[0].Time, b.points[0].Time) })

	g := &grid{}
	for i, r := range recs {
		g.Names, g.Scales = append(g.Names, r.Identity), append(g.Scales, decimalScale(r.points))
		step := -1
		for _, p := range r.points {
			step++
			if period > 0 {
				step = max(step, int((p.Time-recs[0].points[0].Time+period/2)/period))
			}
			for len(g.Times) < (step+1)*len(recs) {
				g.Times, g.Values = append(g.Times, absent), append(g.Values, 0)
			}
			g.Times[step*len(recs)+i], g.Values[step*len(recs)+i] = p.Time, p.Value
		}
	}
	return g
}

func (g *grid) set() *Set {
	n := len(g.Names)
	return &Set{
		Series: n, Steps: len(g.Times) / n,
		identity: func(i int, buf []Label) Identity {
			return Identity{g.Names[i].Metric, append(buf, g.Names[i].Labels...)}
		},
		cell: func(i, step int) (int64, float64) { return g.Times[step*n+i], g.Values[step*n+i] },
	}
}

// loadGrid caches because a run starts many processes, and parsing takes longer than
// some of their jobs.
func loadGrid(name, data, cache string) (*grid, error) {
	cached := filepath.Join(cache, name+".gob")
	if cache != "" {
		if b, err := os.ReadFile(cached); err == nil {
			g := &grid{}
			return g, gob.NewDecoder(bytes.NewReader(b)).Decode(g)
		}
	}
	g, err := parse(name, filepath.Join(data, name))
	if err != nil {
		return nil, fmt.Errorf("workload %s: %w", name, err)
	}
	if len(g.Names) == 0 {
		return nil, fmt.Errorf("workload %s: no series in %s", name, filepath.Join(data, name))
	}
	if cache == "" {
		return g, nil
	}
	var b bytes.Buffer
	if err := gob.NewEncoder(&b).Encode(g); err != nil {
		return nil, err
	}
	return g, os.WriteFile(cached, b.Bytes(), 0o644)
}
