// Command run-tstorage does one benchmark job on nakabonne/tstorage.
package main

import (
	"errors"
	"time"

	"github.com/nakabonne/tstorage"

	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/workload"
)

func main() { runner.Main(runner.Engine{Open: open}) }

type store struct {
	tstorage.Storage
	set *workload.Set

	times  []int64
	values []float64
}

func open(dir string, set *workload.Set, c runner.Config) (runner.Store, error) {
	if c.Durable {
		return nil, errors.New("tstorage cannot sync at commit")
	}
	// One partition for all time, because each repeats every series' name.
	const century = 100 * 365 * 24 * time.Hour
	db, err := tstorage.NewStorage(
		tstorage.WithDataPath(dir), tstorage.WithTimestampPrecision(tstorage.Milliseconds),
		tstorage.WithPartitionDuration(century), tstorage.WithRetention(century),
	)
	return &store{Storage: db, set: set}, err
}

func row(id workload.Identity, _ tstorage.Row) tstorage.Row {
	r := tstorage.Row{Metric: id.Metric, Labels: make([]tstorage.Label, len(id.Labels))}
	for i, l := range id.Labels {
		r.Labels[i] = tstorage.Label(l)
	}
	return r
}

// Writer always goes by labels: there are no handles.
func (s *store) Writer(bool) func([]workload.Point) error {
	name := runner.Names(s.set, row)
	var rows []tstorage.Row
	return func(batch []workload.Point) error {
		rows = rows[:0]
		for _, p := range batch {
			r := name(p.Series)
			r.DataPoint = tstorage.DataPoint{Timestamp: p.Time, Value: p.Value}
			rows = append(rows, r)
		}
		return s.InsertRows(rows)
	}
}

// Encode does nothing, in the engine's favour: only Close can make it encode.
func (s *store) Encode() error  { return nil }
func (s *store) Flush() error   { return nil }
func (s *store) Compact() error { return nil }

// Read asks for each matching series by name, as there is no index.
func (s *store) Read(q workload.Query, named bool, visit runner.Visit) (err error) {
	var id workload.Identity
	s.set.Matching(q, func(series int) {
		id = s.set.Identity(series, id.Labels)
		points, failure := s.Select(id.Metric, row(id, tstorage.Row{}).Labels, q.First, q.Last+1)
		if failure != nil && !errors.Is(failure, tstorage.ErrNoDataPoints) {
			err = failure
		}
		s.times, s.values = s.times[:0], s.values[:0]
		for _, p := range points {
			s.times, s.values = append(s.times, p.Timestamp), append(s.values, p.Value)
		}
		var key uint64
		if named {
			key = id.Key()
		}
		visit(key, s.times, s.values)
	})
	return err
}
