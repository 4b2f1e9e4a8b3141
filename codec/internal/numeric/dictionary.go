package numeric

import (
	"math/bits"
	"slices"
)

// dictionary is a column as its distinct values and indexes into them. The
// entries are sorted, so close values have close indexes and differences of
// indexes stay small.
type dictionary struct {
	entries, indexes []uint64
	float            bool
	forecast         forecast // of indexes
	certain          bool     // to beat the rival
}

// planDictionary reports whether a dictionary may beat a rival of that size,
// which stores the integers digits in place of v. The plan lives in the arena.
func (e *Encoder) planDictionary(v []uint64, float bool, digits []uint64, rival int) (d dictionary, ok bool) {
	d.float = float
	limit := len(v) * e.effort.distinct / 100
	if rival < len(v)/8 {
		return d, false
	}
	if d.entries, d.indexes = e.distinct(v, limit); len(d.entries) < 2 {
		return d, false
	}
	// An entry costs about the bits of the gap to the next one. If there are
	// no gaps, the indexes are only the values again.
	gapBits := 52
	if digits != nil {
		lo, hi := int64(digits[0]), int64(digits[0])
		for _, x := range digits {
			lo, hi = min(lo, int64(x)), max(hi, int64(x))
		}
		if uint64(hi-lo) < uint64(len(d.entries))*5/4 && !float {
			return d, false
		}
		gapBits = bits.Len64(uint64(hi-lo)/uint64(len(d.entries))) + 1
	}
	e.sortEntries(&d)
	d.forecast = e.forecast(d.indexes)
	size := d.forecast.size(len(v)) + len(d.entries)*gapBits/8 + 8
	tolerance := rival / 8 * e.effort.margin / 12
	d.certain = size+tolerance < rival
	return d, size-tolerance < rival
}

// distinct returns the distinct values of v in order of appearance and the
// index of each value, or nothing if there are over limit.
func (e *Encoder) distinct(v []uint64, limit int) (entries, indexes []uint64) {
	const (
		probe     = 96 // so many values with hardly a repeat end the search
		maxProbes = 64 // keys that collide this often must not cost quadratic time
	)
	slotBits := bits.Len(uint(limit)) + 1
	table := e.slots(1 << slotBits)
	entries, indexes = e.take(limit)[:0], e.take(len(v))
	for i, x := range v {
		slot := int((x ^ x>>32) * golden >> ((64 - slotBits) & 63))
		for probes := 0; table[slot] != 0 && entries[table[slot]-1] != x; probes++ {
			if probes == maxProbes {
				return nil, nil
			}
			slot = (slot + 1) & (len(table) - 1)
		}
		if table[slot] == 0 {
			if len(entries) == limit || i == probe+limit/8 && len(entries) >= i-1 {
				return nil, nil
			}
			entries = append(entries, x)
			table[slot] = uint16(len(entries))
		}
		indexes[i] = uint64(table[slot] - 1)
	}
	return entries, indexes
}

// sortKey maps signed integers or floats to unsigned integers of the same order.
func sortKey(v uint64, float bool) uint64 {
	if float {
		v ^= uint64(int64(v)>>63) >> 1
	}
	return v ^ 1<<63
}

func (e *Encoder) sortEntries(d *dictionary) {
	keys, ranks, sorted := e.take(len(d.entries)), e.take(len(d.entries)), e.take(len(d.entries))
	for i, x := range d.entries {
		keys[i] = sortKey(x, d.float)
	}
	slices.Sort(keys)
	for i, x := range d.entries {
		rank := countBelow(keys, sortKey(x, d.float))
		ranks[i], sorted[rank] = uint64(rank), x
	}
	for i, index := range d.indexes {
		d.indexes[i] = ranks[index]
	}
	d.entries = sorted
}

// countBelow is a binary search without branches to mispredict.
func countBelow(sorted []uint64, key uint64) int {
	at := 0
	for n := len(sorted); n > 0; n /= 2 {
		_, below := bits.Sub64(sorted[at+n/2], key, 0)
		at += (n - n/2) & -int(below)
	}
	return at
}

func (e *Encoder) appendDictionary(dst []byte, d *dictionary) []byte {
	dst = appendCount(append(dst, Dictionary), len(d.entries))
	dst = e.part(dst, d.entries, d.float, maxNesting)
	return e.leaf(dst, d.indexes, &d.forecast)
}
