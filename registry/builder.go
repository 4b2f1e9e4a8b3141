package registry

import (
	"slices"
	"strings"

	"github.com/tsink/tsink-go/binio/blockfile"
)

// maxRemembered bounds the values of one label that a builder looks up. Past
// it the map would outgrow the CPU's cache, and sorting finds repeats anyway.
const maxRemembered = 16 << 10

// TableBuilder collects series and writes them as a Table. The zero value is
// ready to use.
type TableBuilder struct {
	ids    []uint64
	rows   rowBlock // cells are draft numbers until Write
	drafts uint32
	metric builderColumn
	byName map[string]*builderColumn
	shape  []*builderColumn // of the previous row

	storePostings bool // even if they could be derived
}

// builderColumn holds the values of one label, in order of arrival.
type builderColumn struct {
	name   string
	values []string
	drafts []uint32
	known  map[string]uint32

	last      string
	lastDraft uint32
}

// Add appends a series. Its identity must be canonical and its ID below the
// largest uint64. Ascending IDs are fastest; of two series with the same ID
// the first is kept. Add retains e's strings but not the Labels slice.
func (b *TableBuilder) Add(e Entry) {
	cells := append(grow(b.rows.cells, 1+len(e.Labels)), b.draft(&b.metric, e.Metric))
	for i, l := range e.Labels {
		if i == len(b.shape) {
			b.shape = append(b.shape, b.column(l.Name))
		} else if b.shape[i].name != l.Name {
			b.shape[i] = b.column(l.Name)
		}
		cells = append(cells, b.draft(b.shape[i], l.Value))
	}
	b.rows.cells = cells
	b.endRow(e.ID, e.Type)
}

// Expect makes room for that many more series like those added so far, which spares a large
// table the garbage of growing.
func (b *TableBuilder) Expect(series int) {
	if rows := len(b.ids); rows > 0 && series > 0 {
		b.rows.cells = slices.Grow(b.rows.cells, int(int64(len(b.rows.cells))*int64(series)/int64(rows)))
		b.ids, b.rows.ends, b.rows.types = slices.Grow(b.ids, series), slices.Grow(b.rows.ends, series), slices.Grow(b.rows.types, series)
	}
}

func (b *TableBuilder) endRow(id uint64, typ uint8) {
	b.ids = append(grow(b.ids, 1), id)
	b.rows.ends = append(grow(b.rows.ends, 1), uint32(len(b.rows.cells)))
	b.rows.types = append(grow(b.rows.types, 1), typ)
}

// grow makes room for n more elements by doubling. Left to append, a large
// slice grows by quarters and leaves four times its size in garbage.
func grow[T any](s []T, n int) []T {
	if cap(s)-len(s) >= n {
		return s
	}
	return append(make([]T, 0, 2*len(s)+n), s...)
}

func (b *TableBuilder) column(name string) *builderColumn {
	c := b.byName[name]
	if c == nil {
		if b.byName == nil {
			b.byName = map[string]*builderColumn{}
		}
		c = &builderColumn{name: name}
		b.byName[name] = c
	}
	return c
}

func (b *TableBuilder) draft(c *builderColumn, value string) uint32 {
	if c.known == nil {
		c.known = map[string]uint32{}
	} else if value == c.last {
		return c.lastDraft
	}
	draft, ok := c.known[value]
	if !ok {
		draft = b.drafts
		b.drafts++
		c.values, c.drafts = append(grow(c.values, 1), value), append(grow(c.drafts, 1), draft)
		if len(c.known) < maxRemembered {
			c.known[value] = draft
		}
	}
	c.last, c.lastDraft = value, draft
	return draft
}

// Write adds the table's blocks to the two writers, which may be the same, and
// empties the builder. It uses sections 0 to 4. The caller calls Finish, which
// reports any error.
func (b *TableBuilder) Write(series, postings *blockfile.Writer) {
	used := b.sortRows()
	s, values := b.number(used)
	if len(b.rows.cells) <= maxDerivedCells && !b.storePostings {
		s.flags |= flagDerived
	}
	series.AddBlock(sectionSchema, nil, s.encode())
	series.AddBlock(sectionIDs, nil, encodeIDs(b.ids))
	writeDict(series, values)
	writeRows(series, s, &b.rows)
	if s.flags&flagDerived != 0 {
		postings.AddBlock(sectionPostings, pairKey(0), appendUvarints(nil, uint64(s.rows)))
	} else {
		writePostings(postings, invert(s.pairs(), &b.rows))
	}
	*b = TableBuilder{}
}

// sortRows orders the rows by ID and drops repeated IDs. It returns which
// drafts are still in use, or nil for all.
func (b *TableBuilder) sortRows() (used []bool) {
	ascending := true
	for i := 1; i < len(b.ids) && ascending; i++ {
		ascending = b.ids[i-1] < b.ids[i]
	}
	if ascending {
		return nil
	}
	order := make([]sortItem, len(b.ids))
	for i, id := range b.ids {
		order[i] = sortItem{key: id, index: uint32(i)}
	}
	radixSort(order, make([]sortItem, len(order)))
	order = slices.CompactFunc(order, func(x, y sortItem) bool { return x.key == y.key })
	rows := rowBlock{cells: make([]uint32, 0, len(b.rows.cells))}
	b.ids = b.ids[:0]
	for _, item := range order {
		b.ids = append(b.ids, item.key)
		rows.add(b.rows.types[item.index], b.rows.row(int(item.index)))
	}
	b.rows = rows
	used = make([]bool, b.drafts)
	for _, draft := range rows.cells {
		used[draft] = true
	}
	return used
}

// number sorts the dictionary and turns the rows' drafts into pair numbers.
func (b *TableBuilder) number(used []bool) (*schema, []string) {
	b.metric.name = MetricLabel
	columns := []*builderColumn{&b.metric}
	for _, c := range b.byName {
		columns = append(columns, c)
	}
	slices.SortFunc(columns[1:], func(x, y *builderColumn) int { return strings.Compare(x.name, y.name) })

	s := &schema{rows: len(b.ids), starts: []uint32{0}}
	values := make([]string, 0, b.drafts)
	pairOf := make([]uint32, b.drafts)
	for i, c := range columns {
		start := len(values)
		numbered := false // the current value
		for _, item := range sortStrings(c.values) {
			draft := c.drafts[item.index]
			numbered = numbered && item.repeat
			if used != nil && !used[draft] {
				continue
			}
			if !numbered {
				values, numbered = append(values, c.values[item.index]), true
			}
			pairOf[draft] = uint32(len(values) - 1)
		}
		if i == 0 || len(values) > start {
			s.names, s.starts = append(s.names, c.name), append(s.starts, uint32(len(values)))
		}
	}
	for i, draft := range b.rows.cells {
		b.rows.cells[i] = pairOf[draft]
	}
	return s, values
}
