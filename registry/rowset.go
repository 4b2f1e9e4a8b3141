package registry

import (
	"iter"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
)

// rowSet is a set of row numbers of one index: a sorted list or, if bits is
// set, a bitmap. Operations never modify their operands and may return them,
// so cached posting lists are used without a copy.
type rowSet struct {
	list []uint32
	bits *roaring.Bitmap
}

// isLong reports whether n of so many rows are better kept in a bitmap. Below
// that density a bitmap is no smaller than half the list and slower to unite.
func isLong(n, rows int) bool { return n > 256 && n > rows/64 }

func bitmapOf(list []uint32) *roaring.Bitmap {
	b := roaring.BitmapOf(list...)
	b.RunOptimize()
	return b
}

func allRows(n int) rowSet {
	b := roaring.New()
	b.AddRange(0, uint64(n))
	return rowSet{bits: b}
}

func (s rowSet) len() int {
	if s.bits != nil {
		return int(s.bits.GetCardinality())
	}
	return len(s.list)
}

// slice returns the rows, read-only.
func (s rowSet) slice() []uint32 {
	if s.bits != nil {
		return s.bits.ToArray()
	}
	return s.list
}

// batches yields the rows in ascending, non-empty pieces.
func (s rowSet) batches() iter.Seq[[]uint32] {
	const size = 4096
	if s.bits == nil {
		return slices.Chunk(s.list, size)
	}
	return func(yield func([]uint32) bool) {
		buf := make([]uint32, min(size, s.len()))
		it := s.bits.ManyIterator()
		for n := it.NextMany(buf); n > 0 && yield(buf[:n]); {
			n = it.NextMany(buf)
		}
	}
}

func (s rowSet) and(o rowSet) rowSet {
	switch {
	case s.bits != nil && o.bits != nil:
		return rowSet{bits: roaring.And(s.bits, o.bits)}
	case s.bits != nil, o.bits == nil && len(o.list) < len(s.list):
		return sift(o.list, s, true)
	}
	return sift(s.list, o, true)
}

func (s rowSet) andNot(o rowSet) rowSet {
	switch {
	case o.len() == 0:
		return s
	case s.bits == nil:
		return sift(s.list, o, false)
	case o.bits == nil:
		o.bits = roaring.BitmapOf(o.list...)
	}
	return rowSet{bits: roaring.AndNot(s.bits, o.bits)}
}

// sift returns the rows of list whose membership of o equals want.
func sift(list []uint32, o rowSet, want bool) rowSet {
	var out []uint32
	rest := o.list
	for _, row := range list {
		var in bool
		if o.bits != nil {
			in = o.bits.Contains(row)
		} else {
			rest = seek(rest, row)
			in = len(rest) > 0 && rest[0] == row
		}
		if in == want {
			out = append(out, row)
		}
	}
	return rowSet{list: out}
}

// seek drops the rows below row, in time logarithmic in their number.
func seek(list []uint32, row uint32) []uint32 {
	for len(list) > 0 && list[0] < row {
		n := 1
		for 2*n < len(list) && list[2*n] < row {
			n *= 2
		}
		list = list[n:]
	}
	return list
}

// union gathers disjoint posting lists. A few rows are sorted; many are marked
// in plain words, which costs a nanosecond each however they interleave.
type union struct {
	rows  int
	list  []uint32
	mixed bool // list is a private, unsorted concatenation
	words []uint64
	long  []*roaring.Bitmap
}

func (u *union) add(s rowSet) {
	switch {
	case s.bits != nil:
		u.long = append(u.long, s.bits)
	case u.words != nil:
		u.mark(s.list)
	case len(u.list) == 0:
		u.list = slices.Clip(s.list)
	case len(u.list)+len(s.list) <= max(64, u.rows/1024):
		u.list, u.mixed = append(u.list, s.list...), u.mixed || len(s.list) > 0
	default:
		u.words = make([]uint64, (u.rows+63)/64)
		u.mark(u.list)
		u.mark(s.list)
		u.list, u.mixed = nil, false
	}
}

func (u *union) mark(list []uint32) {
	for _, row := range list {
		u.words[row/64] |= 1 << (row % 64)
	}
}

func (u *union) result() rowSet {
	if u.mixed {
		slices.Sort(u.list)
	}
	switch {
	case u.words != nil:
		u.long = append(u.long, roaring.FromDense(u.words, true))
	case len(u.long) == 0:
		return rowSet{list: u.list}
	case len(u.list) > 0:
		u.long = append(u.long, roaring.BitmapOf(u.list...))
	}
	if len(u.long) == 1 {
		return rowSet{bits: u.long[0]}
	}
	return rowSet{bits: roaring.FastOr(u.long...)}
}
