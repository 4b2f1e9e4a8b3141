package numeric

import (
	"math"
	"sort"
)

// TimesBetween returns the timestamps in [lo, hi] of an ascending column of n,
// and the index of the first. The result is valid until the next call.
func (d *Decoder) TimesBetween(src []byte, n int, lo, hi int64) (found []uint64, from int, err error) {
	defer d.release(d.used)
	d.visits = 0
	var c node
	c.openTimes(src, n)
	if found, from, err = d.around(&c, lo, max(lo, hi)); err != nil {
		return nil, 0, err
	}
	start, end := trim(found, lo, hi)
	return found[start:end], from + start, nil
}

// trim returns the indexes of the ascending signed values in [lo, hi].
func trim(v []uint64, lo, hi int64) (start, end int) {
	if len(v) == 0 || int64(v[0]) >= lo && int64(v[len(v)-1]) <= hi {
		return 0, len(v)
	}
	start = sort.Search(len(v), func(i int) bool { return int64(v[i]) >= lo })
	return start, start + sort.Search(len(v)-start, func(i int) bool { return int64(v[start+i]) > hi })
}

// around decodes a stretch of an ascending column that takes in all values in
// [lo, hi], and returns it with its first index and room for one more.
//
// It decodes where the anchors point and then checks that the stretch reaches
// far enough, so a bad guess costs time but never gives a wrong answer.
func (d *Decoder) around(c *node, lo, hi int64) (found []uint64, from int, err error) {
	from, to := 0, c.n
	if c.n > 32 {
		from, to = d.guess(*c, float64(lo), float64(hi), 0)
	}
	for reach := 64; ; reach = c.n {
		again := *c
		found = d.take(to - from + 1)[:to-from]
		if err := d.decode(found, &again, from); err != nil {
			return nil, 0, err
		}
		low, high := from == 0 || int64(found[0]) < lo, to == c.n || int64(found[len(found)-1]) > hi
		if low && high {
			return found, from, nil
		}
		if !low {
			from = max(from-reach, 0)
		}
		if !high {
			to = min(to+reach, c.n)
		}
	}
}

// guess returns indexes from < to that probably run from a value below lo to
// one above hi. Floats make bounds of any size safe to calculate with.
func (d *Decoder) guess(c node, lo, hi float64, depth int) (from, to int) {
	if depth > maxNesting {
		return 0, c.n
	}
	switch c.first & idMask {
	case Line:
		first, step := c.line()
		return onLine(c.n, first, step, lo, hi)
	case Scaled:
		factor, base := c.scale()
		offset, unit := float64(int64(base)), float64(max(factor, 1))
		return d.guess(c.rest(c.n), (lo-offset)/unit, (hi-offset)/unit, depth+1)
	case Patched:
		c.skipPositions()
		c.Bytes()
		return d.guess(c.rest(c.n), lo, hi, depth+1)
	case Runs:
		return d.guessInRuns(&c, lo, hi)
	case Packed, ZigZagPacked, Varints, DeltaOfDelta, Binned:
		return guessInLeaf(&c, lo, hi)
	}
	return 0, c.n
}

func (c *node) skipPositions() {
	if c.count() == 1 {
		c.Uvarint()
	} else {
		c.Bytes()
	}
}

// clampIndex returns x, which may be infinite, within [lo, hi].
func clampIndex(x float64, lo, hi int) int {
	if x > float64(lo) {
		return int(math.Min(x, float64(hi)))
	}
	return lo
}

func onLine(n int, first, step uint64, lo, hi float64) (from, to int) {
	if int64(step) <= 0 {
		return 0, n
	}
	offset, unit := float64(int64(first)), float64(int64(step))
	from = clampIndex((lo-offset)/unit-2, 0, n-1)
	return from, clampIndex((hi-offset)/unit+4, from+1, n)
}

func guessInLeaf(c *node, lo, hi float64) (from, to int) {
	l, _ := c.openLeaf()
	var b block
	for l.order != level && b.start+b.n < c.n && c.Err() == nil {
		b.next(c, &l)
		if anchor := float64(int64(b.anchor)); anchor < lo {
			from = b.start
		} else if anchor > hi {
			return from, b.start + 1
		}
	}
	return from, c.n
}

// guessInRuns searches the runs themselves, which are far fewer than the values.
func (d *Decoder) guessInRuns(c *node, lo, hi float64) (from, to int) {
	defer d.release(d.used)
	step := c.step()
	ends, _, count, err := d.positions(c, 0, c.n)
	if err != nil {
		return 0, c.n
	}
	child, values := c.rest(count+1), d.take(count+1)
	if d.decode(values, &child, 0) != nil {
		return 0, c.n
	}
	ends = append(ends, uint64(c.n))
	runOf := func(bound float64) int {
		return sort.Search(count, func(i int) bool { return float64(int64(values[i]+(ends[i]-1)*step)) >= bound })
	}
	// A bound in the gap before a run is at that run's start.
	start := func(run int) int {
		if run == 0 {
			return 0
		}
		return int(ends[run-1])
	}
	first, last := runOf(lo), runOf(hi)
	if step == 0 {
		return max(start(first)-1, 0), min(int(ends[max(first, last)])+1, c.n)
	}
	from, _ = onLine(c.n, values[first], step, lo, lo)
	_, to = onLine(c.n, values[last], step, hi, hi)
	from = max(from, start(first)-2)
	return from, min(max(to, start(last)+2, from+1), c.n)
}
