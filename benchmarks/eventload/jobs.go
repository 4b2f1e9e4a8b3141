package eventload

import (
	"errors"
	"io/fs"
	"path/filepath"
	"time"

	"github.com/tsink/tsink-go/benchmarks/runner"
)

// Store is an engine that holds events.
type Store interface {
	// Append returns once the events are durable.
	Append([]Event) error
	// Settle finishes the work that the appends have left to the background.
	Settle() error
	Compact() error
	Aggregate(Query) (Totals, error)
	// Lookup reads every field of the events of a context, in order of time.
	Lookup(context string) (Totals, error)
	Close() error
}

// Register adds the jobs events-ingest and events-read for an engine.
func Register(open func(dir string) (Store, error)) {
	with := func(job func(*runner.Run, Store) error) func(*runner.Run) error {
		return func(r *runner.Run) error {
			s, err := open(r.Dir)
			if err != nil {
				return err
			}
			if err := errors.Join(job(r, s), s.Close()); err != nil {
				return err
			}
			return measureSize(r)
		}
	}
	runner.Register("events-ingest", with(ingest))
	runner.Register("events-read", with(read))
}

// Size returns the number of events in a run.
func Size(r *runner.Run) int { return max(int(fullSize*r.Scale), 1000) }

// Feed appends the events [from, to) of a run.
func Feed(r *runner.Run, s Store, from, to int) (err error) {
	batch := make([]Event, 0, Batch)
	for i := from; err == nil && i < to; i++ {
		if batch = append(batch, generate(i, Size(r))); len(batch) == Batch || i == to-1 {
			err, batch = s.Append(batch), batch[:0]
		}
	}
	return err
}

// Contexts are those that a run looks up.
func Contexts() []string { return contexts[:50] }

func ingest(r *runner.Run, s Store) error {
	err := r.Profile("ingest", func() error {
		start := time.Now()
		err := errors.Join(Feed(r, s, 0, Size(r)), s.Settle())
		r.Metrics["rate"] = float64(Size(r)) / time.Since(start).Seconds()
		return err
	})
	return errors.Join(err, s.Compact())
}

func measureSize(r *runner.Run) error {
	return filepath.WalkDir(r.Dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			r.Metrics["size"] += float64(info.Size()) / float64(Size(r))
		}
		return err
	})
}

func read(r *runner.Run, s Store) (err error) {
	queries, looked := aggregates(), map[string]*Totals{}
	want := make([]Totals, len(queries))
	for _, context := range Contexts() {
		looked[context] = new(Totals)
	}
	for i := range Size(r) {
		e := generate(i, Size(r))
		for j, q := range queries {
			if q.passes(e) {
				want[j].Add(1, e.Amount)
			}
		}
		if t := looked[e.Context]; t != nil {
			t.Add(1, e.Amount)
		}
	}
	timed := func(name string, each int, f func() error) {
		if err = errors.Join(err, f()); err == nil { // once to warm the caches
			r.Metrics[name], err = r.Time(name, f)
			r.Metrics[name] /= float64(each)
		}
	}
	for j, q := range queries {
		timed(q.Name, 1, func() error {
			got, err := s.Aggregate(q)
			return errors.Join(err, got.Check(q.Name, want[j]))
		})
	}
	timed("lookup", len(looked), func() error {
		for context, want := range looked {
			if got, err := s.Lookup(context); err != nil || got.Check(context, *want) != nil {
				return errors.Join(err, got.Check(context, *want))
			}
		}
		return nil
	})
	return err
}
