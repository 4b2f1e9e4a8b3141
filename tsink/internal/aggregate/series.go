package aggregate

import (
	"context"
	"sync"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/scan"
)

var spareResults = sync.Pool{New: func() any { return new(results) }}

// seriesWorker reduces its share of a batch of series.
type seriesWorker struct {
	*worker
	results *results
}

// placed is where the results of one series are.
type placed struct {
	results  *results
	from, to int
	inexact  Inexact
}

// eachSeries reduces batches of series on all cores, and delivers each in order. The
// batches grow while their results stay small.
func (r *run) eachSeries(ctx context.Context) error {
	const maxBatch, maxResults = 1 << 14, 1 << 19
	order, err := r.snapshot.Order(ctx)
	if err != nil {
		return err
	}
	var (
		workers []seriesWorker
		batch   []uint64
		places  []placed
		size    = 64
		names   = r.snapshot.Names()
		entry   registry.Entry
	)
	defer func() {
		for _, w := range workers {
			r.reset(w.results)
			if cap(w.results.times) <= 2*maxResults {
				spareResults.Put(w.results)
			}
		}
	}()
	reduce := func() error {
		places = append(places[:0], make([]placed, len(batch))...)
		used := 0
		err := r.snapshot.Parallel(ctx, batch, func() func(int, *scan.Cursor) error {
			used++
			if used > len(workers) {
				workers = append(workers, r.newSeriesWorker())
			}
			w := workers[used-1]
			return func(i int, c *scan.Cursor) error {
				from := len(w.results.times)
				err := w.fold(c)
				places[i] = placed{results: w.results, from: from, to: len(w.results.times), inexact: w.inexact}
				return err
			}
		})
		for i := 0; err == nil && i < len(batch); i++ {
			if p := &places[i]; p.from < p.to || p.inexact.Marked {
				if entry, err = index.Entry(names, batch[i], entry.Labels); err == nil {
					err = r.deliver(entry.Identity, p.inexact, p.results, p.from, p.to)
				}
			}
		}
		total := 1
		for _, w := range workers {
			total += len(w.results.times)
			r.reset(w.results)
		}
		batch, size = batch[:0], max(min(8*size, maxBatch, int(int64(size)*maxResults/int64(total))), 8)
		return err
	}
	for id := range order {
		if batch = append(batch, id); len(batch) >= size {
			if err := reduce(); err != nil {
				return err
			}
		}
	}
	return reduce()
}

func (r *run) newSeriesWorker() (w seriesWorker) {
	name := func() registry.Identity {
		id, _ := w.cursor.Identity() // for a message only
		return id
	}
	w.results = spareResults.Get().(*results)
	w.worker = r.newWorker(func(start int64, s *State) error { return r.add(w.results, start, s, name) })
	return w
}
