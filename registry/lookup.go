package registry

import (
	"math/bits"
	"slices"
)

// lookup finds a table's rows by the hash of their identity. It exists only in
// memory, at under six bytes a series, and only once a series has to be woken.
type lookup struct {
	slots   []uint32 // 0, or row+1 under rowMask and bits of the hash above
	rowMask uint32
}

func newLookup(t *Table) (*lookup, error) {
	c := t.scan()
	hashes := make([]uint64, t.pairs())
	for i, name := range t.names {
		seed := hashName(name)
		err := c.values(t.starts[i], t.starts[i+1], func(pair uint32, value string) error {
			hashes[pair] = hashValue(seed, value)
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	l := &lookup{slots: make([]uint32, t.rows+t.rows/5*2+2), rowMask: 1<<bits.Len(uint(t.rows)) - 1}
	// Hashing a block's rows before placing any lets the cache misses overlap.
	var sums [rowBlockLen]uint64
	for at := range t.rowData.Len() {
		b, err := t.rowData.Scan(at)
		if err != nil {
			return nil, err
		}
		for i := range b.ends {
			sums[i] = 0
			for _, pair := range b.row(i) {
				sums[i] += hashes[pair]
			}
		}
		for i, hash := range sums[:len(b.ends)] {
			l.place(uint32(at*rowBlockLen+i), hash)
		}
	}
	return l, nil
}

func (l *lookup) place(row uint32, hash uint64) {
	i := l.home(hash)
	for l.slots[i] != 0 {
		i = l.after(i)
	}
	l.slots[i] = uint32(hash)&^l.rowMask | (row + 1)
}

func (l *lookup) home(hash uint64) int { return int(hash >> 32 * uint64(len(l.slots)) >> 32) }

func (l *lookup) after(i int) int {
	if i+1 == len(l.slots) {
		return 0
	}
	return i + 1
}

// candidates appends the rows that may have this hash.
func (l *lookup) candidates(rows []uint32, hash uint64) []uint32 {
	for i := l.home(hash); l.slots[i] != 0; i = l.after(i) {
		if (l.slots[i]^uint32(hash))&^l.rowMask == 0 {
			rows = append(rows, l.slots[i]&l.rowMask-1)
		}
	}
	return rows
}

func (f *file) loadLookup() (*lookup, error) {
	if l := f.lookup.Load(); l != nil {
		return l, nil
	}
	f.lookupMu.Lock()
	defer f.lookupMu.Unlock()
	if l := f.lookup.Load(); l != nil {
		return l, nil
	}
	l, err := newLookup(f.table)
	f.lookup.Store(l)
	return l, err
}

// storedFinder finds saved series by identity, for one goroutine.
type storedFinder struct {
	cursors cursors
	rows    []uint32
	labels  Labels
}

// find returns the ID and type of the saved series id. A rebuilt registry can
// know one identity under several IDs; the newest wins.
func (x *storedFinder) find(v *view, hash uint64, id Identity) (best Entry, ok bool, err error) {
	for i, f := range v.files {
		l, err := f.loadLookup()
		if err != nil {
			return Entry{}, false, err
		}
		x.rows = l.candidates(x.rows[:0], hash)
		for _, row := range x.rows {
			var e Entry
			x.labels = slices.Grow(x.labels[:0], len(id.Labels))
			if err := x.cursors.of(v, i).entry(&e, row, x.labels); err != nil {
				return Entry{}, false, err
			}
			if e.Metric == id.Metric && slices.Equal(e.Labels, id.Labels) && f.ids.idOf(row) > best.ID {
				best = Entry{ID: f.ids.idOf(row), Type: e.Type}
			}
		}
	}
	return best, best.ID != 0, nil
}
