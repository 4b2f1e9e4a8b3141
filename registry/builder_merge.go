package registry

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

// addTables adds each series of the tables once, leaving out the IDs in skip.
// It reads one table at a time, and none that has nothing new.
func (b *TableBuilder) addTables(tables []*Table, skip *roaring64.Bitmap) error {
	done := roaring64.New()
	if skip != nil {
		done.Or(skip)
	}
	for _, t := range tables {
		ids, err := t.idSet()
		if err != nil {
			return err
		}
		wanted := roaring64.AndNot(ids.bitmap, done)
		if err := b.addRows(t, ids, wanted); err != nil {
			return err
		}
		done.Or(wanted)
	}
	return nil
}

// addRows copies rows by their pair numbers, looking at each value only once.
func (b *TableBuilder) addRows(t *Table, ids *idSet, wanted *roaring64.Bitmap) error {
	if wanted.IsEmpty() {
		return nil
	}
	c := t.scan()
	drafts := make([]uint32, t.pairs()) // plus one
	columns := []*builderColumn{&b.metric}
	for _, name := range t.names[1:] {
		columns = append(columns, b.column(name))
	}
	for it := wanted.Iterator(); it.HasNext(); {
		id := it.Next()
		row, _ := ids.rowOf(id)
		cells, typ, err := c.row(row)
		if err != nil {
			return err
		}
		b.rows.cells = grow(b.rows.cells, len(cells))
		for _, pair := range cells {
			if drafts[pair] == 0 {
				block, err := c.dictFor(pair)
				if err != nil {
					return err
				}
				drafts[pair] = 1 + b.draft(columns[t.nameOf(pair)], block.value(pair))
			}
			b.rows.cells = append(b.rows.cells, drafts[pair]-1)
		}
		b.endRow(id, typ)
	}
	return nil
}

// reserve makes room for series.
func (b *TableBuilder) reserve(series []*Series) {
	cells := 0
	for _, s := range series {
		cells += len(s.pairs)
	}
	b.rows.cells = slices.Grow(b.rows.cells, cells)
	b.rows.ends = slices.Grow(b.rows.ends, len(series))
	b.ids = slices.Grow(b.ids, len(series))
}
