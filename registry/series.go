package registry

import (
	"slices"
	"strings"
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

const evicted = 1 << 32

// ID returns the series' ID.
func (s *Series) ID() uint64 { return s.id }

// Type returns the value type the series was created with.
func (s *Series) Type() uint8 { return s.typ }

// Identity returns the metric and the labels, in buf if that has room.
func (s *Series) Identity(buf Labels) Identity {
	id := Identity{Metric: s.pairs[0].text}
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
		return s.pairs[0].text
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
	if len(pairs) != len(labels) || s.pairs[0].text != metric {
		return false
	}
	for i, p := range pairs {
		if l := &labels[i]; p.name() != l.Name {
			return samePairs(pairs[i:], labels[i:])
		} else if p.value() != l.Value {
			return false
		}
	}
	return true
}

// samePairs finds each pair among equally many labels. The pairs' names are
// distinct, so no label can serve twice.
func samePairs(pairs []*pair, labels []Label) bool {
	for _, p := range pairs {
		if Labels(labels).Get(p.name()) != p.value() {
			return false
		}
	}
	return true
}

// heapBytes leaves out the pairs, which are shared.
func (s *Series) heapBytes() int64 {
	return int64(unsafe.Sizeof(*s)) + int64(len(s.pairs)+1)&^1*8
}

// pair is a label shared between series. The metric is a pair without a name.
type pair struct {
	text    string // name, then value
	shared  atomic.Bool
	nameLen uint16
	tag     uint8 // some bits of the hash
	mark    uint8 // the last eviction that counted its bytes
}

func (p *pair) name() string  { return p.text[:p.nameLen] }
func (p *pair) value() string { return p.text[p.nameLen:] }

func (p *pair) is(l Label) bool { return p.value() == l.Value && p.name() == l.Name }

func (p *pair) heapBytes() int64 { return int64(unsafe.Sizeof(*p)) + int64(len(p.text)+7)&^7 }

// interner finds the pair for a label. It is a two-way cache, not a table:
// nothing depends on equal labels sharing a pair, so it may forget. That way it
// needs neither locks nor reference counts, and a label unique to one series
// costs no entry for long.
type interner struct {
	sets [][2]atomic.Pointer[pair]
}

const (
	minInternerSets = 256
	maxInternerSets = 32 << 10
)

func newInterner(sets int) *interner { return &interner{make([][2]atomic.Pointer[pair], sets)} }

// intern returns a pair for l, and whether it had to be allocated.
func (in *interner) intern(l Label) (p *pair, fresh bool) {
	h := hashValue(hashName(l.Name), l.Value)
	set, tag := &in.sets[h&uint64(len(in.sets)-1)], uint8(h>>56)
	for way := range set {
		if p := set[way].Load(); p != nil && p.tag == tag && p.is(l) {
			if !p.shared.Load() {
				p.shared.Store(true)
			}
			return p, false
		}
	}
	// A builder always copies; + would keep the caller's string if it is the
	// only one.
	var text strings.Builder
	text.Grow(len(l.Name) + len(l.Value))
	text.WriteString(l.Name)
	text.WriteString(l.Value)
	p = &pair{text: text.String(), nameLen: uint16(len(l.Name)), tag: tag}
	// A pair that has proved useful moves to the way that newcomers leave alone.
	if old := set[0].Swap(p); old != nil && (old.shared.Load() || set[1].Load() == nil) {
		set[1].Store(old)
	}
	return p, true
}
