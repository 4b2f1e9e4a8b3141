package segfmt

import (
	"encoding/binary"
	"math"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
)

// maxRun keeps a few bytes of input from standing for a set that fills memory.
const maxRun = 1 << 16

// AppendIDs appends a set of series as runs of consecutive IDs.
func AppendIDs(dst []byte, ids *roaring64.Bitmap) []byte {
	var end, length uint64
	for it := ids.Iterator(); it.HasNext(); {
		id := it.Next()
		if length > 0 && (id != end || length == maxRun) {
			dst, length = binary.AppendUvarint(dst, length), 0
		}
		if length == 0 {
			dst = binary.AppendUvarint(dst, id-end+1)
		}
		end, length = id+1, length+1
	}
	if length > 0 {
		dst = binary.AppendUvarint(dst, length)
	}
	return append(dst, 0)
}

// DecodeIDs reads what AppendIDs wrote.
func DecodeIDs(d *binio.Decoder) *roaring64.Bitmap {
	ids := roaring64.New()
	var end uint64
	for gap := d.Uvarint(); gap != 0; gap = d.Uvarint() {
		first, length := end+gap-1, d.Uvarint()
		if first < end || length == 0 || length > maxRun || first > math.MaxUint64-length {
			d.Fail("malformed run of series")
			break
		}
		if end = first + length; length == 1 {
			ids.Add(first)
		} else {
			ids.AddRange(first, end)
		}
	}
	ids.RunOptimize()
	return ids
}
