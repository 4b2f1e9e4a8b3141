package column

import (
	"math"
	"slices"
	"sort"
)

// Set is a set of keys, as ascending edges: it holds those from the first edge up to
// but without the second, from the third up to the fourth, and so on. An odd number
// of edges leaves it open at the top. Every comparison and its negation is a Set.
type Set []Key

// Next returns the least key above k.
func (k Key) Next() Key { return Key{k.Num, k.Text + "\x00"} }

// Points returns the set of the given keys, which it reorders.
func Points(keys ...Key) Set {
	slices.SortFunc(keys, Key.Compare)
	var s Set
	for _, k := range slices.Compact(keys) {
		s = append(s, k, k.Next())
	}
	return s
}

// Not returns the complement.
func (s Set) Not() Set {
	if len(s) > 0 && s[0] == (Key{}) {
		return s[1:]
	}
	return append(Set{{}}, s...)
}

// passed counts the edges at or below k.
func (s Set) passed(k Key) int {
	return sort.Search(len(s), func(i int) bool { return s[i].Compare(k) > 0 })
}

// Contains reports whether k is in the set.
func (s Set) Contains(k Key) bool { return s.passed(k)%2 == 1 }

// Overlaps reports whether the set may hold a key in [lo, hi].
func (s Set) Overlaps(lo, hi Key) bool {
	i := s.passed(lo)
	return i%2 == 1 || i < len(s) && s[i].Compare(hi) <= 0
}

// Covers reports whether the set holds all of [lo, hi].
func (s Set) Covers(lo, hi Key) bool {
	i := s.passed(lo)
	return i%2 == 1 && (i == len(s) || s[i].Compare(hi) > 0)
}

// Members lists the keys of a set that consists of single ones.
func (s Set) Members() (keys []Key, ok bool) {
	if len(s)%2 == 1 {
		return nil, false
	}
	for i := 0; i < len(s); i += 2 {
		if s[i+1] != s[i].Next() {
			return nil, false
		}
		keys = append(keys, s[i])
	}
	return keys, true
}

// Range is the numbers from Lo to Hi, both included, as [Kind.Order] gives them.
type Range struct{ Lo, Hi uint64 }

// Ranges lists the numbers in the set. An edge with a Text lies between two numbers.
func (s Set) Ranges() []Range {
	var out []Range
	for i := 0; i < len(s); i += 2 {
		r := Range{s[i].Num, math.MaxUint64}
		if s[i].Text != "" {
			if r.Lo++; r.Lo == 0 {
				continue
			}
		}
		if i+1 < len(s) {
			if s[i+1] == (Key{}) {
				continue
			}
			if r.Hi = s[i+1].Num; s[i+1].Text == "" {
				r.Hi--
			}
		}
		if r.Lo <= r.Hi {
			out = append(out, r)
		}
	}
	return out
}
