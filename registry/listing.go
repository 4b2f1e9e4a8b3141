package registry

import (
	"maps"
	"math/bits"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

// LabelNames returns the sorted label names, MetricLabel included, of the
// series in within, or of all if that is nil.
func (r *Registry) LabelNames(within *roaring64.Bitmap) ([]string, error) {
	v, err := r.pin()
	if err != nil {
		return nil, err
	}
	defer v.unpin()
	names := map[string]bool{}
	var last []*pair
	v.unsaved.each(within, func(s *Series) {
		if last == nil {
			names[MetricLabel] = true
		}
		for i, p := range s.pairs[1:] {
			if i >= len(last) || last[i].name() != p.name() {
				names[p.name()] = true
			}
		}
		last = s.pairs[1:]
	})
	for _, f := range v.files {
		used, err := f.pairsUsed(within, 0, uint32(f.table.pairs()))
		if err != nil {
			return nil, err
		}
		for i, name := range f.table.names {
			if end := f.table.starts[i+1]; used.next(f.table.starts[i], end) < end {
				names[name] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(names)), nil
}

// LabelValues returns the sorted values of one label among the series in
// within, or among all if that is nil.
func (r *Registry) LabelValues(name string, within *roaring64.Bitmap) ([]string, error) {
	v, err := r.pin()
	if err != nil {
		return nil, err
	}
	defer v.unpin()
	values := v.unsaved.values(name, within)
	for _, f := range v.files {
		lo, hi := f.table.span(name)
		used, err := f.pairsUsed(within, lo, hi)
		if err != nil {
			return nil, err
		}
		c := cursor{table: f.table}
		for pair := used.next(lo, hi); pair < hi; pair = used.next(pair+1, hi) {
			b, err := c.dictFor(pair)
			if err != nil {
				return nil, err
			}
			values = append(values, b.value(pair))
		}
	}
	var sorted []string
	for _, item := range sortStrings(values) {
		if !item.repeat {
			sorted = append(grow(sorted, 1), values[item.index])
		}
	}
	return sorted, nil
}

// values returns a label's values in no order, some perhaps repeated.
func (u *unsaved) values(name string, within *roaring64.Bitmap) (values []string) {
	if within == nil {
		u.index.read(u.snapshot(), []string{name}, func() { values = slices.Clone(u.index.columns[name].values) })
		return values
	}
	seen, last := map[string]bool{"": true}, ""
	u.each(within, func(s *Series) {
		if value := s.value(name); value != last && !seen[value] {
			values = append(values, value)
			seen[value], last = true, value
		}
	})
	return values
}

// pairSet is a set of a table's pairs.
type pairSet struct {
	all   bool
	words []uint64 // nil if empty
}

// next returns the first member in [pair, end), or end.
func (s pairSet) next(pair, end uint32) uint32 {
	if s.all {
		return pair
	}
	for ; s.words != nil && pair < end; pair = pair&^63 + 64 {
		if w := s.words[pair/64] >> (pair % 64); w != 0 {
			return min(pair+uint32(bits.TrailingZeros64(w)), end)
		}
	}
	return end
}

// pairsUsed returns which pairs of [lo, hi) the series in within have.
func (f *file) pairsUsed(within *roaring64.Bitmap, lo, hi uint32) (pairSet, error) {
	if within == nil || lo == hi {
		return pairSet{all: true}, nil
	}
	ids := roaring64.And(within, f.ids.bitmap)
	if n := ids.GetCardinality(); n == 0 || n == uint64(f.table.rows) {
		return pairSet{all: n > 0}, nil
	}
	words, missing := make([]uint64, hi/64+1), hi-lo
	c := cursor{table: f.table}
	for it := ids.Iterator(); it.HasNext() && missing > 0; {
		row, _ := f.ids.rowOf(it.Next())
		cells, _, err := c.row(row)
		if err != nil {
			return pairSet{}, err
		}
		for _, pair := range cells {
			if bit := uint64(1) << (pair % 64); pair >= lo && pair < hi && words[pair/64]&bit == 0 {
				words[pair/64] |= bit
				missing--
			}
		}
	}
	return pairSet{words: words}, nil
}
