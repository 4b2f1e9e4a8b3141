// Command run-victoriametrics does one benchmark job on VictoriaMetrics' lib/storage.
package main

import (
	"errors"
	"flag"
	"math"

	"github.com/VictoriaMetrics/VictoriaMetrics/lib/cgroup"
	"github.com/VictoriaMetrics/VictoriaMetrics/lib/prompb"
	"github.com/VictoriaMetrics/VictoriaMetrics/lib/storage"

	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/workload"
)

var engine = runner.Engine{Open: open, Disposable: []string{"cache"}, Codec: &chunkCodec{}}

func main() { runner.Main(engine) }

// fullPrecision is the server's default, and the most exact setting.
const fullPrecision = 64

type store struct {
	db  *storage.Storage
	set *workload.Set

	search storage.Search
	block  storage.Block
	name   storage.MetricName
	times  []int64
	values []float64
}

func open(dir string, set *workload.Set, c runner.Config) (runner.Store, error) {
	if c.Durable {
		return nil, errors.New("victoriametrics has no log")
	}
	if err := flag.Set("loggerLevel", "ERROR"); err != nil {
		return nil, err
	}
	if c.Goal == runner.Memory {
		cgroup.SetGOGC(30) // as its server does
	}
	// Series do not churn here, so the index for each day would be cost without gain.
	return &store{db: storage.MustOpenStorage(dir, storage.OpenOptions{DisablePerDayIndex: true}), set: set}, nil
}

// Writer marshals the labels of each row, as the server's handlers do. The nearest
// thing to a handle is to keep the marshalled name.
func (s *store) Writer(byHandle bool) func([]workload.Point) error {
	name := runner.Names(s.set, func(id workload.Identity, old []prompb.Label) []prompb.Label {
		if old == nil {
			old = make([]prompb.Label, 0, 1+len(id.Labels))
		}
		old = append(old[:0], prompb.Label{Value: id.Metric})
		for _, l := range id.Labels {
			old = append(old, prompb.Label{Name: l.Name, Value: l.Value})
		}
		return old
	})
	var handles [][]byte
	if byHandle {
		handles = make([][]byte, s.set.Series)
	}
	var rows []storage.MetricRow
	var buf []byte
	return func(batch []workload.Point) error {
		rows, buf = rows[:0], buf[:0]
		for _, p := range batch {
			var raw []byte
			if !byHandle {
				start := len(buf)
				buf = storage.MarshalMetricNameRaw(buf, name(p.Series))
				raw = buf[start:]
			} else if raw = handles[p.Series]; raw == nil {
				raw = storage.MarshalMetricNameRaw(nil, name(p.Series))
				handles[p.Series] = raw
			}
			rows = append(rows, storage.MetricRow{MetricNameRaw: raw, Timestamp: p.Time, Value: p.Value})
		}
		s.db.AddRows(rows, fullPrecision)
		return nil
	}
}

// Encode turns the pending rows into parts in memory. Until then no query sees them.
func (s *store) Encode() error {
	s.db.DebugFlush()
	return nil
}

func (s *store) Flush() error   { return nil }
func (s *store) Compact() error { return s.db.ForceMergePartitions("") }

func (s *store) Close() error {
	s.db.MustClose()
	return nil
}

func filters(q workload.Query) (*storage.TagFilters, error) {
	f := storage.NewTagFilters()
	if q.Metric == "" {
		return f, f.Add(nil, []byte(".+"), false, true)
	}
	err := f.Add(nil, []byte(q.Metric), false, false)
	for _, m := range q.Matchers {
		err = errors.Join(err, f.Add([]byte(m.Name), []byte(m.Value), false, m.Regexp))
	}
	return f, err
}

// Read decodes each block as it is found. The server would go on to sort and merge
// the blocks of a series, which is not charged.
func (s *store) Read(q workload.Query, named bool, visit runner.Visit) error {
	f, err := filters(q)
	if err != nil {
		return err
	}
	span := storage.TimeRange{MinTimestamp: q.First, MaxTimestamp: q.Last}
	s.search.Init(nil, s.db, []*storage.TagFilters{f}, span, math.MaxInt32/2, math.MaxInt64)
	defer s.search.MustClose()
	for s.search.NextMetricBlock() {
		ref := &s.search.MetricBlockRef
		var key uint64
		if named {
			if err := s.name.Unmarshal(ref.MetricName); err != nil {
				return err
			}
			key = workload.LabelKey([]byte(workload.MetricLabel), s.name.MetricGroup)
			for _, tag := range s.name.Tags {
				key += workload.LabelKey(tag.Key, tag.Value)
			}
		}
		ref.BlockRef.MustReadBlock(&s.block)
		if err := s.block.UnmarshalData(); err != nil {
			return err
		}
		s.times, s.values = s.block.AppendRowsWithTimeRangeFilter(s.times[:0], s.values[:0], span)
		visit(key, s.times, s.values)
	}
	return s.search.Error()
}
