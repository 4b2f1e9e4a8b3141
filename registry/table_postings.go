package registry

import (
	"encoding/binary"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
)

const (
	// A posting block ends with the list that takes it to either limit.
	postingBlockLists = 4096
	postingBlockRows  = 32 << 10

	// maxDerivedCells is the most labels, over all its series, for which a
	// table stores no posting lists. They would repeat the rows at as many bytes
	// again, and inverting so few rows takes some milliseconds.
	maxDerivedCells = 1 << 20
)

// postingBlock holds the rows of each of a range of pairs.
type postingBlock struct {
	first uint32
	ends  []uint32 // where each pair's list ends in rows
	rows  []uint32
	long  map[uint32]*roaring.Bitmap // by pair; these take no room in rows
}

func (b *postingBlock) has(pair uint32) bool { return pair-b.first < uint32(len(b.ends)) }

func (b *postingBlock) get(pair uint32) rowSet {
	i, start := pair-b.first, uint32(0)
	if i > 0 {
		start = b.ends[i-1]
	}
	if start == b.ends[i] {
		return rowSet{bits: b.long[pair]}
	}
	return rowSet{list: b.rows[start:b.ends[i]]}
}

// pack moves the long lists into bitmaps and returns the block's heap size.
func (b *postingBlock) pack(tableRows int) (heapBytes int) {
	short, start := b.rows[:0], uint32(0)
	for i, end := range b.ends {
		if list := b.rows[start:end]; isLong(len(list), tableRows) {
			if b.long == nil {
				b.long = map[uint32]*roaring.Bitmap{}
			}
			bits := bitmapOf(list)
			b.long[b.first+uint32(i)] = bits
			heapBytes += 256 + int(bits.GetSizeInBytes())
		} else {
			short = append(short, list...)
		}
		start, b.ends[i] = end, uint32(len(short))
	}
	b.rows = append([]uint32(nil), short...)
	return heapBytes + 4*(cap(b.ends)+cap(b.rows))
}

// invert returns the lists of all pairs, given all rows.
func invert(pairs int, blocks ...*rowBlock) *postingBlock {
	next := make([]uint32, pairs)
	for _, b := range blocks {
		for _, pair := range b.cells {
			next[pair]++
		}
	}
	var total, row uint32
	for pair, n := range next {
		next[pair], total = total, total+n
	}
	rows := make([]uint32, total)
	for _, b := range blocks {
		for i := range b.ends {
			for _, pair := range b.row(i) {
				rows[next[pair]] = row
				next[pair]++
			}
			row++
		}
	}
	return &postingBlock{ends: next, rows: rows}
}

func pairKey(pair uint32) []byte { return binary.BigEndian.AppendUint32(nil, pair) }

func writePostings(w *blockfile.Writer, all *postingBlock) {
	var counts, heads, gaps, out []byte
	for pair := uint32(0); all.has(pair); {
		first, total, head := pair, 0, int64(0)
		counts, heads, gaps = counts[:0], heads[:0], gaps[:0]
		for ; all.has(pair) && pair-first < postingBlockLists && total < postingBlockRows; pair++ {
			list := all.get(pair).list
			counts = binary.AppendUvarint(counts, uint64(len(list)-1))
			heads, head = binary.AppendVarint(heads, int64(list[0])-head), int64(list[0])
			gaps = appendGaps(gaps, list)
			total += len(list)
		}
		out = binary.AppendUvarint(out[:0], uint64(pair-first))
		out = append(append(append(out, counts...), heads...), gaps...)
		w.AddBlock(sectionPostings, pairKey(first), out)
	}
}

// appendGaps codes all rows but the first. Equal gaps fold into a run, which
// covers both consecutive rows and labels that cycle.
func appendGaps(b []byte, list []uint32) []byte {
	for i := 1; i < len(list); {
		gap, n := list[i]-list[i-1], 1
		for i+n < len(list) && list[i+n]-list[i+n-1] == gap {
			n++
		}
		if n == 1 {
			b = binary.AppendUvarint(b, uint64(gap-1)<<1)
		} else {
			b = appendUvarints(b, uint64(gap-1)<<1|1, uint64(n-2))
		}
		i += n
	}
	return b
}

func (t *Table) decodePostings(block int, data []byte) (*postingBlock, int, error) {
	decode := t.readPostings
	if t.flags&flagDerived != 0 {
		decode = t.derivePostings
	}
	d := binio.NewDecoder(data)
	key := t.postings.Key(block)
	if len(key) != 4 {
		d.Fail("a posting block's key has %d bytes", len(key))
		return nil, 0, d.Err()
	}
	b, err := decode(&d)
	if err != nil {
		return nil, 0, err
	}
	b.first = binary.BigEndian.Uint32(key)
	return b, b.pack(t.rows), nil
}

func (t *Table) derivePostings(d *binio.Decoder) (*postingBlock, error) {
	if rows := d.Uvarint(); rows != uint64(t.rows) || t.pairs() > maxDerivedCells {
		d.Fail("postings for %d series belong to another table", rows)
	}
	if err := d.Finish(); err != nil {
		return nil, err
	}
	var blocks []*rowBlock
	for i := range t.rowData.Len() {
		b, err := t.rowData.Scan(i)
		if err != nil {
			return nil, err
		}
		blocks = append(blocks, b)
	}
	return invert(t.pairs(), blocks...), nil
}

func (t *Table) readPostings(d *binio.Decoder) (*postingBlock, error) {
	b := &postingBlock{ends: make([]uint32, below(d, postingBlockLists+1, "the list count"))}
	limit := uint64(t.rows)
	var total uint32
	for i := range b.ends {
		if total >= postingBlockRows {
			d.Fail("a posting block goes on after %d rows", total)
			return nil, d.Err()
		}
		total += 1 + uint32(below(d, limit, "a list's length"))
		b.ends[i] = total
	}
	heads := make([]uint32, len(b.ends))
	var head uint64
	for i := range heads {
		if head += uint64(d.Varint()); head >= limit {
			d.Fail("a list starts at row %d of %d", head, limit)
		}
		heads[i] = uint32(head)
	}
	for i := 0; i < len(heads) && d.Err() == nil; i++ {
		b.rows = readGaps(d, append(b.rows, heads[i]), uint64(b.ends[i]), limit)
	}
	return b, d.Finish()
}

// readGaps extends rows to length end with rows below limit.
func readGaps(d *binio.Decoder, rows []uint32, end, limit uint64) []uint32 {
	row := uint64(rows[len(rows)-1])
	for uint64(len(rows)) < end {
		code, n := below(d, 2*limit, "a gap"), uint64(1)
		if code&1 != 0 {
			n = 2 + below(d, limit, "a run")
		}
		gap := code>>1 + 1
		if uint64(len(rows))+n > end || row+n*gap >= limit {
			d.Fail("a posting list overruns its length or the table")
		}
		if d.Err() != nil {
			break
		}
		for rows = slices.Grow(rows, int(n)); n > 0; n-- {
			row += gap
			rows = append(rows, uint32(row))
		}
	}
	return rows
}
