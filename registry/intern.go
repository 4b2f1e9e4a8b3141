package registry

import "sync/atomic"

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
