package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/shard"
)

// reduction is a tsink.Aggregation as it travels.
type reduction struct {
	Func     string         `json:"func"`
	Quantile uint64         `json:"quantile_bits,string"` // as JSON has no NaN
	Step     int64          `json:"step"`
	Origin   int64          `json:"origin"`
	Calendar tsink.Calendar `json:"calendar"`
	Zone     string         `json:"zone"` // or, if empty, a fixed Offset
	Offset   int            `json:"offset"`
	Across   bool           `json:"across"`
	By       []string       `json:"by"`
}

// reductionOf reports false for what only this process can compute.
func reductionOf(a tsink.Aggregation) (r reduction, portable bool) {
	r = reduction{Func: a.Func.String(), Quantile: math.Float64bits(a.Quantile), Step: a.Step, Origin: a.Origin, Calendar: a.Calendar, Across: a.Across, By: a.By}
	if a.Location != nil && a.Calendar != 0 {
		now := time.Now().In(a.Location)
		if start, end := now.ZoneBounds(); start.IsZero() && end.IsZero() {
			_, r.Offset = now.Zone()
		} else if _, err := time.LoadLocation(a.Location.String()); err == nil && a.Location != time.Local {
			r.Zone = a.Location.String()
		} else {
			return r, false
		}
	}
	return r, a.Custom == nil
}

func (r *reduction) aggregation() (a tsink.Aggregation, err error) {
	a = tsink.Aggregation{Quantile: math.Float64frombits(r.Quantile), Step: r.Step, Origin: r.Origin, Calendar: r.Calendar, Across: r.Across, By: r.By}
	if a.Func, err = tsink.ParseFunc(r.Func); err != nil {
		return a, err
	}
	if a.Location = time.FixedZone("", r.Offset); r.Zone != "" {
		a.Location, err = time.LoadLocation(r.Zone)
	}
	return a, err
}

// combining says how the results of shards make that of the whole, where they can.
var combining = map[tsink.Func]tsink.Func{
	tsink.Sum: tsink.Sum, tsink.Count: tsink.Sum, tsink.Increase: tsink.Sum, tsink.Min: tsink.Min, tsink.Max: tsink.Max,
}

// Aggregate reduces points as tsink.DB.Aggregate does. The owners do the work, with their
// rollups, for each series, and across series for Sum, Count, Increase, Min and Max. For
// the rest the raw points are brought to this node, within its memory budget, and
// Series.Inexact marks where only a rollup is left of them.
func (n *Node) Aggregate(ctx context.Context, q tsink.Query, a tsink.Aggregation) iter.Seq2[*tsink.Series, error] {
	return stream(func(visit func(*tsink.Series) error) error {
		r, portable := reductionOf(a)
		c := call{Verb: verbAggregate, Query: wireQuery{q}, Reduction: r}
		if portable && !a.Across && len(a.By) == 0 {
			return n.gather(ctx, c, visit)
		}
		c.Query.Limit, c.Query.Descending, c.Query.Sorted = min(q.Limit, 0), false, false // those are about the buckets
		if combine, ok := combining[a.Func]; ok && portable {
			a.Func = combine
		} else {
			c.Verb = verbSelect
		}
		return n.reduceHere(ctx, c, q, a, visit)
	})
}

// scratch returns an empty engine in memory.
func (n *Node) scratch() (*tsink.DB, error) {
	return tsink.Open("scratch", tsink.InMemory(), tsink.WithPrecision(n.Precision()), tsink.WithSync(tsink.NoLog),
		tsink.WithFutureLimit(0), tsink.WithManualMaintenance())
}

// reduceHere collects the answers to c in an engine, so that they are reduced by the very
// code that a single node uses.
func (n *Node) reduceHere(ctx context.Context, c call, q tsink.Query, a tsink.Aggregation, visit func(*tsink.Series) error) (err error) {
	db, err := n.scratch()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	if err := drain(db.Aggregate(ctx, tsink.Query{}, a), visit); err != nil { // refuses a bad one before any work
		return err
	}
	parts := collection{db: db, limit: n.config.MemoryBudget / 2, partial: c.Verb == verbAggregate}
	var marks marks
	var unclear atomic.Bool
	err = n.scatter(ctx, c, func(from int, s *tsink.Series) error {
		if s.Inexact != nil {
			if marks.add(s.Identity, *s.Inexact, s.Timestamps[0]); onlyCarriesMark(s) {
				return nil
			}
		}
		if slices.ContainsFunc(s.Floats, math.IsNaN) {
			unclear.Store(true)
		}
		return parts.add(ctx, strconv.Itoa(from), s)
	})
	if err == nil && !parts.partial {
		err = n.markExpired(ctx, c.Query.Query, a, &marks)
	} else if err == nil && unclear.Load() && c.Reduction.Func == tsink.Sum.String() {
		err = n.addInfinities(ctx, c, parts)
	}
	if err != nil {
		return err
	}
	all := shard.Everything(tsink.Range{})
	all.Limit, all.Descending, all.Sorted = q.Limit, q.Descending, q.Sorted || len(marks.byName) > 0
	return marks.apply(db.Aggregate(ctx, all, a), visit)
}

// addInfinities decides what a shard's sum of NaN means. If the shard had only NaNs it counts for
// nothing, and if infinities cancelled the whole is NaN. Adding each infinity again tells them apart.
func (n *Node) addInfinities(ctx context.Context, c call, parts collection) error {
	for _, extreme := range []tsink.Func{tsink.Min, tsink.Max} {
		c.Reduction.Func = extreme.String()
		err := n.scatter(ctx, c, func(from int, s *tsink.Series) error {
			infinite := tsink.Series{Identity: s.Identity}
			for i, v := range s.Floats {
				if math.IsInf(v, 0) {
					infinite.Add(s.Timestamps[i], tsink.Float(v))
				}
			}
			return parts.add(ctx, strconv.Itoa(from)+c.Reduction.Func, &infinite)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// collection is the answers of shards, in an engine.
type collection struct {
	db      *tsink.DB
	limit   int64
	partial bool // they are reduced already, so those of two shards may have one name
}

func (c collection) add(ctx context.Context, part string, s *tsink.Series) error {
	metric, labels := s.Metric, s.Labels
	if c.partial {
		metric = cmp.Or(metric, "group")
		labels = append(slices.Clone(labels), tsink.Label{Name: "__tsink_part__", Value: part + s.Kind.String()})
	}
	h, err := c.db.Handle(metric, labels)
	if err == nil {
		_, err = h.AppendColumn(ctx, s.Column)
	}
	if errors.Is(err, tsink.ErrOverloaded) || c.db.Stats().Memory.BufferBytes > c.limit {
		return fmt.Errorf("%w: reducing across shards needs over %d bytes; narrow it", tsink.ErrQueryLimit, c.limit)
	}
	return err
}
