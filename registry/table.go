package registry

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
)

// The layout is drawn in docs/format/series.md.
const (
	tableVersion = 1

	sectionSchema   = 0
	sectionIDs      = 1
	sectionDict     = 2
	sectionRows     = 3
	sectionPostings = 4
	sectionHeader   = 5 // registry files only

	// flagDerived marks a table whose posting lists are computed from its rows.
	flagDerived = 1
)

var errNoPostings = errors.New("the table was opened without its postings")

// Table is an immutable index of series, read block by block as needed. It is
// safe for concurrent use for as long as its files stay open.
//
// Inside, a series is a row, numbered in order of ID, and a label is a pair,
// numbered in order of name and value with the metric first.
type Table struct {
	schema
	file     *blockfile.File
	idBlocks *blockfile.Section[idSet]
	dict     *blockfile.Section[dictBlock]
	rowData  *blockfile.Section[rowBlock]
	lists    *blockfile.File
	postings *blockfile.Section[postingBlock] // nil without lists
	ids      atomic.Pointer[idSet]
}

type schema struct {
	flags  uint64
	rows   int
	names  []string // MetricLabel, then the others in order
	starts []uint32 // the first pair of each name, then the number of pairs
}

// OpenTable opens what a TableBuilder wrote. The two files may be the same.
// If postings is nil, only IDs and Each work.
func OpenTable(series, postings *blockfile.File) (*Table, error) {
	s, err := onlyBlock(series, sectionSchema, decodeSchema)
	if err != nil {
		return nil, err
	}
	t := &Table{schema: *s, file: series, lists: postings}
	if t.idBlocks, err = blockfile.NewSection(series, sectionIDs, t.decodeIDs); err != nil {
		return nil, err
	}
	if t.dict, err = blockfile.NewSection(series, sectionDict, t.decodeDict); err != nil {
		return nil, err
	}
	if t.rowData, err = blockfile.NewSection(series, sectionRows, t.decodeRows); err != nil {
		return nil, err
	}
	if t.idBlocks.Len() != 1 || t.dict.Len() != blocksFor(t.pairs(), dictBlockLen) || t.rowData.Len() != blocksFor(t.rows, rowBlockLen) {
		return nil, series.Corrupt(0, "the series table's blocks do not hold %d series and %d labels", t.rows, t.pairs())
	}
	if postings != nil {
		if t.postings, err = blockfile.NewSection(postings, sectionPostings, t.decodePostings); err != nil {
			return nil, err
		}
	}
	return t, nil
}

func blocksFor(n, each int) int { return int((int64(n) + int64(each) - 1) / int64(each)) }

// onlyBlock decodes a section that has exactly one block.
func onlyBlock[T any](f *blockfile.File, section int, decode func([]byte) (*T, error)) (*T, error) {
	s, err := blockfile.NewSection(f, section, func(_ int, data []byte) (*T, int, error) {
		v, err := decode(data)
		return v, 0, err
	})
	if err != nil {
		return nil, err
	}
	if s.Len() != 1 {
		return nil, f.Corrupt(0, "section %d has %d blocks instead of one", section, s.Len())
	}
	return s.Scan(0)
}

func (s *schema) encode() []byte {
	b := appendUvarints(nil, tableVersion, s.flags, uint64(s.rows), uint64(len(s.names)))
	for i, name := range s.names {
		if i > 0 {
			b = binio.AppendString(b, name)
		}
		b = binary.AppendUvarint(b, uint64(s.starts[i+1]-s.starts[i]))
	}
	return b
}

func appendUvarints(b []byte, values ...uint64) []byte {
	for _, v := range values {
		b = binary.AppendUvarint(b, v)
	}
	return b
}

// below reads a uvarint that must be less than limit, and gives 0 if it is not.
func below(d *binio.Decoder, limit uint64, what string) uint64 {
	v := d.Uvarint()
	if v >= limit {
		d.Fail("%s is %d, must be below %d", what, v, limit)
		return 0
	}
	return v
}

func decodeSchema(data []byte) (*schema, error) {
	d := binio.NewDecoder(data)
	version, flags := d.Uvarint(), d.Uvarint()
	if version > tableVersion || flags&^flagDerived != 0 {
		return nil, fmt.Errorf("series table of version %d with flags %#x: %w", version, flags, binio.ErrVersion)
	}
	s := &schema{flags: flags, rows: int(below(&d, math.MaxInt32, "the series count")), starts: []uint32{0}}
	n := d.Count(1)
	if n == 0 {
		d.Fail("the table has no metric column")
	}
	for i := 0; i < n && d.Err() == nil; i++ {
		name := MetricLabel
		if i > 0 {
			name = d.Text()
			if (Label{Name: name}).flaw() != "" || i > 1 && name <= s.names[i-1] {
				d.Fail("label name %.80q is invalid or out of order", name)
			}
		}
		values := below(&d, min(uint64(s.rows)+1, uint64(math.MaxInt32-s.starts[i])), "a label's value count")
		if values == 0 && (i > 0 || s.rows > 0) {
			d.Fail("label %.80q has no values", name)
		}
		s.names, s.starts = append(s.names, name), append(s.starts, s.starts[i]+uint32(values))
	}
	return s, d.Finish()
}

func (s *schema) pairs() int { return int(s.starts[len(s.names)]) }

// span returns the pairs [lo, hi) that have the given name.
func (s *schema) span(name string) (lo, hi uint32) {
	if name == MetricLabel {
		return 0, s.starts[1]
	}
	if i, ok := slices.BinarySearch(s.names[1:], name); ok {
		return s.starts[i+1], s.starts[i+2]
	}
	return 0, 0
}

func (s *schema) nameOf(pair uint32) int {
	next, _ := slices.BinarySearch(s.starts, pair+1)
	return next - 1
}

// nameAfter is nameOf for a row's next pair, given the name of the one before.
func (s *schema) nameAfter(name int, pair uint32) int {
	if pair < s.starts[name+2] {
		return name + 1
	}
	return s.nameOf(pair)
}

// idSet loads the IDs once and keeps them, since nearly every read needs them.
func (t *Table) idSet() (*idSet, error) {
	if s := t.ids.Load(); s != nil {
		return s, nil
	}
	s, err := t.idBlocks.Scan(0)
	if err != nil {
		return nil, err
	}
	t.ids.Store(s)
	return s, nil
}

// IDs returns the IDs of all series. The set is shared and must not be modified.
func (t *Table) IDs() (*roaring64.Bitmap, error) {
	s, err := t.idSet()
	if err != nil {
		return nil, err
	}
	return s.bitmap, nil
}

// Select returns the IDs of the series that s matches. The caller owns the set.
func (t *Table) Select(s *Selector) (*roaring64.Bitmap, error) {
	if t.postings == nil {
		return nil, errNoPostings
	}
	ids, err := t.idSet()
	if err != nil {
		return nil, err
	}
	if s.all() {
		return ids.bitmap.Clone(), nil
	}
	rows, err := selectRows(&cursor{table: t}, t.rows, s)
	if err != nil {
		return nil, err
	}
	return ids.idsOf(rows), nil
}

// Each calls fn with every series in order of ID, until fn returns an error.
// It adds nothing to the cache. The Labels slice is reused between calls; the
// strings may be kept.
func (t *Table) Each(fn func(Entry) error) error {
	ids, err := t.idSet()
	if err != nil {
		return err
	}
	c := t.scan()
	var buf Labels
	for run, first := range ids.firstID {
		for row := ids.firstRow[run]; row < ids.firstRow[run+1]; row++ {
			e := Entry{ID: first + uint64(row-ids.firstRow[run])}
			if err := c.entry(&e, row, buf); err != nil {
				return err
			}
			if e.Labels != nil {
				buf = e.Labels
			}
			if err := fn(e); err != nil {
				return err
			}
		}
	}
	return nil
}
