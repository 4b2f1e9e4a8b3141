package registry

import (
	"slices"
	"sync/atomic"
	"unsafe"
)

// Series is an active series: one that is in memory. After Evict has removed
// it, its methods still work, and Resolve returns a new Series.
type Series struct {
	// Note belongs to the owner. It starts at zero.
	Note atomic.Uint64

	state atomic.Uint64          // the last epoch of use, or evicted
	next  atomic.Pointer[Series] // a guess at the series resolved after this one
	id    uint64
	pairs []*pair // the metric, then the labels in order
	hash  uint32
	typ   uint8
}

const (
	evicted      = 1 << 32
	pointerBytes = int64(unsafe.Sizeof(uintptr(0)))
)

// ID returns the series' ID.
func (s *Series) ID() uint64 { return s.id }

// Type returns the value type the series was created with.
func (s *Series) Type() uint8 { return s.typ }

// Identity returns the metric and the labels, in buf if that has room.
func (s *Series) Identity(buf Labels) Identity {
	id := Identity{Metric: s.pairs[0].value()}
	if n := len(s.pairs) - 1; n > 0 {
		id.Labels = slices.Grow(buf[:0], n)[:n]
		for i, p := range s.pairs[1:] {
			id.Labels[i] = Label{p.name(), p.value()}
		}
	}
	return id
}

func (s *Series) entry(buf Labels) Entry { return Entry{s.id, s.typ, s.Identity(buf)} }

// value returns the value of a label, or "".
func (s *Series) value(name string) string {
	if name == MetricLabel {
		return s.pairs[0].value()
	}
	for _, p := range s.pairs[1:] {
		if p.name() == name {
			return p.value()
		}
	}
	return ""
}

// touch marks the series used in epoch, unless it has been evicted.
func (s *Series) touch(epoch uint32) bool {
	for {
		state := s.state.Load()
		if state >= uint64(epoch) {
			return state != evicted
		}
		if s.state.CompareAndSwap(state, uint64(epoch)) {
			return true
		}
	}
}

// expire marks the series evicted if it was last used before the epoch.
func (s *Series) expire(before uint32) bool {
	state := s.state.Load()
	return state < uint64(before) && s.state.CompareAndSwap(state, evicted)
}

func (s *Series) isEvicted() bool { return s.state.Load() == evicted }

// is compares in full, with labels in any order. Only valid input can be equal.
func (s *Series) is(metric string, labels []Label) bool {
	pairs := s.pairs[1:]
	if len(pairs) != len(labels) || s.pairs[0].value() != metric {
		return false
	}
	i := sameLeading(pairs, labels)
	return i == len(pairs) || pairs[i].name() != labels[i].Name && samePairs(pairs[i:], labels[i:])
}

// samePairs finds each pair among equally many labels. The pairs' names are
// distinct, so no label can serve twice.
func samePairs(pairs []*pair, labels []Label) bool {
next:
	for i, p := range pairs {
		for j := range labels {
			if name := labels[j].Name; len(name) == int(p.nameLen) && name[0] == *p.at(0) && sameLeading(pairs[i:i+1], labels[j:]) == 1 {
				continue next
			}
		}
		return false
	}
	return true
}

// heapBytes leaves out the pairs, which are shared.
func (s *Series) heapBytes() int64 {
	return int64(unsafe.Sizeof(*s)) + int64(len(s.pairs)+1)&^1*pointerBytes
}

// allocSeries returns a series with room for n pairs right behind it, which
// saves an allocation, and a cache miss at every use.
func allocSeries(n int) *Series {
	switch (n + 1) / 2 {
	case 1:
		return withRoom(func(a *[2]*pair) []*pair { return a[:n] })
	case 2:
		return withRoom(func(a *[4]*pair) []*pair { return a[:n] })
	case 3:
		return withRoom(func(a *[6]*pair) []*pair { return a[:n] })
	case 4:
		return withRoom(func(a *[8]*pair) []*pair { return a[:n] })
	case 5, 6:
		return withRoom(func(a *[12]*pair) []*pair { return a[:n] })
	}
	return &Series{pairs: make([]*pair, n)}
}

func withRoom[A any](slice func(*A) []*pair) *Series {
	both := new(struct {
		series Series
		room   A
	})
	both.series.pairs = slice(&both.room)
	return &both.series
}
