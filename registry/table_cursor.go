package registry

import (
	"slices"
	"sort"
	"strings"
)

// cursor reads one table for one goroutine. It holds the blocks it used last,
// so that neighbouring reads stay cheap even when the cache is too small.
type cursor struct {
	table *Table

	rows   *rowBlock
	rowsAt uint32
	lists  *postingBlock

	nextRow, warmEnd uint32 // see warm
	warmSum          uint32

	recent [32]struct {
		block *dictBlock
		at    uint32
	}
	// held is set in a scan, which bypasses the cache and so has to keep the
	// dictionary itself.
	held []*dictBlock
}

func (t *Table) scan() *cursor {
	return &cursor{table: t, held: make([]*dictBlock, t.dict.Len())}
}

func (c *cursor) row(row uint32) (cells []uint32, typ uint8, err error) {
	if at := row / rowBlockLen; c.rows == nil || c.rowsAt != at {
		var b *rowBlock
		if c.held != nil {
			b, err = c.table.rowData.Scan(int(at))
		} else {
			b, err = c.table.rowData.Get(int(at))
		}
		if err != nil {
			return nil, 0, err
		}
		c.rows, c.rowsAt = b, at
	}
	i := int(row % rowBlockLen)
	return c.rows.row(i), c.rows.types[i], nil
}

// recentDict is the part of dictFor that can be inlined. It may return nil.
func (c *cursor) recentDict(pair uint32) *dictBlock {
	at := pair / dictBlockLen
	if slot := &c.recent[at%uint32(len(c.recent))]; slot.at == at {
		return slot.block
	}
	return nil
}

// dictFor returns the block that holds pair.
func (c *cursor) dictFor(pair uint32) (b *dictBlock, err error) {
	at := pair / dictBlockLen
	slot := &c.recent[at%uint32(len(c.recent))]
	switch {
	case slot.block != nil && slot.at == at:
		return slot.block, nil
	case c.held == nil:
		b, err = c.table.dict.Get(int(at))
	case c.held[at] == nil:
		b, err = c.table.dict.Scan(int(at))
		c.held[at] = b
	default:
		b = c.held[at]
	}
	if err != nil {
		return nil, err
	}
	slot.block, slot.at = b, at
	return b, nil
}

// entry fills in all of e but its ID, with the labels in buf.
func (c *cursor) entry(e *Entry, row uint32, buf Labels) error {
	cells, typ, err := c.row(row)
	if err != nil {
		return err
	}
	if row == c.nextRow && c.warmEnd-row-1 >= warmRows && c.table.dict.Len() > len(c.recent) {
		c.warm(row)
	}
	c.nextRow = row + 1
	e.Type, e.Labels = typ, nil
	if n := len(cells) - 1; n > 0 {
		e.Labels = slices.Grow(buf[:0], n)[:n]
	}
	name := 0
	for i, pair := range cells {
		b := c.recentDict(pair)
		if b == nil {
			if b, err = c.dictFor(pair); err != nil {
				return err
			}
		}
		if i == 0 {
			e.Metric = b.value(pair)
		} else {
			name = c.table.nameAfter(name, pair)
			e.Labels[i-1] = Label{c.table.names[name], b.value(pair)}
		}
	}
	return nil
}

// warmRows is how far a cursor looks ahead when it is read row after row.
const warmRows = 32

// warm touches the dictionary entries of the next rows in the current block. In
// a large dictionary each is a cache miss, and only in a tight loop do the misses
// overlap. Errors are left to the read that needs the value.
func (c *cursor) warm(row uint32) {
	first := int(row % rowBlockLen)
	end := min(first+warmRows, len(c.rows.ends))
	c.warmEnd = row + uint32(end-first)
	far := make([]*uint32, 0, 2*warmRows)
	for _, pair := range c.rows.cells[c.rows.ends[first]:c.rows.ends[end-1]] {
		at := pair / dictBlockLen
		var b *dictBlock
		switch {
		case c.recentDict(pair) != nil:
		case c.held != nil:
			b = c.held[at]
		default:
			b, _ = c.table.dict.Get(int(at))
		}
		if b != nil && len(far) < cap(far) {
			far = append(far, &b.starts[pair%dictBlockLen])
		}
	}
	for _, start := range far {
		c.warmSum += *start // or the load would be optimised away
	}
}

// search returns the first pair of [lo, hi), all of one name, whose value is
// not below the given one, and whether it is equal.
func (c *cursor) search(lo, hi uint32, value string) (uint32, bool, error) {
	if lo == hi {
		return lo, false, nil
	}
	first, last := int(lo/dictBlockLen), int((hi-1)/dictBlockLen)
	at := uint32(first + sort.Search(last-first, func(i int) bool { return string(c.table.dict.Key(first+1+i)) > value }))
	lo, hi = max(lo, at*dictBlockLen), min(hi, (at+1)*dictBlockLen)
	b, err := c.dictFor(lo)
	if err != nil {
		return 0, false, err
	}
	i, found := sort.Find(int(hi-lo), func(i int) int { return strings.Compare(value, b.value(lo+uint32(i))) })
	return lo + uint32(i), found, nil
}

// narrow returns the pairs of [lo, hi) whose value starts with prefix.
func (c *cursor) narrow(lo, hi uint32, prefix string) (from, to uint32, err error) {
	if prefix == "" {
		return lo, hi, nil
	}
	if from, _, err = c.search(lo, hi, prefix); err != nil {
		return 0, 0, err
	}
	to, _, err = c.search(from, hi, prefix+"\xff") // above any UTF-8
	return from, to, err
}

// values calls fn with each pair of [lo, hi).
func (c *cursor) values(lo, hi uint32, fn func(pair uint32, value string) error) error {
	for pair := lo; pair < hi; {
		b, err := c.dictFor(pair)
		if err != nil {
			return err
		}
		for end := min(hi, (pair/dictBlockLen+1)*dictBlockLen); pair < end; pair++ {
			if err := fn(pair, b.value(pair)); err != nil {
				return err
			}
		}
	}
	return nil
}

// postings returns the rows that have pair.
func (c *cursor) postings(pair uint32) (_ rowSet, err error) {
	if c.lists == nil || !c.lists.has(pair) {
		t := c.table
		var b *postingBlock
		if at := t.postings.Search(pairKey(pair)); at >= 0 && c.held != nil {
			b, err = t.postings.Scan(at)
		} else if at >= 0 {
			b, err = t.postings.Get(at)
		}
		if err != nil {
			return rowSet{}, err
		}
		if b == nil || !b.has(pair) {
			return rowSet{}, t.lists.Corrupt(0, "label %d has no posting list", pair)
		}
		c.lists = b
	}
	return c.lists.get(pair), nil
}

func (c *cursor) estimateCost(t *term) (values, visits int, err error) {
	lo, hi := c.table.span(t.name)
	values = int(hi - lo)
	if t.listed() {
		return values, min(values, len(t.literals)), nil
	}
	for _, prefix := range t.ranges() {
		from, to, err := c.narrow(lo, hi, prefix)
		if err != nil {
			return 0, 0, err
		}
		visits += int(to - from)
	}
	return values, visits, nil
}

func (c *cursor) collect(t *term, u *union) error {
	lo, hi := c.table.span(t.name)
	if t.listed() {
		return c.collectListed(lo, hi, t.literals, u)
	}
	var pairs []uint32
	for _, prefix := range t.ranges() {
		from, to, err := c.narrow(lo, hi, prefix)
		if err != nil {
			return err
		}
		for from < to {
			b, err := c.dictFor(from)
			if err != nil {
				return err
			}
			end := min(to, (from/dictBlockLen+1)*dictBlockLen)
			pairs, from = b.picked(pairs[:0], t, from, end), end
			for _, pair := range pairs {
				if err := c.addPostings(pair, u); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (c *cursor) collectListed(lo, hi uint32, values []string, u *union) error {
	for _, value := range values {
		pair, found, err := c.search(lo, hi, value)
		if found {
			err = c.addPostings(pair, u)
		}
		if err != nil {
			return err
		}
		lo = pair
	}
	return nil
}

func (c *cursor) addPostings(pair uint32, u *union) error {
	rows, err := c.postings(pair)
	u.add(rows)
	return err
}

// cellIn returns a row's pair in [lo, hi), or hi if it has none.
func cellIn(cells []uint32, lo, hi uint32) uint32 {
	for _, pair := range cells {
		if pair >= lo {
			return min(pair, hi)
		}
	}
	return hi
}

func (c *cursor) filter(t *term, rows []uint32) ([]uint32, error) {
	lo, hi := c.table.span(t.name)
	var out []uint32
	last, accepted := hi, t.optional
	for _, row := range rows {
		cells, _, err := c.row(row)
		if err != nil {
			return nil, err
		}
		if pair := cellIn(cells, lo, hi); pair != last {
			last, accepted = pair, t.optional
			if pair != hi {
				b, err := c.dictFor(pair)
				if err != nil {
					return nil, err
				}
				accepted = t.accepts(b.value(pair))
			}
		}
		if accepted {
			out = append(out, row)
		}
	}
	return out, nil
}
