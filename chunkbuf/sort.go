package chunkbuf

import (
	"cmp"
	"math/bits"
	"slices"
)

// record is a point lifted out of its block.
type record struct {
	time int64
	bits uint64
	tag  uint32
}

// sorter orders records by time, keeping the order of equal ones. Timestamps are
// mostly spread evenly, so one pass into buckets nearly sorts them, several times
// faster than comparing.
type sorter struct {
	spare  []record
	starts []int32
}

func (s *sorter) sort(recs []record) []record {
	const small = 24
	if len(recs) <= small {
		insertionSort(recs)
		return recs
	}
	lo, hi := recs[0].time, recs[0].time
	for _, r := range recs {
		lo, hi = min(lo, r.time), max(hi, r.time)
	}
	width := bits.Len(uint(len(recs)))
	shift := max(bits.Len64(uint64(hi-lo))-width, 0)
	s.starts = append(s.starts[:0], make([]int32, 1<<width+1)...)
	starts := s.starts
	for _, r := range recs {
		starts[uint64(r.time-lo)>>shift+1]++
	}
	crowded := false
	for i := 1; i < len(starts); i++ {
		crowded = crowded || starts[i] > small
		starts[i] += starts[i-1]
	}
	out := slices.Grow(s.spare[:0], len(recs))[:len(recs)]
	for _, r := range recs {
		at := &starts[uint64(r.time-lo)>>shift]
		out[*at] = r
		*at++
	}
	if from := int32(0); crowded {
		for _, to := range starts {
			if to-from > small {
				slices.SortStableFunc(out[from:to], func(a, b record) int { return cmp.Compare(a.time, b.time) })
			}
			from = to
		}
	}
	insertionSort(out)
	s.spare = recs
	return out
}

func insertionSort(recs []record) {
	for i := 1; i < len(recs); i++ {
		if r := recs[i]; r.time < recs[i-1].time {
			j := i
			for ; j > 0 && r.time < recs[j-1].time; j-- {
				recs[j] = recs[j-1]
			}
			recs[j] = r
		}
	}
}

// supersedes reports whether a, appended after b for the same time, replaces it.
func (a record) supersedes(b record) bool { return a.tag&MaxSpan >= b.tag&MaxSpan }

// lastWrites keeps one record for each time of a sorted list.
func lastWrites(recs []record) []record {
	n := 0
	for _, r := range recs {
		switch {
		case n == 0 || recs[n-1].time != r.time:
			recs[n] = r
			n++
		case r.supersedes(recs[n-1]):
			recs[n-1] = r
		}
	}
	return recs[:n]
}
