package memtable

import (
	"slices"
	"sync"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/errs"
)

// View is the table at one sequence. The zero View is empty. It must not be copied.
type View struct {
	Seq     uint64
	Deletes *compaction.Tombstones

	table *Table
	pins  [2]pin // oldest first
	n     int
}

// pin is one view's hold on one generation.
type pin struct {
	gen *Generation
	seq uint64

	// mu is shared by each step of a read, never by the caller's code, so a spill waits briefly.
	mu    sync.RWMutex
	spill *spill // set under mu and Table.mu
}

func (p *pin) inMemory() bool { return p.spill == nil }

// Acquire fills v, and calls during while no flush can start or end, so that the segments it
// takes neither lack a write nor have a later one. The caller must release v.
func (t *Table) Acquire(v *View, during func()) error {
	t.mu.Lock()
	if t.closed {
		t.mu.Unlock()
		return errs.ErrClosed
	}
	v.table, v.Seq, v.Deletes, v.n = t, t.Newest(), t.deletes, 0
	during()
	for _, g := range [...]*Generation{t.Frozen(), t.Active()} {
		if g != nil && g.Born() != nil {
			p := &v.pins[v.n]
			p.gen, p.seq, p.spill = g, v.Seq, nil
			g.pins, v.n = append(g.pins, p), v.n+1
		}
	}
	deleting := t.deleting > 0
	t.mu.Unlock()

	t.Wait(v.Seq)
	if deleting { // it may have come before Seq, and has its outcome now
		var deletes []*compaction.Tombstone
		for i := range v.n {
			deletes = append(deletes, t.DeletesOf(v.pins[i].gen, v.Seq)...)
		}
		v.Deletes = (*compaction.Tombstones)(nil).With(deletes...)
	}
	return nil
}

// Len returns the number of generations that v may have points in.
func (v *View) Len() int { return v.n }

// Content returns the series of generation i and the number of its points, later ones included.
// It is for estimates: a generation that has been spilled has neither.
func (v *View) Content(i int) (series []uint64, points int64) {
	p := &v.pins[i]
	p.mu.RLock()
	defer p.mu.RUnlock()
	if !p.inMemory() {
		return nil, 0
	}
	return p.gen.Buffer.Series(), p.gen.Buffer.Points()
}

// Release ends the use of v.
func (v *View) Release() {
	if v.n == 0 {
		return
	}
	t := v.table
	var unused []*spill
	t.mu.Lock()
	for i := range v.n {
		p := &v.pins[i]
		p.gen.pins = slices.DeleteFunc(p.gen.pins, func(o *pin) bool { return o == p })
		t.free(p.gen)
		if p.spill != nil {
			p.spill.pins--
			if p.spill.pins == 0 {
				unused = append(unused, p.spill)
			}
		}
	}
	closed := t.closed
	t.mu.Unlock()
	for _, s := range unused {
		s.Remove(closed)
	}
	v.n = 0
}

// Spilled is a generation as of one sequence, in segments that are never committed.
type Spilled struct {
	Segments []*compaction.Segment
	// Remove frees them. Once the store is closed, their files are left to the next Open.
	Remove func(closed bool)
}

type spill struct {
	Spilled
	pins int // guarded by Table.mu
}

// Spill frees the memory of flushed generations by moving their views to what write makes of
// each, as of the view's sequence. It must not run beside Close.
func (t *Table) Spill(write func(g *Generation, seq uint64) (Spilled, error)) error {
	for own := t.pinForSpill(); own != nil; own = t.pinForSpill() {
		g, seq := own.pins[0].gen, own.pins[0].seq
		written, err := write(g, seq)
		if err == nil {
			t.mu.Lock()
			s := &spill{Spilled: written}
			for _, p := range g.pins {
				if p.inMemory() && min(p.seq, g.Last) == seq {
					p.mu.Lock()
					p.spill, s.pins = s, s.pins+1
					p.mu.Unlock()
				}
			}
			t.mu.Unlock()
		}
		own.Release()
		if err != nil {
			return err
		}
	}
	return nil
}

// pinForSpill returns a view like the oldest that keeps a flushed generation in memory, or nil.
func (t *Table) pinForSpill() *View {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, g := range t.held {
		if i := slices.IndexFunc(g.pins, (*pin).inMemory); g.flushed && i >= 0 {
			v := &View{table: t, n: 1}
			v.pins[0].gen, v.pins[0].seq = g, min(g.pins[i].seq, g.Last)
			g.pins = append(g.pins, &v.pins[0])
			return v
		}
	}
	return nil
}
