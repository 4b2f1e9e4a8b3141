// Command run-tsink does one benchmark job on tsink.
package main

import (
	"context"
	"slices"

	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/workload"
	"github.com/tsink/tsink-go/tsink"
)

var ctx = context.Background()

var engine = runner.Engine{Open: open, Exact: true, Codec: &chunkCodec{}}

func main() { runner.Main(engine) }

type store struct {
	db    *tsink.DB
	set   *workload.Set
	watch *watch
}

// openDB leaves all but the precision and the sync mode at their defaults, whatever
// the goal.
func openDB(dir string, c runner.Config) (*tsink.DB, error) {
	sync := tsink.SyncOS
	if c.Durable {
		sync = tsink.SyncAlways
	}
	return tsink.Open(dir, tsink.WithPrecision(tsink.Millisecond), tsink.WithSync(sync), tsink.WithFlushBytes(c.BufferBytes))
}

func open(dir string, set *workload.Set, c runner.Config) (runner.Store, error) {
	db, err := openDB(dir, c)
	if err != nil {
		return nil, err
	}
	s := &store{db: db, set: set}
	if c.Watch {
		s.watch = startWatch(db)
	}
	return s, nil
}

func identity(id workload.Identity, old tsink.Identity) tsink.Identity {
	labels := old.Labels[:0]
	if labels == nil {
		labels = make(tsink.Labels, 0, len(id.Labels))
	}
	for _, l := range id.Labels {
		labels = append(labels, tsink.Label(l))
	}
	return tsink.Identity{Metric: id.Metric, Labels: labels}
}

func (s *store) Writer(byHandle bool) func([]workload.Point) error {
	name := runner.Names(s.set, identity)
	if byHandle {
		return s.handleWriter(name)
	}
	var rows []tsink.Row
	var labels tsink.Labels
	kept := runner.NamesKept(s.set)
	return func(batch []workload.Point) error {
		rows, labels = slices.Grow(rows[:0], len(batch))[:len(batch)], labels[:0]
		for i, p := range batch {
			id := name(p.Series)
			if !kept {
				labels = append(labels, id.Labels...)
				id.Labels = labels[len(labels)-len(id.Labels):]
			}
			row := &rows[i]
			row.Metric, row.Labels, row.Timestamp, row.Value = id.Metric, id.Labels, p.Time, tsink.Float(p.Value)
		}
		return s.db.Insert(ctx, rows)
	}
}

func (s *store) handleWriter(name func(int) tsink.Identity) func([]workload.Point) error {
	handles := make([]*tsink.Handle, s.set.Series)
	var samples []tsink.Sample
	return func(batch []workload.Point) (err error) {
		samples = slices.Grow(samples[:0], len(batch))[:len(batch)]
		for i, p := range batch {
			if handles[p.Series] == nil {
				id := name(p.Series)
				if handles[p.Series], err = s.db.Handle(id.Metric, id.Labels); err != nil {
					return err
				}
			}
			sample := &samples[i]
			sample.Series, sample.Timestamp, sample.Value = handles[p.Series], p.Time, tsink.Float(p.Value)
		}
		_, err = s.db.Append(ctx, samples)
		return err
	}
}

// Encode has to flush: buffered points may still be raw, and the peers have paid for
// encoding theirs.
func (s *store) Encode() error  { return s.db.Flush(ctx) }
func (s *store) Flush() error   { return nil }
func (s *store) Compact() error { return s.db.Compact(ctx) }
func (s *store) Close() error   { return s.db.Close() }

func query(q workload.Query) tsink.Query {
	out := tsink.Query{Metric: q.Metric, Range: tsink.Inclusive(q.First, q.Last), Matchers: make([]tsink.Matcher, len(q.Matchers))}
	for i, m := range q.Matchers {
		out.Matchers[i] = tsink.Matcher{Name: m.Name, Op: tsink.Equal, Value: m.Value}
		if m.Regexp {
			out.Matchers[i].Op = tsink.Regexp
		}
	}
	return out
}

func key(id tsink.Identity) uint64 {
	key := workload.LabelKey(workload.MetricLabel, id.Metric)
	for _, l := range id.Labels {
		key += workload.LabelKey(l.Name, l.Value)
	}
	return key
}

func (s *store) Read(q workload.Query, named bool, visit runner.Visit) error {
	for series, err := range s.db.Select(ctx, query(q)) {
		if err != nil {
			return err
		}
		var k uint64
		if named {
			k = key(series.Identity)
		}
		visit(k, series.Timestamps, series.Floats)
	}
	return nil
}

func (s *store) ScanParallel(visit runner.Visit) error {
	return s.db.SelectParallel(ctx, query(workload.Everything()), func(series *tsink.Series) error {
		visit(0, series.Timestamps, series.Floats)
		return nil
	})
}
