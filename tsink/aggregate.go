package tsink

import (
	"context"
	"iter"
	"math"
	"time"

	"github.com/tsink/tsink-go/tsink/internal/aggregate"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/rollup"
	"github.com/tsink/tsink-go/tsink/internal/timebase"
)

// Func is a way of reducing points to one value. Count counts all points. The others
// leave NaNs out, and give NaN where there is nothing else.
type Func = aggregate.Func

// The functions. Count gives an integer. Sum, Min, Max, First, Last, Spread and Increase
// give exact integers for integers, or ErrOverflow. The others give floats. Only Count,
// First and Last take strings, bytes and histograms.
const (
	Sum      = aggregate.Sum
	Min      = aggregate.Min
	Max      = aggregate.Max
	Avg      = aggregate.Avg
	Count    = aggregate.Count
	First    = aggregate.First
	Last     = aggregate.Last
	Median   = aggregate.Median
	Quantile = aggregate.Quantile // interpolated between the nearest ranks
	Spread   = aggregate.Spread   // the greatest less the least; named "range"
	Variance = aggregate.Variance // of the population
	StdDev   = aggregate.StdDev
	// Increase is how far a counter rose, a fall being a reset. A bucket includes the step
	// into it, so the buckets add up to the whole. Across series it is the sum of theirs.
	Increase = aggregate.Increase
)

// ParseFunc returns the function with a name such as "avg".
func ParseFunc(name string) (Func, error) { return aggregate.ParseFunc(name) }

// Calendar is a unit of civil time.
type Calendar uint8

// The units.
const (
	Day Calendar = iota + 1
	Month
)

// Aggregation says how to reduce points.
type Aggregation struct {
	Func     Func
	Quantile float64 // for the function of that name, from 0 to 1
	// Custom stands in for Func. It gets the points of one bucket in order of time, without
	// NaNs, and may be called from several goroutines.
	Custom func(timestamps []int64, values []float64) float64

	// Step is the length of a bucket, in the store's precision; one starts at Origin.
	Step, Origin int64
	// Calendar makes the buckets days or months of Location, which is UTC if nil.
	// With neither, all points are one bucket, stamped with the time of the first, or
	// the start of its rollup's bucket if it has expired.
	Calendar Calendar
	Location *time.Location

	// Across reduces the points of all series together. By does so for each set of
	// values of some labels, among which MetricLabel may be.
	Across bool
	By     []string
}

// Aggregate streams one value for each bucket that has points, stamped with the bucket's
// start, for each series or group. q.Limit and q.Descending apply to the buckets. It works
// on all cores, and takes whole chunks from their statistics. As with Select, the slices are reused.
//
// It answers for all that the store knows, also where only a rollup is left of the points. If that
// cannot be exact, Series.Inexact says where: a rollup's bucket that the range or the step splits
// counts where it starts, and one that lacks the function is left out. A series that has nothing
// else gives one NaN.
func (db *DB) Aggregate(ctx context.Context, q Query, a Aggregation) iter.Seq2[*Series, error] {
	return stream(func(visit func(*Series) error) error {
		spec, err := a.spec(db.cfg.Unit)
		if err != nil {
			return err
		}
		return db.readWithRollups(ctx, q, func(v *rollup.View) error {
			if err := v.CheckSeriesLimit(ctx); err != nil {
				return err
			}
			spec.Buckets = v.Buckets(rollup.Query{Func: spec.Func, Step: a.Step, Origin: a.Origin, Days: a.Calendar != 0})
			return aggregate.Run(ctx, v.Snapshot, spec, aggregates(visit))
		})
	})
}

// aggregates turns a visitor of series into one of an aggregation's pieces.
func aggregates(visit func(*Series) error) func(*aggregate.Piece) error {
	var s Series
	return func(p *aggregate.Piece) error {
		if err := s.fill(&p.Batch); err != nil {
			return err
		}
		s.Inexact = nil
		if p.Inexact.Marked {
			s.Inexact = new(Inclusive(p.Inexact.First, p.Inexact.Last))
		}
		return visit(&s)
	}
}

func (a *Aggregation) spec(unit timebase.Unit) (aggregate.Spec, error) {
	spec := aggregate.Spec{Reducer: aggregate.Reducer{Func: a.Func, Quantile: a.Quantile, Custom: a.Custom}, Across: a.Across, By: a.By}
	if a.Custom != nil {
		spec.Func = aggregate.Custom
	}
	var problem string
	switch {
	case a.Custom != nil && a.Func != 0:
		problem = "both Func and Custom"
	case a.Custom == nil && (a.Func < Sum || a.Func > Increase):
		problem = "no known function"
	case a.Func == Quantile && (math.IsNaN(a.Quantile) || a.Quantile < 0 || a.Quantile > 1):
		problem = "a quantile outside 0 to 1"
	case a.Step < 0:
		problem = "a negative step"
	case a.Calendar > Month:
		problem = "an unknown calendar unit"
	case a.Step > 0 && a.Calendar != 0:
		problem = "both a step and a calendar unit"
	case a.Step > 0:
		spec.Grid = aggregate.Fixed(a.Step, a.Origin)
	case a.Calendar != 0:
		spec.Grid = aggregate.Calendar(unit, a.Calendar == Month, a.Location)
	}
	if problem != "" {
		return spec, errs.Invalid("the aggregation has %s", problem)
	}
	return spec, nil
}
