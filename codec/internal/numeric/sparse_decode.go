package numeric

import (
	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec/internal/kernel"
)

// positions reads the ascending indexes of Runs or Patched. It returns those in
// [lo, hi), how many come before them, and how many there are in all. The
// result has room for one more.
func (d *Decoder) positions(c *node, lo, hi int) (found []uint64, before, count int, err error) {
	at := c.Offset()
	if count = c.count(); count == 1 {
		found = d.take(2)[:1]
		found[0], err = c.Uvarint(), c.Err()
	} else if part := c.part(count); lo <= 1 && hi >= c.n {
		found = d.take(count + 1)[:count]
		err = d.decode(found, &part, 0)
	} else {
		found, before, err = d.around(&part, int64(lo), int64(hi-1))
	}
	if err != nil {
		return nil, 0, 0, err
	}
	for i, p := range found {
		if p >= uint64(c.n) || i > 0 && p <= found[i-1] {
			return nil, 0, 0, binio.Corrupt("", int64(at), "positions do not ascend within a column of %d", c.n)
		}
	}
	start, end := trim(found, int64(lo), int64(hi-1))
	return found[start:end], before + start, count, nil
}

// step reads the parameter of Runs.
func (c *node) step() uint64 {
	if c.flags() == 0 {
		return 0
	}
	return c.signed()
}

func (d *Decoder) decodeRuns(out []uint64, c *node, from int) error {
	step, to := c.step(), from+len(out)
	ends, first, count, err := d.positions(c, from+1, to)
	if err != nil {
		return err
	}
	ends = append(ends, uint64(to))
	child, values := c.rest(count+1), d.take(len(ends))
	if err := d.decode(values, &child, first); err != nil {
		return err
	}
	kernel.Expand(out, ends, values, uint64(from))
	if step != 0 {
		rise := uint64(from) * step
		for i := range out {
			out[i] += rise
			rise += step
		}
	}
	return nil
}

func (d *Decoder) decodePatched(out []uint64, c *node, from int) error {
	keep := ^uint64(0)
	if c.flags() == patchReplace {
		keep = 0
	}
	positions, first, count, err := d.positions(c, from, from+len(out))
	if err != nil {
		return err
	}
	part, patches := c.part(count), d.take(len(positions))
	if err := d.decode(patches, &part, first); err != nil {
		return err
	}
	err = d.decodeRest(out, c, from)
	for i, p := range positions {
		at := &out[int(p)-from]
		*at = *at&keep + patches[i]
	}
	return err
}
