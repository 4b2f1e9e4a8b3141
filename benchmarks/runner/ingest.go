package runner

import (
	"errors"
	"sync"
	"time"

	"github.com/tsink/tsink-go/benchmarks/workload"
)

// Ingest says how an ingest job writes.
type Ingest struct {
	Writers, Batch int
	ByHandle       bool
	// Arranged computes all points beforehand, in Order.
	Arranged bool
	Order    workload.Order
	// Kill ends the process after the last write, with nothing encoded or closed.
	Kill bool
}

type writer struct {
	stream *workload.Stream
	write  func([]workload.Point) error
	batch  []workload.Point
	points int
	calls  []Span
	err    error
}

// send writes one batch, and reports whether to go on.
func (w *writer) send() bool {
	batch := w.stream.Next(w.batch)
	if len(batch) == 0 || w.err != nil {
		return false
	}
	start := time.Now()
	w.err = w.write(batch)
	w.calls, w.points = append(w.calls, Span{start, time.Now()}), w.points+len(batch)
	return true
}

func ingest(r *Run) error {
	store, err := r.open()
	if err != nil {
		return err
	}
	in := r.Ingest
	writers := make([]*writer, in.Writers)
	for i := range writers {
		writers[i] = &writer{
			stream: r.Set.Stream(i, in.Writers), write: store.Writer(in.ByHandle), batch: make([]workload.Point, in.Batch),
			calls: make([]Span, 0, (r.Set.Series/in.Writers+1)*r.Set.Steps/in.Batch+1),
		}
		if in.Arranged {
			writers[i].stream.Arrange(in.Order)
		}
	}
	if err := r.Profile("ingest", func() error { return r.timeIngest(store, writers) }); err != nil {
		return err
	}
	r.latencies(store, writers)
	if !in.Kill {
		return r.dispose()
	}
	if idler, ok := store.(Idler); ok {
		idler.Idle()
	}
	return nil
}

func (r *Run) timeIngest(store Store, writers []*writer) error {
	m, peakHeap := r.Metrics, watchHeap()
	defer func() { m["peak_heap"] = peakHeap() }()
	before, start := readUsage(), time.Now()

	// tstorage drops whatever is older than its first batch.
	writers[0].send()
	var wg sync.WaitGroup
	for _, w := range writers {
		wg.Go(func() {
			for w.send() {
			}
		})
	}
	wg.Wait()
	var points float64
	for _, w := range writers {
		if points += float64(w.points); w.err != nil {
			return w.err
		}
	}
	m["points"], m["acknowledged"] = points, points/time.Since(start).Seconds()
	m["allocations"] = (readUsage().allocations - before.allocations) / points
	if r.Ingest.Kill {
		return nil
	}

	if err := r.profileHeap("written"); err != nil {
		return err
	}
	if err := store.Encode(); err != nil {
		return err
	}
	m["rate"] = points / time.Since(start).Seconds()
	m["allocations"] = (readUsage().allocations - before.allocations) / points

	if err := errors.Join(store.Flush(), store.Close()); err != nil {
		return err
	}
	m["seconds"] = time.Since(start).Seconds()
	after := readUsage()
	// What the system does not tell stays unreported.
	for name, v := range map[string]float64{
		"cpu": (after.cpu - before.cpu) / points, "written": (after.written - before.written) / points, "peak_memory": after.peakMemory,
	} {
		if v > 0 {
			m[name] = v
		}
	}
	return nil
}

// generate reports the seconds that making a point takes, which every ingest includes.
func generate(r *Run) error {
	stream, batch, points := r.Set.Stream(0, 1), make([]workload.Point, 1000), 0
	start := time.Now()
	for len(batch) > 0 {
		batch = stream.Next(batch)
		points += len(batch)
	}
	r.Metrics["generate"] = time.Since(start).Seconds() / float64(points)
	return nil
}

// latencies reports the 99th percentile of all writes, and of those that overlapped
// each kind of background work.
func (r *Run) latencies(store Store, writers []*writer) {
	report := func(name string, counts func(Span) bool) {
		var took []float64
		for _, w := range writers {
			for _, call := range w.calls {
				if counts(call) {
					took = append(took, call.End.Sub(call.Start).Seconds())
				}
			}
		}
		if len(took) > 0 {
			r.Metrics[name] = quantile(took, 0.99)
		}
	}
	report("p99", func(Span) bool { return true })
	watcher, ok := store.(Watcher)
	if !ok || !r.Config.Watch {
		return
	}
	work, counters := watcher.Background()
	for name, v := range counters {
		r.Metrics[name] = v
	}
	for kind, spans := range work {
		report("p99_"+kind, func(call Span) bool {
			for _, s := range spans {
				if call.Start.Before(s.End) && s.Start.Before(call.End) {
					return true
				}
			}
			return false
		})
	}
}
