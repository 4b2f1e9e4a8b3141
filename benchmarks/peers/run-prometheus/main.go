// Command run-prometheus does one benchmark job on Prometheus' tsdb package.
package main

import (
	"context"
	"errors"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/workload"
)

var ctx = context.Background()

// The log is disposable because a flush leaves it in place, though the block holds all.
var engine = runner.Engine{Open: open, Disposable: []string{"wal", "chunks_head"}, Codec: &chunkCodec{}}

func main() { runner.Main(engine) }

type store struct {
	db  *tsdb.DB
	set *workload.Set

	iterator chunkenc.Iterator
	points   points
}

func open(dir string, set *workload.Set, c runner.Config) (runner.Store, error) {
	if c.Durable {
		return nil, errors.New("prometheus cannot sync at commit")
	}
	o := tsdb.DefaultOptions()
	o.RetentionDuration = 0
	o.IsolationDisabled = true
	// One block for all time: one index, no chunk cut short every two hours, and no
	// writer refused for being behind another.
	o.MinBlockDuration, o.MaxBlockDuration = 1<<42, 1<<42
	if c.Goal == runner.Size {
		o.FloatChunkEncoding = chunkenc.EncXOR2
	}
	db, err := tsdb.Open(dir, nil, nil, o, nil)
	if err != nil {
		return nil, err
	}
	return &store{db: db, set: set}, nil
}

func (s *store) Writer(byHandle bool) func([]workload.Point) error {
	builder, kept := labels.NewScratchBuilder(16), runner.NamesKept(s.set)
	name := runner.Names(s.set, func(id workload.Identity, old labels.Labels) labels.Labels {
		builder.Reset()
		builder.Add(workload.MetricLabel, id.Metric)
		for _, l := range id.Labels {
			builder.Add(l.Name, l.Value)
		}
		if len(id.Labels) > 0 && id.Labels[0].Name < workload.MetricLabel {
			builder.Sort()
		}
		if kept {
			return builder.Labels()
		}
		builder.Overwrite(&old)
		return old
	})
	seen := make([]bool, s.set.Series)
	var refs []storage.SeriesRef
	if byHandle {
		refs = make([]storage.SeriesRef, s.set.Series)
	}
	return func(batch []workload.Point) error {
		app := s.db.Appender(ctx)
		for _, p := range batch {
			var ref storage.SeriesRef
			if byHandle {
				ref = refs[p.Series]
			}
			var lset labels.Labels
			if ref == 0 {
				// The head keeps the labels of a new series, so it gets its own.
				if lset = name(p.Series); !seen[p.Series] {
					lset, seen[p.Series] = lset.Copy(), true
				}
			}
			ref, err := app.Append(ref, lset, p.Time, p.Value)
			if err != nil {
				return errors.Join(err, app.Rollback())
			}
			if byHandle {
				refs[p.Series] = ref
			}
		}
		return app.Commit()
	}
}

// Encode has nothing to do: a commit encodes.
func (s *store) Encode() error { return nil }

// Idle maps full chunks, as the head does every minute. That shortens a replay.
func (s *store) Idle() { s.db.ForceHeadMMap() }

func (s *store) Flush() error {
	head := s.db.Head()
	return s.db.CompactHead(tsdb.NewRangeHead(head, head.MinTime(), head.MaxTime()))
}

func (s *store) Compact() error { return s.db.Compact(ctx) }
func (s *store) Close() error   { return s.db.Close() }

func matchers(q workload.Query) ([]*labels.Matcher, error) {
	if q.Metric == "" {
		// The index answers this one from its list of all series.
		return []*labels.Matcher{labels.MustNewMatcher(labels.MatchEqual, "", "")}, nil
	}
	out := append(make([]*labels.Matcher, 0, 1+len(q.Matchers)), labels.MustNewMatcher(labels.MatchEqual, workload.MetricLabel, q.Metric))
	for _, m := range q.Matchers {
		op := labels.MatchEqual
		if m.Regexp {
			op = labels.MatchRegexp
		}
		matcher, err := labels.NewMatcher(op, m.Name, m.Value)
		if err != nil {
			return nil, err
		}
		out = append(out, matcher)
	}
	return out, nil
}

func (s *store) Read(q workload.Query, named bool, visit runner.Visit) error {
	ms, err := matchers(q)
	if err != nil {
		return err
	}
	querier, err := s.db.Querier(q.First, q.Last)
	if err != nil {
		return err
	}
	defer querier.Close()
	set := querier.Select(ctx, false, nil, ms...)
	for set.Next() {
		series := set.At()
		var key uint64
		if named {
			series.Labels().Range(func(l labels.Label) { key += workload.LabelKey(l.Name, l.Value) })
		}
		s.iterator = series.Iterator(s.iterator)
		if err := s.points.read(s.iterator); err != nil {
			return err
		}
		visit(key, s.points.times, s.points.values)
	}
	return set.Err()
}

type points struct {
	times  []int64
	values []float64
}

func (p *points) read(it chunkenc.Iterator) error {
	times, values := p.times[:0], p.values[:0]
	for it.Next() == chunkenc.ValFloat {
		t, v := it.At()
		times, values = append(times, t), append(values, v)
	}
	p.times, p.values = times, values
	return it.Err()
}
