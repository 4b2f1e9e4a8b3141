package compaction

import (
	"cmp"
	"math"
	"slices"
)

// lane is segments of one lane, oldest first.
type lane []Info

func (l lane) sort() {
	slices.SortFunc(l, func(a, b Info) int { return cmp.Or(cmp.Compare(a.MaxSeq, b.MaxSeq), cmp.Compare(a.ID, b.ID)) })
}

func (l lane) where(keep func(*Info) bool) (out lane) {
	for i := range l {
		if s := &l[i]; !s.Damaged && !s.Busy && !s.Remote && keep(s) {
			out = append(out, *s)
		}
	}
	return out
}

func (l lane) bytes() (n int64) {
	for i := range l {
		n += l[i].Bytes
	}
	return n
}

func (l lane) span() (first, last int64) {
	first, last = math.MaxInt64, math.MinInt64
	for i := range l {
		first, last = min(first, l[i].MinTime), max(last, l[i].MaxTime)
	}
	return first, last
}

// generations counts the segments, taking those that were written together as one.
func (l lane) generations() (n int) {
	for i := range l {
		if i == 0 || l[i].MaxSeq != l[i-1].MaxSeq {
			n++
		}
	}
	return n
}

func (l lane) has(id uint64) bool {
	return slices.ContainsFunc(l, func(s Info) bool { return s.ID == id })
}

func overlap(a, b *Info) bool {
	return a.MaxSeq != b.MaxSeq &&
		max(share(a.MinTime, a.MaxTime, b.MinTime, b.MaxTime), share(b.MinTime, b.MaxTime, a.MinTime, a.MaxTime)) >= overlapLimit
}

// olderOverlaps returns, for each segment, the older ones that overlap it. It sweeps through
// time, so that a long history costs little.
func (l lane) olderOverlaps() []lane {
	byStart := make([]int, len(l))
	for i := range byStart {
		byStart[i] = i
	}
	slices.SortFunc(byStart, func(a, b int) int { return cmp.Compare(l[a].MinTime, l[b].MinTime) })
	older := make([]lane, len(l))
	var open []int
	for _, i := range byStart {
		open = slices.DeleteFunc(open, func(j int) bool { return l[j].MaxTime < l[i].MinTime })
		for _, j := range open {
			if overlap(&l[i], &l[j]) {
				older[max(i, j)] = append(older[max(i, j)], l[min(i, j)])
			}
		}
		open = append(open, i)
	}
	for _, found := range older {
		found.sort()
	}
	return older
}

func (l lane) overlapping() bool {
	return slices.ContainsFunc(l.olderOverlaps(), func(older lane) bool { return len(older) > 0 })
}

// between returns a segment that forbids merging the inputs: one that may
// overwrite an input, and that the output, being as new as the newest input,
// would overwrite in turn.
func (l lane) between(inputs lane) (Info, bool) {
	var newest uint64
	for i := range inputs {
		newest = max(newest, inputs[i].MaxSeq)
	}
	for _, x := range l {
		for i := 0; x.MaxSeq <= newest && i < len(inputs); i++ {
			in := &inputs[i]
			if in.MaxSeq < x.MaxSeq && in.MinTime <= x.MaxTime && x.MinTime <= in.MaxTime && !inputs.has(x.ID) {
				return x, true
			}
		}
	}
	return Info{}, false
}

func (l lane) safe(inputs lane) bool {
	_, blocked := l.between(inputs)
	return !blocked
}
