package tsink

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/aggregate"
)

// folding reduces series, one at a time, to buckets. It is for one goroutine.
type folding struct {
	aggregate.Folder
	fn      Func
	blobs   bool // values that are not numbers are no error
	part    aggregate.State
	held    int
	rollups map[*rollupUse]*rollupJoin
}

func (r *reduction) newFolding(emit func(start int64, s *aggregate.State) error) *folding {
	f := r.reducer.Func
	return &folding{fn: f, blobs: aggregate.TakesBlobs(f), Folder: aggregate.Folder{Grid: r.grid, Needs: aggregate.NeedsOf(f), Leads: f == Increase, Emit: emit}}
}

// fold emits the buckets of the series at hand.
func (r *reduction) fold(f *folding, sc *scanner) error {
	f.Reset()
	use, err := r.rollupFor(sc)
	if use != nil {
		err = f.join(use, sc)
	} else if err == nil {
		err = f.raw(sc, sc.first, sc.last)
	}
	if err != nil {
		return err
	}
	return f.Flush()
}

// raw adds the points in [first, last].
func (f *folding) raw(sc *scanner, first, last int64) error {
	m := &sc.merger
	for sc.start(first, last); m.Next(); {
		if err := sc.alive(); err != nil {
			return err
		}
		if ok, err := f.summarised(sc); err != nil {
			return quarantined(err)
		} else if ok {
			if err := f.Add(&f.part); err != nil {
				return err
			}
			continue
		}
		times, values, err := m.Points()
		if err != nil {
			return quarantined(err)
		}
		if len(times) > 0 && !values.Kind.Numeric() && !f.blobs {
			if err := sc.name(); err != nil {
				return err
			}
			return fmt.Errorf("%w: %s holds %s, of which there is no %s", ErrType, sc.entry.Identity, values.Kind, f.fn)
		}
		sc.points += int64(len(times))
		if err := f.AddPoints(times, values); err != nil {
			return err
		}
		if f.Needs&aggregate.NeedPoints != 0 {
			pending := f.Pending()
			if err := sc.sel.hold(pending - f.held); err != nil {
				return err
			}
			f.held = pending
		}
	}
	return quarantined(m.Err())
}

// summarised sets f.part from the index, if the piece is a chunk that lies in one bucket.
func (f *folding) summarised(sc *scanner) (bool, error) {
	c := sc.merger.Chunk()
	if c == nil || f.Needs&^aggregate.FromStats != 0 {
		return false, nil
	}
	chunk := c.Chunk()
	if !f.Holds(chunk.Min, chunk.Max) {
		return false, nil
	}
	stats := codec.Stats{Count: chunk.Count}
	if f.fn != Count {
		var ok bool
		var err error
		if stats, ok, err = c.Stats(); !ok || stats.NaNs > 0 && f.Needs&aggregate.NeedEnds != 0 {
			return false, err
		}
	}
	f.part.SetStats(chunk.Kind, &stats, chunk.Min, chunk.Max)
	sc.fromStats++
	return true, nil
}

// results is the values of many series or groups, end to end.
type results struct {
	times []int64
	kinds []Kind
	bits  []uint64 // or an index into blobs
	blobs [][]byte
}

const resultBytes = 17

func (res *results) reset() { *res = results{res.times[:0], res.kinds[:0], res.bits[:0], nil} }

// add reduces a bucket. name says whose it is, should that fail.
func (r *reduction) add(res *results, start int64, s *aggregate.State, name func() Identity) error {
	if !r.bucketed() {
		start = s.Start
	}
	v, ok := r.reducer.Reduce(s)
	if !ok {
		return fmt.Errorf("%w: the %s of %s at %d does not fit %s", ErrOverflow, r.reducer.Func, name(), start, v.Kind)
	}
	if !v.Kind.Numeric() {
		v.Bits, res.blobs = uint64(len(res.blobs)), append(res.blobs, v.Blob)
	}
	res.times, res.kinds, res.bits = append(res.times, start), append(res.kinds, v.Kind), append(res.bits, v.Bits)
	if len(res.times)%4096 == 0 {
		return r.sel.hold(4096 * resultBytes)
	}
	return nil
}

// deliver gives visit the results [from, to) as out, in pieces of one kind.
func (r *reduction) deliver(out *Series, res *results, from, to int, visit func(*Series) error) error {
	times, kinds, bits := res.times[from:to], res.kinds[from:to], res.bits[from:to]
	q := &r.sel.query
	if q.Descending {
		slices.Reverse(times)
		slices.Reverse(kinds)
		slices.Reverse(bits)
	}
	if q.Limit > 0 {
		times = times[:min(len(times), q.Limit)]
	}
	for at := 0; at < len(times); {
		end := at + 1
		for end < min(len(times), at+piecePoints) && kinds[end] == kinds[at] {
			end++
		}
		values := codec.Column{Kind: kinds[at], Bits: bits[at:end:end]}
		for i := at; i < end && !values.Kind.Numeric(); i++ {
			values.Blobs = append(values.Blobs, res.blobs[bits[i]])
		}
		out.Continued = at > 0
		if err := out.show(times[at:end:end], values); err != nil {
			return err
		}
		if err := visit(out); err != nil {
			return err
		}
		at = end
	}
	return nil
}

var spareResults = sync.Pool{New: func() any { return new(results) }}

// seriesWorker reduces its share of a batch of series.
type seriesWorker struct {
	*results
	folding *folding
	sc      *scanner
}

// placed is where the results of one series are.
type placed struct {
	worker   *seriesWorker
	from, to int
}

// eachSeries reduces batches of series on all cores, and delivers each in order. The
// batches grow while their results stay small.
func (r *reduction) eachSeries(ctx context.Context, visit func(*Series) error) error {
	const maxBatch, maxResults = 1 << 14, 1 << 19
	order, err := r.sel.order(ctx)
	if err != nil {
		return err
	}
	var (
		workers []*seriesWorker
		batch   []uint64
		places  []placed
		size    = 64
		names   = r.sel.db.registry.NewReader()
		out     Series
	)
	defer func() {
		for _, w := range workers {
			if w.reset(); cap(w.times) <= 2*maxResults {
				spareResults.Put(w.results)
			}
		}
	}()
	run := func() error {
		places = append(places[:0], make([]placed, len(batch))...)
		used := 0
		err := r.sel.spread(ctx, batch, func() func(int, *scanner) error {
			if used++; used > len(workers) {
				workers = append(workers, r.newSeriesWorker())
			}
			w := workers[used-1]
			return func(i int, sc *scanner) error {
				from := len(w.times)
				w.sc = sc
				err := r.fold(w.folding, sc)
				places[i] = placed{w, from, len(w.times)}
				return err
			}
		})
		for i := 0; err == nil && i < len(batch); i++ {
			if p := places[i]; p.from < p.to {
				var e registry.Entry
				if e, err = entryOf(names, batch[i], out.Labels); err == nil {
					out.Identity = e.Identity
					err = r.deliver(&out, p.worker.results, p.from, p.to, visit)
				}
			}
		}
		total := 1
		for _, w := range workers {
			total += len(w.times)
			r.sel.memory.Add(-int64(len(w.times) / 4096 * 4096 * resultBytes))
			w.reset()
		}
		batch, size = batch[:0], max(min(8*size, maxBatch, int(int64(size)*maxResults/int64(total))), 8)
		return err
	}
	for id := range order {
		if batch = append(batch, id); len(batch) >= size {
			if err := run(); err != nil {
				return err
			}
		}
	}
	return run()
}

func (r *reduction) newSeriesWorker() *seriesWorker {
	w := &seriesWorker{results: spareResults.Get().(*results)}
	name := func() Identity {
		_ = w.sc.name() // for a message only
		return w.sc.entry.Identity
	}
	w.folding = r.newFolding(func(start int64, s *aggregate.State) error { return r.add(w.results, start, s, name) })
	return w
}
