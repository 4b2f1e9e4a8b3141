package csv

import (
	"errors"
	"hash/maphash"
	"slices"

	"github.com/tsink/tsink-go/tsink"
)

// These bound the memory of the passes that look at a file series by series.
const (
	keyRows       = 1 << 16
	keyCandidates = 8
	typedSeries   = 1 << 18
)

var errEnough = errors.New("enough rows were seen")

// keys returns the columns that tell the series of one value column apart.
func (l *Layout) keys() []int {
	metrics := l.with(Metric)
	// A measurement comes before its field, wherever their columns are.
	if len(metrics) > 1 && l.Columns[metrics[0]].Header == "_field" {
		slices.Reverse(metrics)
	}
	return append(metrics, l.with(Label)...)
}

func (l *Layout) hash(cells []string, columns []int) (h uint64) {
	for _, i := range columns {
		h = h*31 + maphash.String(l.seed, cell(cells, i))
	}
	return h
}

// findNumberedKeys makes labels of whole numbers such as those of stores or
// sensors. They show in that many rows would overwrite each other without them,
// and with them the rows fill a grid of series and times.
func (l *Layout) findNumberedKeys(s *evidence, given map[int]Role) error {
	values := l.with(Value)
	candidates := slices.DeleteFunc(slices.Clone(values), func(i int) bool {
		_, isGiven := given[i]
		return isGiven || s.tallies[i].fractions || s.tallies[i].numbers == 0 || namesValue(l.Columns[i].Header)
	})
	if candidates = candidates[:min(len(candidates), keyCandidates)]; len(candidates) == 0 || len(values) < 2 || !s.timesRepeat() {
		return nil
	}
	var times, series []uint64
	cells, keys := make([][]uint64, len(candidates)), l.keys()
	err := l.each(func(r record) error {
		if r.err != nil {
			return nil
		}
		times, series = append(times, maphash.String(l.seed, l.clock.text(r.cells))), append(series, l.hash(r.cells, keys))
		for n, i := range candidates {
			cells[n] = append(cells[n], maphash.String(l.seed, cell(r.cells, i)))
		}
		if len(times) == keyRows {
			return errEnough
		}
		return nil
	})
	rows := len(times)
	clashes := rows - countDistinct(mix(series, times))
	if err != nil && !errors.Is(err, errEnough) {
		return err
	} else if clashes*4 < rows {
		return nil
	}
	var chosen []int
	moments := int64(countDistinct(times))
	for n := 0; n < len(candidates) && clashes*100 > rows && len(chosen) < len(values)-1; n++ {
		finer := mix(series, cells[n])
		count, left := countDistinct(finer), rows-countDistinct(mix(finer, times))
		if left < clashes && 2*count <= rows && int64(count)*moments <= 4*int64(rows) {
			series, clashes, chosen = finer, left, append(chosen, candidates[n])
		}
	}
	if clashes*100 > rows {
		return nil
	}
	for _, i := range chosen {
		l.Columns[i] = Column{Header: l.Columns[i].Header, Role: Label, Note: "tells rows of one time apart"}
	}
	return nil
}

func mix(a, b []uint64) []uint64 {
	mixed := make([]uint64, len(a))
	for i := range a {
		mixed[i] = a[i]*0x9e3779b97f4a7c15 + b[i]
	}
	return mixed
}

func countDistinct(hashes []uint64) int {
	return len(slices.Compact(slices.Sorted(slices.Values(hashes))))
}

// typeBySeries lets each series have its own type where one column holds the
// values of all, as with the temperatures and the switches of a house.
func (l *Layout) typeBySeries(s *evidence) error {
	keys := l.keys()
	i := slices.IndexFunc(l.Columns, func(c Column) bool { return c.Role == Value && namesValue(c.Header) })
	if i < 0 || len(keys) == 0 {
		return nil
	}
	all := &s.tallies[i]
	if all.most() == all.cells() {
		return nil
	}
	counts := map[uint64]*kindCounts{}
	err := l.each(func(r record) error {
		if c := cell(r.cells, i); r.err == nil && !l.missing(c) {
			key := l.hash(r.cells, keys)
			if counts[key] == nil && len(counts) < typedSeries {
				counts[key] = new(kindCounts)
			}
			if counts[key] != nil {
				counts[key].add(c)
			}
		}
		return nil
	})
	c := &l.Columns[i]
	for key, n := range counts {
		if kind := all.kindOf(*n); kind != c.Kind {
			if c.kinds == nil {
				c.kinds, c.Note = map[uint64]tsink.Kind{}, "of another type in some series"
			}
			c.kinds[key] = kind
		}
	}
	return err
}
