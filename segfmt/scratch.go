package segfmt

import (
	"slices"
	"sort"

	"github.com/tsink/tsink-go/codec"
)

// maxKeptPoints bounds the decoded timestamps that a Scratch keeps.
const maxKeptPoints = 1 << 17

// Scratch is the working memory of one goroutine's cursors. It keeps decoded
// timestamp columns, so that series which share one pay for it once. The zero
// value is ready.
type Scratch struct {
	// Uncached keeps a pass over whole segments from flushing the index cache.
	Uncached bool
	// Decoded counts the chunks that were read, in whole or in part.
	Decoded int64

	decoder codec.Decoder
	columns map[columnKey]int // offset in kept; -1 when only a part was read so far
	kept    []int64
}

type columnKey struct {
	segment *Segment
	column  column
}

// Reset forgets the segments that were read, and keeps the memory.
func (s *Scratch) Reset() {
	clear(s.columns)
	s.kept = s.kept[:0]
}

// readTimes appends the chunk's times in [first, last], and returns the index of
// the first. A column is decoded whole and kept, unless only a part is wanted and
// no series has asked for it before.
func (c *Cursor) readTimes(dst []int64, first, last int64) (_ []int64, from int, err error) {
	_, col := c.entry()
	if first, last = max(first, col.min), min(last, col.max); first > last {
		return dst, 0, nil
	}
	s, key, n := c.scratch, columnKey{c.segment, *col}, int(col.count)
	whole := first == col.min && last == col.max
	at, seen := s.columns[key]
	if !seen || at < 0 {
		payload, err := c.timesPayload(col)
		if err != nil {
			return dst, 0, err
		}
		if s.columns == nil {
			s.columns = make(map[columnKey]int)
		} else if len(s.kept)+n > maxKeptPoints || len(s.columns) >= maxKeptPoints/64 {
			s.Reset()
		}
		base := col.base()
		if !whole && !seen {
			s.columns[key] = -1
			out, from, err := s.decoder.TimesBetween(dst, payload, n, first-base, last-base)
			if err != nil {
				return dst, 0, c.corrupt(col.offset, err)
			}
			shift(out[len(dst):], base)
			return out, from, nil
		}
		at = len(s.kept)
		kept, err := s.decoder.Times(s.kept, payload, n)
		if err != nil {
			return dst, 0, c.corrupt(col.offset, err)
		}
		if !shiftAscending(kept[at:], base) || kept[at] != col.min || kept[at+n-1] != col.max {
			return dst, 0, c.corrupt(col.offset, "timestamps disagree with the index")
		}
		s.kept, s.columns[key] = kept, at
	}
	times := s.kept[at : at+n]
	if !whole {
		from, _ = slices.BinarySearch(times, first)
		times = times[from:sort.Search(n, func(i int) bool { return times[i] > last })]
	}
	return append(dst, times...), from, nil
}

// shiftAscending is shift, and reports whether the result ascends strictly.
func shiftAscending(times []int64, by int64) bool {
	times[0] += by
	previous := times[0]
	for i, t := range times[1:] {
		if t += by; t <= previous {
			return false
		}
		times[i+1], previous = t, t
	}
	return true
}
