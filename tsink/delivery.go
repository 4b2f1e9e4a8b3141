package tsink

import "slices"

// Limits on one piece of a series, give or take a chunk.
const (
	piecePoints    = 1 << 16
	pieceBlobBytes = 16 << 20
)

// read gives visit the series at hand, in as few pieces as the limits allow. limit is
// the most points, or 0.
func (sc *scanner) read(limit int, visit func(*Series) error) error {
	d := delivery{sc: sc, visit: visit, left: limit, limited: limit > 0}
	sc.times = sc.times[:0]
	sc.values.Reset(0)
	var err error
	if sc.sel.query.Descending {
		err = d.backwards()
	} else {
		err = d.forwards()
	}
	if err != nil {
		return err
	}
	return d.emit()
}

// delivery gathers the points of one series into pieces.
type delivery struct {
	sc        *scanner
	visit     func(*Series) error
	left      int
	limited   bool
	continued bool
	blobBytes int
}

func (d *delivery) done() bool { return d.limited && len(d.sc.times) >= d.left }

// makeRoom emits the piece at hand unless points of a kind can join it.
func (d *delivery) makeRoom(kind Kind) error {
	sc := d.sc
	if kind != sc.values.Kind || len(sc.times) >= piecePoints || d.blobBytes >= pieceBlobBytes {
		if err := d.emit(); err != nil {
			return err
		}
		sc.values.Reset(kind)
	}
	return sc.alive()
}

func (d *delivery) weigh(from int) {
	if !d.sc.values.Kind.Numeric() {
		for _, b := range d.sc.values.Blobs[from:] {
			d.blobBytes += len(b)
		}
	}
}

func (d *delivery) emit() error {
	sc := d.sc
	n := len(sc.times)
	if d.limited {
		n = min(n, d.left)
	}
	if n == 0 {
		return nil
	}
	if err := sc.name(); err != nil {
		return err
	}
	sc.out.Identity, sc.out.Continued = sc.entry.Identity, d.continued
	if err := sc.out.show(sc.times[:n], sc.values.Slice(0, n)); err != nil {
		return err
	}
	if !d.continued {
		sc.series++
	}
	sc.points += int64(n)
	d.continued, d.left, d.blobBytes, sc.times = true, d.left-n, 0, sc.times[:0]
	return d.visit(&sc.out)
}

func (d *delivery) forwards() (err error) {
	sc, m := d.sc, &d.sc.merger
	for sc.start(sc.first, sc.last); !d.done() && m.Next(); {
		if err := d.makeRoom(m.Kind()); err != nil {
			return err
		}
		from := len(sc.times)
		if sc.times, err = m.AppendTo(sc.times, &sc.values); err != nil {
			return quarantined(err)
		}
		d.weigh(from)
	}
	return quarantined(m.Err())
}

// backwards reads the last chunk or so forwards, turns it round, and goes on before it.
func (d *delivery) backwards() error {
	sc := d.sc
	for last := sc.last; !d.done() && last >= sc.first; {
		if err := sc.alive(); err != nil { // deleted windows give no piece
			return err
		}
		first, found, err := sc.lastStart(last)
		if err != nil || !found {
			return quarantined(err)
		}
		if err := sc.readWindow(first, last); err != nil {
			return quarantined(err)
		}
		for i := len(sc.window) - 1; i >= 0 && !d.done(); i-- {
			r := &sc.window[i]
			if err := d.makeRoom(r.values.Kind); err != nil {
				return err
			}
			slices.Reverse(r.times)
			slices.Reverse(r.values.Bits)
			slices.Reverse(r.values.Blobs)
			from := len(sc.times)
			sc.times = append(sc.times, r.times...)
			sc.values.Append(r.values, 0, len(r.times))
			d.weigh(from)
		}
		if first == sc.first {
			break
		}
		last = first - 1
	}
	return nil
}

func (sc *scanner) lastStart(last int64) (first int64, found bool, err error) {
	first, found, err = sc.merger.LastStart(sc.id, sc.first, last)
	sc.openBuffers(sc.first, last)
	for i := range sc.sel.gens {
		if t, ok := sc.readers[i].LastStart(); ok {
			first, found = max(first, t), true
		}
	}
	return first, found, err
}

// readWindow reads [first, last] into runs of one kind.
func (sc *scanner) readWindow(first, last int64) (err error) {
	m := &sc.merger
	sc.window = sc.window[:0]
	for sc.start(first, last); m.Next(); {
		n := len(sc.window)
		if n == 0 || sc.window[n-1].values.Kind != m.Kind() {
			sc.window = slices.Grow(sc.window, 1)[:n+1]
			sc.window[n].times = sc.window[n].times[:0]
			sc.window[n].values.Reset(m.Kind())
			n++
		}
		r := &sc.window[n-1]
		if r.times, err = m.AppendTo(r.times, &r.values); err != nil {
			return err
		}
	}
	return m.Err()
}
