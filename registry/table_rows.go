package registry

import (
	"encoding/binary"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
)

// rowBlockLen is the number of rows in every row block but the last.
const rowBlockLen = 512

// rowBlock holds rows as ascending lists of pairs, the metric first.
type rowBlock struct {
	types []uint8
	ends  []uint32
	cells []uint32
}

func (b *rowBlock) row(i int) []uint32 {
	if i == 0 {
		return b.cells[:b.ends[0]]
	}
	return b.cells[b.ends[i-1]:b.ends[i]]
}

func (b *rowBlock) add(typ uint8, cells []uint32) {
	b.cells = append(b.cells, cells...)
	b.types, b.ends = append(b.types, typ), append(b.ends, uint32(len(b.cells)))
}

// rowEncoder codes a block as one column for each label name: neighbouring
// series mostly repeat a value or take the next, whatever else they differ in.
type rowEncoder struct {
	*schema
	columns []rowColumn
	used    []uint32 // names in order of first use
	shape   []uint32
	shapes  []byte
	out     []byte
}

type rowColumn struct {
	number uint64 // position in used
	last   uint32
	data   []byte
}

func writeRows(w *blockfile.Writer, s *schema, rows *rowBlock) {
	e := rowEncoder{schema: s, columns: make([]rowColumn, len(s.names))}
	for i, typ := range rows.types {
		e.add(typ, rows.row(i), i%rowBlockLen == 0 || typ != rows.types[i-1])
		if (i+1)%rowBlockLen == 0 || i+1 == len(rows.types) {
			w.AddBlock(sectionRows, nil, e.finish())
		}
	}
}

func (e *rowEncoder) add(typ uint8, cells []uint32, reshape bool) {
	reshape = reshape || len(cells) != len(e.shape)
	e.shape = slices.Grow(e.shape[:0], len(cells))[:len(cells)]
	for i, pair := range cells {
		name := e.shape[i]
		if pair < e.starts[name] || pair >= e.starts[name+1] {
			name, reshape = uint32(e.nameOf(pair)), true
			e.shape[i] = name
		}
		c := &e.columns[name]
		if len(c.data) == 0 {
			c.number, c.last = uint64(len(e.used)), e.starts[name]
			e.used = append(e.used, name)
		}
		c.data, c.last = binary.AppendVarint(c.data, int64(pair)-int64(c.last)), pair
	}
	if !reshape {
		e.shapes = append(e.shapes, 0)
		return
	}
	e.shapes = append(binary.AppendUvarint(e.shapes, uint64(len(cells))), typ)
	for _, name := range e.shape[1:] {
		e.shapes = binary.AppendUvarint(e.shapes, e.columns[name].number)
	}
}

func (e *rowEncoder) finish() []byte {
	e.out = binary.AppendUvarint(e.out[:0], uint64(len(e.used)))
	for _, name := range e.used {
		c := &e.columns[name]
		e.out = binio.AppendBytes(binary.AppendUvarint(e.out, uint64(name)), c.data)
		c.data = c.data[:0]
	}
	e.out = append(e.out, e.shapes...)
	e.used, e.shapes = e.used[:0], e.shapes[:0]
	return e.out
}

// columnReader yields the pairs, all in [lo, hi), of one column.
type columnReader struct {
	data         []byte
	lo, hi, last int64
}

func (c *columnReader) next() (uint32, bool) {
	delta, n := binary.Varint(c.data)
	c.last += delta
	if n <= 0 || c.last < c.lo || c.last >= c.hi {
		return 0, false
	}
	c.data = c.data[n:]
	return uint32(c.last), true
}

func (t *Table) decodeRows(block int, data []byte) (*rowBlock, int, error) {
	d := binio.NewDecoder(data)
	var columns []columnReader
	size := 0
	for n := d.Count(3); n > 0 && d.Err() == nil; n-- {
		name := below(&d, uint64(len(t.names)), "a column's name")
		lo := int64(t.starts[name])
		c := columnReader{data: d.Bytes(), lo: lo, hi: int64(t.starts[name+1]), last: lo}
		for _, b := range c.data {
			size += int(^b >> 7) // the last byte of each varint
		}
		columns = append(columns, c)
	}
	if len(columns) == 0 || columns[0].lo != 0 {
		d.Fail("a row block does not start with the metric column")
		return nil, 0, d.Err()
	}
	n := min(rowBlockLen, t.rows-block*rowBlockLen)
	b := &rowBlock{types: make([]uint8, n), ends: make([]uint32, n), cells: make([]uint32, 0, size)}
	var shape []*columnReader
	var typ uint8
	for i := 0; i < n && d.Err() == nil; i++ {
		if width := below(&d, maxLabels+2, "a row's width"); width > 0 {
			typ, shape = d.Byte(), readShape(&d, columns, int(width), shape)
		} else if i == 0 {
			d.Fail("the first row of a block has no shape")
		}
		for _, c := range shape {
			pair, ok := c.next()
			if !ok {
				d.Fail("row %d has a label outside the dictionary", block*rowBlockLen+i)
				break
			}
			b.cells = append(b.cells, pair)
		}
		b.types[i], b.ends[i] = typ, uint32(len(b.cells))
	}
	if len(b.cells) != size {
		d.Fail("a row block holds %d labels and uses %d", size, len(b.cells))
	}
	return b, 5*n + 4*size, d.Finish()
}

func readShape(d *binio.Decoder, columns []columnReader, width int, shape []*columnReader) []*columnReader {
	shape = append(shape[:0], &columns[0])
	for i := 1; i < width; i++ {
		c := &columns[below(d, uint64(len(columns)), "a column number")]
		if c.lo <= shape[i-1].lo {
			d.Fail("a row's labels are out of order")
			break
		}
		shape = append(shape, c)
	}
	return shape
}
