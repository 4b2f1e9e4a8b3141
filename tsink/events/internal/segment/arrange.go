package segment

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

// Run is the rows [From, To) of a zone.
type Run struct {
	Zone     *column.Zone
	From, To int
}

// Cut divides the events of zones from a time on among segments of up to size events.
func Cut(zones []*column.Zone, since int64, size int) (segments [][]Run) {
	room := 0
	for _, z := range zones {
		for i, t := range z.Columns[column.Time].Nums {
			if int64(t) < since {
				continue
			} else if room == 0 {
				segments, room = append(segments, nil), size
			}
			runs := &segments[len(segments)-1]
			if n := len(*runs); n == 0 || (*runs)[n-1].Zone != z || (*runs)[n-1].To != i {
				*runs = append(*runs, Run{z, i, i})
			}
			(*runs)[len(*runs)-1].To++
			room--
		}
	}
	return segments
}

// wholeColumn is a column of all the runs in one piece, with each text once. Reading the
// runs in order and then picking from this misses the cache far less than picking from them.
type wholeColumn struct {
	column.Vector
	codes   map[string]uint64
	mapping []uint64 // for each text of a run, its code plus one
}

func (w *wholeColumn) forgetTexts() {
	clear(w.Dict)
	clear(w.codes)
	w.Dict = w.Dict[:0]
}

func (w *wholeColumn) fill(kind column.Kind, c int, runs []Run) {
	w.forgetTexts()
	w.Kind, w.Nums, w.Nulls = kind, w.Nums[:0], nil
	var mapped *column.Vector
	for _, r := range runs {
		v := r.Zone.Column(c)
		if v != nil && v.Nulls == nil && w.Nulls == nil && kind != column.Text {
			w.Nums = append(w.Nums, v.Nums[r.From:r.To]...)
			continue
		} else if v != nil && v != mapped {
			mapped, w.mapping = v, append(w.mapping[:0], make([]uint64, len(v.Dict))...)
		}
		for i := r.From; i < r.To; i++ {
			switch {
			case v == nil || v.Null(i):
				w.AddNull()
			case kind != column.Text:
				w.Add(v.Nums[i])
			default:
				n := v.Nums[i]
				if w.mapping[n] == 0 {
					w.mapping[n] = w.code(v.Dict[n]) + 1
				}
				w.Add(w.mapping[n] - 1)
			}
		}
	}
}

func (w *wholeColumn) code(s string) uint64 {
	code, ok := w.codes[s]
	if !ok {
		if w.codes == nil {
			w.codes = map[string]uint64{}
		}
		code = uint64(len(w.Dict))
		w.codes[s], w.Dict = code, append(w.Dict, s)
	}
	return code
}

// arrange loads the built-in columns, decides the order of the rows, and returns what
// each zone then spans.
func (w *writer) arrange(l Layout, runs []Run) (zones []column.Bounds) {
	for c := range w.builtIn {
		w.builtIn[c].fill(l.Kinds[c], c, runs)
	}
	times, ids := w.builtIn[column.Time].Nums, w.builtIn[column.ID].Nums
	w.order = slices.Grow(w.order[:0], len(times))[:len(times)]
	if l.ByContext {
		w.cluster()
	}
	for i := 0; !l.ByContext && i < len(times); i++ {
		w.order[i] = int32(i)
	}
	for rows := range slices.Chunk(w.order, l.ZoneRows) {
		var b column.Bounds
		for _, r := range rows {
			b.Add(int64(times[r]), ids[r])
		}
		zones = append(zones, b)
	}
	return zones
}

// cluster orders the rows by context, time and arrival, which puts the events of one
// context into one zone or a few neighbours.
func (w *writer) cluster() {
	times, ids, contexts := w.builtIn[column.Time].Nums, w.builtIn[column.ID].Nums, &w.builtIn[column.Context]
	byName := make([]int, len(contexts.Dict))
	for i := range byName {
		byName[i] = i
	}
	slices.SortFunc(byName, func(a, b int) int { return strings.Compare(contexts.Dict[a], contexts.Dict[b]) })

	next := make([]int, len(byName)) // each context's size, and then where its next row goes
	for _, c := range contexts.Nums {
		next[c]++
	}
	start := 0
	for _, c := range byName {
		next[c], start = start, start+next[c]
	}
	for row, c := range contexts.Nums {
		w.order[next[c]] = int32(row)
		next[c]++
	}
	start = 0
	for _, c := range byName {
		slices.SortFunc(w.order[start:next[c]], func(a, b int32) int {
			if times[a] != times[b] {
				return cmp.Compare(int64(times[a]), int64(times[b]))
			}
			return cmp.Compare(ids[a], ids[b])
		})
		start = next[c]
	}
}
