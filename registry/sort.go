package registry

import (
	"math/bits"
	"slices"
	"strings"
)

// sortItem stands for element index of some list.
type sortItem struct {
	key    uint64
	index  uint32
	repeat bool // sortStrings: the value equals the one before
}

// sortStrings returns the order of values. It sorts eight bytes at a time as
// integers, which spares most of the cache misses of comparing strings.
func sortStrings(values []string) []sortItem {
	items := make([]sortItem, len(values))
	for i := range items {
		items[i].index = uint32(i)
	}
	if slices.IsSorted(values) {
		markRepeats(values, items)
	} else {
		sortFrom(values, items, make([]sortItem, len(items)), 0)
	}
	return items
}

// sortFrom sorts items whose values agree before depth, padded with zeros.
func sortFrom(values []string, items, scratch []sortItem, depth int) {
	tail := func(item sortItem) string {
		v := values[item.index]
		return v[min(depth, len(v)):]
	}
	common, longest := tail(items[0]), 0
	for _, item := range items {
		v := tail(item)
		if longest = max(longest, len(v)); !strings.HasPrefix(v, common) {
			common = common[:sharedPrefix(common, v)]
		}
	}
	if len(items) < 64 || longest == len(common) {
		slices.SortFunc(items, func(a, b sortItem) int { return strings.Compare(values[a.index], values[b.index]) })
		markRepeats(values, items)
		return
	}
	depth += len(common)
	for i, item := range items {
		items[i].key = leadingBytes(tail(item))
	}
	radixSort(items, scratch[:len(items)])
	for len(items) > 0 {
		n := 1
		for n < len(items) && items[n].key == items[0].key {
			n++
		}
		if n > 1 {
			sortFrom(values, items[:n], scratch, depth+8)
		}
		items = items[n:]
	}
}

func markRepeats(values []string, items []sortItem) {
	for i := 1; i < len(items); i++ {
		items[i].repeat = values[items[i].index] == values[items[i-1].index]
	}
}

func leadingBytes(s string) (key uint64) {
	if len(s) >= 8 {
		return bits.ReverseBytes64(load64(s))
	}
	for i := range len(s) {
		key |= uint64(s[i]) << (56 - 8*i)
	}
	return key
}

// radixSort sorts stably by key, skipping bytes in which no keys differ.
func radixSort(items, scratch []sortItem) {
	var differ uint64
	for _, item := range items {
		differ |= item.key ^ items[0].key
	}
	from, to := items, scratch
	for shift := 0; shift < 64; shift += 8 {
		if byte(differ>>shift) == 0 {
			continue
		}
		var next [256]int
		for _, item := range from {
			next[byte(item.key>>shift)]++
		}
		total := 0
		for digit, n := range next {
			next[digit], total = total, total+n
		}
		for _, item := range from {
			digit := byte(item.key >> shift)
			to[next[digit]] = item
			next[digit]++
		}
		from, to = to, from
	}
	copy(items, from)
}
