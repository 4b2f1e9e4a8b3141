package registry

import (
	"math"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
)

// idSet maps between a table's IDs and its rows, by runs of consecutive IDs.
type idSet struct {
	firstID  []uint64
	firstRow []uint32 // ends with the number of rows
	bitmap   *roaring64.Bitmap
}

func encodeIDs(ids []uint64) []byte {
	var b []byte
	var end uint64
	for i := 0; i < len(ids); {
		n := 1
		for i+n < len(ids) && ids[i+n] == ids[i]+uint64(n) {
			n++
		}
		b = appendUvarints(b, ids[i]-end, uint64(n-1))
		end = ids[i] + uint64(n)
		i += n
	}
	return b
}

func (t *Table) decodeIDs(_ int, data []byte) (*idSet, int, error) {
	d := binio.NewDecoder(data)
	s := &idSet{firstRow: []uint32{0}, bitmap: roaring64.New()}
	var end, row uint64
	for row < uint64(t.rows) {
		first := end + below(&d, math.MaxUint64-end, "a gap between IDs")
		n := 1 + below(&d, min(uint64(t.rows)-row, math.MaxUint64-first), "a run of IDs")
		if d.Err() != nil {
			break
		}
		end, row = first+n, row+n
		s.firstID, s.firstRow = append(s.firstID, first), append(s.firstRow, uint32(row))
		if n == 1 {
			s.bitmap.Add(first)
		} else {
			s.bitmap.AddRange(first, end)
		}
	}
	s.bitmap.RunOptimize()
	return s, s.heapBytes(), d.Finish()
}

func (s *idSet) heapBytes() int { return 12*cap(s.firstID) + int(s.bitmap.GetSizeInBytes()) }

func (s *idSet) rowOf(id uint64) (uint32, bool) {
	run, exact := slices.BinarySearch(s.firstID, id)
	if !exact {
		if run--; run < 0 {
			return 0, false
		}
	}
	offset := id - s.firstID[run]
	return s.firstRow[run] + uint32(offset), offset < uint64(s.firstRow[run+1]-s.firstRow[run])
}

func (s *idSet) runOf(row uint32) int {
	next, _ := slices.BinarySearch(s.firstRow, row+1)
	return next - 1
}

func (s *idSet) idOf(row uint32) uint64 {
	run := s.runOf(row)
	return s.firstID[run] + uint64(row-s.firstRow[run])
}

func (s *idSet) idsOf(rows rowSet) *roaring64.Bitmap {
	if rows.len() == int(s.firstRow[len(s.firstID)]) {
		return s.bitmap.Clone()
	}
	run := 0
	return mapRows(rows, func(row uint32) uint64 {
		if row >= s.firstRow[run+1] {
			run = s.runOf(row)
		}
		return s.firstID[run] + uint64(row-s.firstRow[run])
	})
}

// mapRows returns the IDs of rows, asking for them in ascending order.
func mapRows(rows rowSet, idOf func(row uint32) uint64) *roaring64.Bitmap {
	out := roaring64.New()
	var ids []uint64
	for batch := range rows.batches() {
		if len(batch) == 1 { // the commonest answer
			out.Add(idOf(batch[0]))
			continue
		}
		ids = slices.Grow(ids[:0], len(batch))
		for _, row := range batch {
			ids = append(ids, idOf(row))
		}
		out.AddMany(ids)
	}
	return out
}
