package scan

import (
	"cmp"
	"slices"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/errs"
)

// Limits on one batch, give or take a chunk.
const (
	BatchPoints    = 1 << 16
	batchBlobBytes = 16 << 20
)

// Batch is points of one series and kind. It and its slices are reused once visit returns.
type Batch struct {
	registry.Identity
	Times  []int64
	Values codec.Column
	// Continued is true for all but the first batch of a series.
	Continued bool
}

// Read gives visit the series at hand, in the request's direction and in as few batches as the
// limits allow. limit is the most points, or 0.
func (c *Cursor) Read(limit int, visit func(*Batch) error) error {
	b := batcher{Cursor: c, visit: visit, left: limit, limited: limit > 0}
	c.batch.Times, c.batch.Continued = c.batch.Times[:0], false
	c.batch.Values.Reset(0)
	var err error
	if c.Snapshot.Descending {
		err = b.backwards()
	} else {
		err = b.forwards()
	}
	if err != nil {
		return err
	}
	return b.emit()
}

// batcher gathers the points of one series into batches.
type batcher struct {
	*Cursor
	visit     func(*Batch) error
	left      int
	limited   bool
	blobBytes int
}

func (b *batcher) done() bool { return b.limited && len(b.batch.Times) >= b.left }

// makeRoom emits the batch at hand unless points of a kind can join it.
func (b *batcher) makeRoom(kind codec.Kind) error {
	if kind != b.batch.Values.Kind || len(b.batch.Times) >= BatchPoints || b.blobBytes >= batchBlobBytes {
		if err := b.emit(); err != nil {
			return err
		}
		b.batch.Values.Reset(kind)
	}
	return b.Alive()
}

func (b *batcher) countBlobs(from int) {
	if !b.batch.Values.Kind.Numeric() {
		for _, blob := range b.batch.Values.Blobs[from:] {
			b.blobBytes += len(blob)
		}
	}
}

func (b *batcher) emit() (err error) {
	out := &b.batch
	n := len(out.Times)
	if b.limited && n > b.left {
		n = b.left
		out.Times, out.Values = out.Times[:n], out.Values.Slice(0, n)
	}
	if n == 0 {
		return nil
	}
	if out.Identity, err = b.Identity(); err != nil {
		return err
	}
	if !out.Continued {
		b.series++
	}
	b.PointsRead += int64(n)
	err = b.visit(out)
	b.left, b.blobBytes, out.Times, out.Continued = b.left-n, 0, out.Times[:0], true
	return err
}

func (b *batcher) forwards() (err error) {
	m := b.Start(b.First, b.Last)
	for !b.done() && b.Next(m) {
		if err := b.makeRoom(m.Kind()); err != nil {
			return err
		}
		from := len(b.batch.Times)
		if b.batch.Times, err = m.AppendTo(b.batch.Times, &b.batch.Values); err != nil {
			return errs.Quarantined(err)
		}
		b.countBlobs(from)
	}
	return b.Err(m)
}

// backwards reads the last chunk or so forwards, turns it round, and goes on before it.
func (b *batcher) backwards() error {
	for last := b.Last; !b.done() && last >= b.First; {
		if err := b.Alive(); err != nil { // deleted windows give no batch
			return err
		}
		first, found, err := b.lastStart(last)
		if err != nil || !found {
			return errs.Quarantined(err)
		}
		if err := b.readWindow(first, last); err != nil {
			return errs.Quarantined(err)
		}
		for i := len(b.window) - 1; i >= 0 && !b.done(); i-- {
			run := &b.window[i]
			if err := b.makeRoom(run.Values.Kind); err != nil {
				return err
			}
			slices.Reverse(run.Times)
			slices.Reverse(run.Values.Bits)
			slices.Reverse(run.Values.Blobs)
			from := len(b.batch.Times)
			b.batch.Times = append(b.batch.Times, run.Times...)
			b.batch.Values.Append(run.Values, 0, len(run.Times))
			b.countBlobs(from)
		}
		if first == b.First {
			break
		}
		last = first - 1
	}
	return nil
}

func (c *Cursor) lastStart(last int64) (first int64, found bool, err error) {
	first, found, err = c.merger.LastStart(c.ID, c.First, last)
	c.openBuffers(c.First, last)
	for i := range c.Snapshot.view.Len() {
		if t, ok := c.buffers[i].LastStart(); ok {
			first, found = max(first, t), true
		}
		err = cmp.Or(err, c.buffers[i].Err())
	}
	return first, found, err
}

// readWindow reads [first, last] into runs of one kind.
func (c *Cursor) readWindow(first, last int64) (err error) {
	c.window = c.window[:0]
	m := c.Start(first, last)
	for c.Next(m) {
		n := len(c.window)
		if n == 0 || c.window[n-1].Values.Kind != m.Kind() {
			c.window = slices.Grow(c.window, 1)[:n+1]
			c.window[n].Times = c.window[n].Times[:0]
			c.window[n].Values.Reset(m.Kind())
			n++
		}
		run := &c.window[n-1]
		if run.Times, err = m.AppendTo(run.Times, &run.Values); err != nil {
			return err
		}
	}
	return c.Err(m)
}
