package compaction

import (
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/segfmt"
)

// Source gives the points of one series that are not in a segment, in order and in
// non-empty pieces of one kind. A piece is valid until the next call.
type Source interface {
	Next() (times []int64, values codec.Column, ok bool)
}

type span struct{ min, max int64 }

// stream is one series from one segment or Source, a piece at a time. A chunk is
// decoded only when it has to be.
type stream struct {
	rank   int // the higher overwrites
	cursor *segfmt.Cursor
	source Source
	hide   []span

	// The rest of the piece at hand.
	min, max int64
	kind     codec.Kind
	spent    bool
	decoded  bool
	times    []int64
	values   codec.Column

	ownTimes  []int64
	ownValues codec.Column
}

// advance moves to the next piece within [first, last], and reports whether there is one.
func (s *stream) advance(first, last int64) (bool, error) {
	if s.source != nil {
		times, values, ok := s.source.Next()
		s.hold(times, values)
		return ok, nil
	}
	if s.cursor.Chunk().Max >= last {
		return false, nil
	}
	if ok, err := s.cursor.Next(); !ok {
		return false, err
	}
	return s.skipDeleted(first, last)
}

// skipDeleted takes the cursor's chunk as the piece, or the next that is not wholly hidden.
func (s *stream) skipDeleted(first, last int64) (bool, error) {
	for {
		c := s.cursor.Chunk()
		if c.Min > last {
			return false, nil
		}
		s.min, s.max, s.kind, s.spent, s.decoded = max(c.Min, first), min(c.Max, last), c.Kind, false, false
		if _, all := s.hidden(); !all {
			return true, nil
		}
		if ok, err := s.cursor.Next(); !ok {
			return false, err
		}
	}
}

func (s *stream) hidden() (some, all bool) {
	for _, h := range s.hide {
		if h.min <= s.max && s.min <= h.max {
			some, all = true, all || h.min <= s.min && s.max <= h.max
		}
	}
	return some, all
}

func (s *stream) hold(times []int64, values codec.Column) {
	s.times, s.values, s.kind, s.decoded = times, values, values.Kind, true
	if s.spent = len(times) == 0; !s.spent {
		s.min, s.max = times[0], times[len(times)-1]
	}
}

// take removes the first n points of a decoded piece and returns them.
func (s *stream) take(n int) ([]int64, codec.Column) {
	times, values := s.times[:n], s.values.Slice(0, n)
	s.hold(s.times[n:], s.values.Slice(n, len(s.times)))
	return times, values
}

func (s *stream) decode() error {
	s.ownValues.Reset(s.kind)
	times, err := s.cursor.Read(s.ownTimes[:0], &s.ownValues, s.min, s.max)
	if s.ownTimes = times; err != nil {
		return err
	}
	values := s.ownValues
	for _, h := range s.hide {
		if from, to := below(times, h.min), upTo(times, h.max); from < to {
			n := len(times)
			times = append(times[:from], times[to:]...)
			kept := values.Slice(0, from)
			if values.Kind.Numeric() {
				kept.Bits = append(values.Bits[:from], values.Bits[to:n]...)
			} else {
				kept.Blobs = append(values.Blobs[:from], values.Blobs[to:n]...)
			}
			values = kept
		}
	}
	s.hold(times, values)
	return nil
}

// below returns how many of the ascending times are less than t.
func below(times []int64, t int64) int {
	lo, hi := 0, len(times)
	for lo < hi {
		if mid := int(uint(lo+hi) >> 1); times[mid] < t {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo
}

// upTo returns how many of the strictly ascending times are at most t.
func upTo(times []int64, t int64) int {
	n := below(times, t)
	if n < len(times) && times[n] == t {
		n++
	}
	return n
}
