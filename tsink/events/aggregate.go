package events

import (
	"context"
	"math"
	"slices"

	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

// aggregate folds the sources into groups, and if asked records when each
// group's first event was.
func (p *plan) aggregate(ctx context.Context, sources []source, trackOldest bool) (*groups, error) {
	workers, shared := newScanners(), &budget{limit: p.memory}
	aggregators := make([]aggregator, len(workers))
	for i := range aggregators {
		aggregators[i].groups = newGroups(p, shared)
	}
	err := workers.each(ctx, sources, func(w, _ int, s *scanner, rows selection) error {
		f := &aggregators[w]
		f.assign(s, rows)
		for a, c := range p.folded {
			f.fold(s, rows, a, c)
		}
		if trackOldest {
			times := s.column(column.Time, rows).Nums
			for i, r := range rows {
				f.oldest[f.group[i]] = min(f.oldest[f.group[i]], int64(times[r]))
			}
		}
		return f.checkSize()
	})
	all := aggregators[0].groups
	for _, f := range aggregators[1:] {
		for i := 0; err == nil && i < len(f.keys); i++ {
			all.merge([]byte(f.keys[i]), f.oldest[i], f.of(int32(i)))
			err = all.checkSize()
		}
	}
	return all, err
}

// aggregator adds zones to the groups of one goroutine.
type aggregator struct {
	*groups
	group   []int32 // of each passing row of the zone
	buckets column.Vector
	columns []*column.Vector
	slots   []int32
	key     []byte
}

// maxSlots bounds the table that spares a zone's rows the hashing of their keys.
const maxSlots = 1 << 14

// assign finds the group of each row.
func (f *aggregator) assign(s *scanner, rows selection) {
	f.columns, f.group = f.columns[:0], append(f.group[:0], make([]int32, len(rows))...)
	slots := uint64(1)
	if f.plan.Per != (Bucket{}) {
		f.columns, slots = append(f.columns, &f.buckets), f.assignBuckets(s, rows)
	}
	for _, c := range f.plan.by {
		v := s.column(c, rows)
		f.columns, slots = append(f.columns, v), f.refine(v, rows, slots)
	}
	if slots > maxSlots {
		for i, r := range rows {
			f.group[i] = f.lookUp(r)
		}
		return
	}
	f.slots = append(f.slots[:0], make([]int32, slots)...) // a group plus one
	for i, slot := range f.group {
		if f.slots[slot] == 0 {
			f.slots[slot] = f.lookUp(rows[i]) + 1
		}
		f.group[i] = f.slots[slot] - 1
	}
}

func (f *aggregator) lookUp(row uint16) int32 {
	f.key = f.key[:0]
	for _, v := range f.columns {
		f.key = appendGroupKey(f.key, v, int(row))
	}
	return f.find(f.key)
}

// assignBuckets fills in the start of each row's bucket, and gives each bucket a slot.
func (f *aggregator) assignBuckets(s *scanner, rows selection) (slots uint64) {
	per, starts := f.plan.Per, slices.Grow(f.buckets.Nums[:0], s.Rows)[:s.Rows]
	f.buckets.Nums = starts
	first, last := per.start(s.MinTime), per.start(s.MaxTime)
	if first == last { // the times need not be read
		for _, r := range rows {
			starts[r] = uint64(first)
		}
		return 1
	}
	// No bucket is shorter, but for one cut off by the least time.
	length := uint64(per.Every) + uint64(per.Months)*28*24*3600e9
	times := s.column(column.Time, rows).Nums
	if s.err != nil {
		return maxSlots + 1
	}
	start, slot := first, int32(0)
	for i, r := range rows {
		if t := int64(times[r]); t < start || uint64(t-start) >= length || start == minTime.UnixNano() {
			start = min(max(per.start(t), first), last)
			slot = int32((uint64(start-first) + length - 1) / length)
		}
		starts[r], f.group[i] = uint64(start), slot
	}
	return min(uint64(last-first)/length, maxSlots) + 2
}

// refine splits each of the slots by the values of v, and returns how many there are then.
func (f *aggregator) refine(v *column.Vector, rows selection, slots uint64) uint64 {
	lo, hi := uint64(0), uint64(len(v.Dict))
	if v.Kind != column.Text {
		lo = math.MaxUint64
		for _, r := range rows {
			n := v.Nums[r] ^ 1<<63
			lo, hi = min(lo, n), max(hi, n)
		}
		lo, hi = lo^1<<63, hi^1<<63
	}
	if slots > maxSlots || hi-lo > maxSlots {
		return maxSlots + 1
	}
	width := hi - lo + 2 // the last is for nulls
	for i, r := range rows {
		n := v.Nums[r] - lo
		if v.Null(int(r)) {
			n = width - 1
		}
		f.group[i] += int32(n * slots)
	}
	return slots * width
}

// fold adds column c of the rows to aggregate a.
func (f *aggregator) fold(s *scanner, rows selection, a, c int) {
	states, stride, group := f.states[a:], len(f.plan.folded), f.group
	if c < 0 {
		for _, g := range group {
			states[int(g)*stride].count++
		}
		return
	}
	v, fn := s.column(c, rows), f.plan.Aggregates[a].Func
	for i, r := range rows {
		if v.Null(int(r)) {
			continue
		}
		state := &states[int(group[i])*stride]
		switch n := v.Nums[r]; {
		case fn == Count:
		case (fn == Min || fn == Max) && v.Kind == column.Text:
			f.unpaid += state.offer(fn, v.Key(int(r)))
		case fn == Min || fn == Max:
			if n = v.Kind.Order(n); state.count == 0 || (n < state.best.Num) == (fn == Min) {
				state.best.Num = n
			}
		case v.Kind == column.Float:
			state.sum.AddFloat(n)
		default:
			state.sum.AddInt(int64(n))
		}
		state.count++
	}
}
