package registry

import (
	"sync/atomic"
	"unsafe"
)

// pair is a label shared between series; the metric is a pair without a name.
// Its name and value follow it in the same allocation, which holds no pointer:
// reading a label takes one cache miss, and the collector has nothing to scan.
// Only newPair makes one.
type pair struct {
	shared   atomic.Bool // the interner has handed it out twice
	valueLen uint32
	nameLen  uint16
	tag      uint8 // some bits of the hash
	mark     uint8 // the last eviction that found it in use
}

const pairHeader = int(unsafe.Sizeof(pair{}))

// newPair copies l, whose value must not be empty.
func newPair(l Label) *pair {
	size := pairHeader + len(l.Name) + len(l.Value)
	p := (*pair)(unsafe.Pointer(unsafe.SliceData(make([]uint32, (size+3)/4))))
	p.nameLen, p.valueLen = uint16(len(l.Name)), uint32(len(l.Value))
	text := unsafe.Slice((*byte)(unsafe.Pointer(p)), size)[pairHeader:]
	copy(text[copy(text, l.Name):], l.Value)
	return p
}

func (p *pair) at(offset int) *byte { return (*byte)(unsafe.Add(unsafe.Pointer(p), pairHeader+offset)) }

func (p *pair) name() string  { return unsafe.String(p.at(0), p.nameLen) }
func (p *pair) value() string { return unsafe.String(p.at(int(p.nameLen)), p.valueLen) }

func (p *pair) is(l Label) bool {
	return int(p.nameLen) == len(l.Name) && p.value() == l.Value && p.name() == l.Name
}

func (p *pair) heapBytes() int64 {
	return (int64(pairHeader) + int64(p.nameLen) + int64(p.valueLen) + 7) &^ 7
}

// sameLeading counts the leading pairs that equal their label.
func sameLeading(pairs []*pair, labels []Label) int {
	for i, p := range pairs {
		if !p.is(labels[i]) {
			return i
		}
	}
	return len(pairs)
}

// interner finds the pair for a label. It is a two-way cache, not a table:
// nothing depends on equal labels sharing a pair, so it may forget. That way it
// needs neither locks nor reference counts, and a label unique to one series
// costs no entry for long.
type interner struct {
	sets [][2]atomic.Pointer[pair]
}

const (
	minInternerSets = 512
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
	p = newPair(l)
	p.tag = tag
	// A pair that has proved useful moves to the way that newcomers leave alone.
	if old := set[0].Swap(p); old != nil && (old.shared.Load() || set[1].Load() == nil) {
		set[1].Store(old)
	}
	return p, true
}

// streak counts the values in a row that were new to the interner. A long one
// marks a label as unique to each series, and then only a sample is offered.
type streak uint32

func (n *streak) intern(in *interner, l Label) (p *pair, fresh bool) {
	if *n++; *n > 4096 && *n%32 != 0 {
		return newPair(l), true
	}
	if p, fresh = in.intern(l); !fresh {
		*n = 0
	}
	return p, fresh
}
