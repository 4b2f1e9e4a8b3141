package registry

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2"
)

// maxColumns bounds what queries for made-up label names can leave behind.
const maxColumns = 1024

// memoryIndex is the inverted index of the unsaved series. Queries bring it up
// to date, and only for the labels they name: creating a series costs nothing
// here, and most series are saved before anyone asks for them.
type memoryIndex struct {
	mu      sync.RWMutex
	series  []*Series
	columns map[string]*memoryColumn
	bytes   atomic.Int64
}

// memoryColumn holds the posting lists of one label over the first rows series.
type memoryColumn struct {
	rows    int
	byValue map[string]int
	values  []string
	blocks  []*dictBlock // copies of the values, as far as they fill a block
	lists   []rowSet
	slab    []uint32 // room for the first row of new lists
}

// read runs fn while the index covers at least list for these names.
func (ix *memoryIndex) read(list []*Series, names []string, fn func()) {
	stale := func(name string) bool {
		c := ix.columns[name]
		return c == nil || c.rows < len(ix.series)
	}
	ix.mu.RLock()
	if len(ix.series) >= len(list) && !slices.ContainsFunc(names, stale) {
		defer ix.mu.RUnlock()
		fn()
		return
	}
	ix.mu.RUnlock()
	ix.mu.Lock()
	defer ix.mu.Unlock()
	ix.update(list, names)
	fn()
}

func (ix *memoryIndex) update(list []*Series, names []string) {
	if len(list) > len(ix.series) {
		ix.series = list
	}
	if ix.columns == nil {
		ix.columns = map[string]*memoryColumn{}
	} else if len(ix.columns) > maxColumns {
		maps.DeleteFunc(ix.columns, func(_ string, c *memoryColumn) bool { return len(c.values) == 0 })
	}
	for _, name := range names {
		c := ix.columns[name]
		if c == nil {
			c = &memoryColumn{byValue: map[string]int{}}
			ix.columns[strings.Clone(name)] = c
		}
		ix.bytes.Add(c.extend(ix.series, name))
	}
}

// extend indexes the new series and returns about how many bytes that took.
func (c *memoryColumn) extend(series []*Series, name string) (heapBytes int64) {
	const valueBytes, rowBytes = 96, 4
	at := -1
	for ; c.rows < len(series); c.rows++ {
		value := series[c.rows].value(name)
		if value == "" {
			continue
		}
		if at < 0 || c.values[at] != value {
			var known bool
			if at, known = c.byValue[value]; !known {
				at = c.addValue(value)
				heapBytes += valueBytes + int64(len(value))
			}
		}
		heapBytes += rowBytes
		if s := &c.lists[at]; s.bits != nil {
			s.bits.Add(uint32(c.rows))
		} else if s.list = append(s.list, uint32(c.rows)); isLong(len(s.list), len(series)) {
			*s = rowSet{bits: roaring.BitmapOf(s.list...)}
		}
	}
	return heapBytes
}

func (c *memoryColumn) addValue(value string) int {
	if len(c.slab) == 0 {
		c.slab = make([]uint32, min(1+len(c.values), 1024))
	}
	c.byValue[value] = len(c.values)
	c.values, c.lists = append(grow(c.values, 1), value), append(grow(c.lists, 1), rowSet{list: c.slab[:0:1]})
	c.slab = c.slab[1:]
	if len(c.values)%dictBlockLen == 0 {
		c.blocks = append(c.blocks, joinValues(c.values[len(c.values)-dictBlockLen:]))
	}
	return len(c.values) - 1
}

func (ix *memoryIndex) estimateCost(t *term) (values, visits int, err error) {
	values = len(ix.columns[t.name].values)
	if t.listed() {
		return values, min(values, len(t.literals)), nil
	}
	return values, values, nil
}

func (ix *memoryIndex) collect(t *term, u *union) error {
	c := ix.columns[t.name]
	if t.listed() {
		for _, value := range t.literals {
			if at, ok := c.byValue[value]; ok {
				u.add(c.lists[at])
			}
		}
		return nil
	}
	var picked []uint32
	for i, b := range c.blocks {
		picked = b.picked(picked[:0], t, uint32(i*dictBlockLen), uint32((i+1)*dictBlockLen))
		for _, at := range picked {
			u.add(c.lists[at])
		}
	}
	for at := len(c.blocks) * dictBlockLen; at < len(c.values); at++ {
		if t.picks(c.values[at]) {
			u.add(c.lists[at])
		}
	}
	return nil
}

func (ix *memoryIndex) filter(t *term, rows []uint32) ([]uint32, error) {
	var out []uint32
	for _, row := range rows {
		if t.accepts(ix.series[row].value(t.name)) {
			out = append(out, row)
		}
	}
	return out, nil
}
