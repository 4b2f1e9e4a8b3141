package segfmt

import (
	"encoding/binary"
	"math"
	"slices"
	"sort"
	"unsafe"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec"
)

// Sections of the chunk_index file.
const (
	entrySection = 0
	idSection    = 1
)

const (
	blockEntries = 256
	keyBytes     = 16
	// statsFrom is the least number of points for which statistics are stored.
	// Below it they would outweigh the points, and decoding is as quick.
	statsFrom = 64
)

// extent is a stretch of the chunks file.
type extent struct {
	offset int64
	size   int32
}

// column is a list of timestamps, which many chunks may share. Its payload holds
// distances from base, so columns that differ only by a shift share that too.
type column struct {
	min, max int64
	offset   int64
	size     int32
	count    int32
}

// base is min, unless the distances would not fit int64.
func (c *column) base() int64 {
	if c.max-c.min < 0 {
		return 0
	}
	return c.min
}

// entry is one chunk in the index.
type entry struct {
	series    uint64
	offset    int64
	size      int32
	statsAt   uint32
	column    uint16
	statsSize uint8
	kind      codec.Kind
}

// block is up to blockEntries entries, sorted by series and time.
type block struct {
	entries     []entry
	columns     []column
	stats       []byte
	first, last uint64 // series, once decoded
}

// indexKey orders blocks by the series and first time of their first chunk.
func indexKey(series uint64, t int64) (key [keyBytes]byte) {
	binary.BigEndian.PutUint64(key[:], series)
	binary.BigEndian.PutUint64(key[8:], uint64(t)^1<<63)
	return key
}

func parseKey(key []byte) (series uint64, t int64) {
	return binary.BigEndian.Uint64(key), int64(binary.BigEndian.Uint64(key[8:]) ^ 1<<63)
}

// search returns the first entry that is of a later series than id, or of id and not over
// before t. Series mostly lie evenly in a block, so a guess and a few steps find the place
// with far fewer cache misses than bisecting would.
func (b *block) search(id uint64, t int64) int {
	past := func(i int) bool {
		e := &b.entries[i]
		return e.series > id || e.series == id && b.columns[e.column].max >= t
	}
	lo, hi := 0, len(b.entries) // the answer is in [lo, hi]
	if span := b.last - b.first; id >= b.first && id <= b.last && span < 1<<40 {
		at := int((id - b.first) * uint64(hi) / (span + 1))
		for steps := 0; steps < 4 && lo <= at && at < hi; steps++ {
			if past(at) {
				hi, at = at, at-1
			} else {
				lo, at = at+1, at+1
			}
		}
	}
	return lo + sort.Search(hi-lo, func(i int) bool { return past(lo + i) })
}

// encode lays the block out field by field, which is what lets it compress.
// Payloads follow each other in the chunks file, so only an offset that breaks
// that rule is stored: that of a timestamp payload which was written earlier.
func (b *block) encode(dst []byte, start int64) []byte {
	put := func(v uint64) { dst = binary.AppendUvarint(dst, v) }
	put(uint64(len(b.entries)))
	put(uint64(len(b.columns)))
	put(uint64(start))

	var unit uint64
	for i := range b.columns {
		c := &b.columns[i]
		unit = gcd(unit, uint64(c.max-c.min))
		if step := c.min - b.columns[max(i, 1)-1].min; step < 0 {
			unit = gcd(unit, uint64(-step))
		} else {
			unit = gcd(unit, uint64(step))
		}
	}
	if unit == 0 || unit > math.MaxInt64 {
		unit = 1
	}
	put(unit)
	previous := b.columns[0].min
	put(binio.ZigZag(previous))
	for _, c := range b.columns {
		put(binio.ZigZag((c.min - previous) / int64(unit)))
		previous = c.min
	}
	for _, c := range b.columns {
		put(uint64(c.max-c.min) / unit)
	}
	for _, c := range b.columns {
		put(uint64(c.count))
	}
	for _, c := range b.columns {
		put(uint64(c.size))
	}

	var series uint64
	for _, e := range b.entries {
		put(e.series - series)
		series = e.series
	}
	for _, e := range b.entries {
		dst = append(dst, byte(e.kind))
	}
	for _, e := range b.entries {
		put(uint64(e.size))
	}
	seen, at := 0, start
	for _, e := range b.entries {
		switch c := &b.columns[e.column]; {
		case int(e.column) < seen:
			put(uint64(seen-int(e.column)) + 1)
		case c.offset == at:
			put(0)
			seen++
		default:
			put(1)
			put(uint64(c.offset))
			seen++
		}
		at = e.offset + int64(e.size)
	}
	for _, e := range b.entries {
		dst = append(dst, e.statsSize)
	}
	return append(dst, b.stats...)
}

func gcd(a, b uint64) uint64 {
	for a != 0 {
		a, b = b%a, a
	}
	return b
}

func decodeBlock(_ int, data []byte) (*block, int, error) {
	d := binio.NewDecoder(data)
	upTo := func(limit uint64) uint64 {
		v := d.Uvarint()
		if v > limit {
			d.Fail("index field %d is over %d", v, limit)
			return 0
		}
		return v
	}
	entries, columns := d.Count(4), d.Count(4)
	if entries == 0 || columns == 0 || columns > entries || entries > math.MaxUint16 {
		d.Fail("index block of %d entries and %d time columns", entries, columns)
		return nil, 0, d.Err()
	}
	b := &block{entries: make([]entry, entries), columns: make([]column, columns)}
	at, unit, t := int64(upTo(math.MaxInt64/2)), d.Uvarint(), d.Varint()
	for i := range b.columns {
		t += d.Varint() * int64(unit)
		b.columns[i].min = t
	}
	for i := range b.columns {
		b.columns[i].max = b.columns[i].min + int64(d.Uvarint()*unit)
	}
	for i := range b.columns {
		b.columns[i].count = int32(upTo(codec.MaxPoints))
	}
	for i := range b.columns {
		c := &b.columns[i]
		if c.size = int32(upTo(math.MaxInt32)); c.count == 0 || c.max < c.min {
			d.Fail("empty time column")
		}
	}

	var series uint64
	for i := range b.entries {
		series += upTo(math.MaxUint64 - series)
		b.entries[i].series = series
	}
	for i, k := range d.Take(entries) {
		if b.entries[i].kind = codec.Kind(k); b.entries[i].kind < codec.Float || b.entries[i].kind > codec.Hist {
			d.Fail("unknown value type %d", k)
		}
	}
	for i := range b.entries {
		b.entries[i].size = int32(upTo(math.MaxInt32))
	}
	seen := 0
	for i := range b.entries {
		e := &b.entries[i]
		switch ref := int(upTo(uint64(seen) + 1)); {
		case ref > 1:
			e.column = uint16(seen - ref + 1)
		case seen == columns:
			d.Fail("more time columns than announced")
		case ref == 0:
			e.column, b.columns[seen].offset = uint16(seen), at
			at += int64(b.columns[seen].size)
			seen++
		default:
			e.column, b.columns[seen].offset = uint16(seen), int64(upTo(uint64(at)))
			seen++
		}
		e.offset = at
		at += int64(e.size)
		if i > 0 && e.series == b.entries[i-1].series && b.columns[e.column].min <= b.columns[b.entries[i-1].column].max {
			d.Fail("chunks of series %d are out of order", e.series)
		}
	}
	total := 0
	for i, n := range d.Take(entries) {
		b.entries[i].statsAt, b.entries[i].statsSize = uint32(total), n
		total += int(n)
	}
	b.first, b.last = b.entries[0].series, series
	b.stats = slices.Clone(d.Take(total))
	return b, entries*int(unsafe.Sizeof(entry{})) + columns*int(unsafe.Sizeof(column{})) + total, d.Finish()
}
