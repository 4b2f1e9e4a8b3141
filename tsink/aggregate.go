package tsink

import (
	"context"
	"fmt"
	"iter"
	"math"
	"time"

	"github.com/tsink/tsink-go/tsink/internal/aggregate"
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
func ParseFunc(name string) (Func, error) {
	var names []string
	for f := Sum; f <= Increase; f++ {
		if f.String() == name {
			return f, nil
		}
		names = append(names, f.String())
	}
	return 0, fmt.Errorf("%w: unknown function %q; there are %v", ErrInvalid, name, names)
}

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
	// With neither, all points are one bucket, stamped with the time of the first.
	Calendar Calendar
	Location *time.Location

	// Across reduces the points of all series together. By does so for each set of
	// values of some labels, among which MetricLabel may be.
	Across bool
	By     []string
}

// Aggregate streams one value for each bucket that has points, stamped with the bucket's
// start, for each series or group. q.Limit and q.Descending apply to the buckets. It works
// on all cores, takes whole chunks from their statistics, and uses a rollup where that
// holds the answer, or is all that is left of it. As with Select, the slices are reused.
func (db *DB) Aggregate(ctx context.Context, q Query, a Aggregation) iter.Seq2[*Series, error] {
	return stream(func(visit func(*Series) error) error {
		r := &reduction{Aggregation: a, reducer: aggregate.Reducer{Func: a.Func, Quantile: a.Quantile, Custom: a.Custom}}
		if err := r.prepare(db.file.precision); err != nil {
			return err
		}
		return db.query(ctx, q, func(s *selection) error {
			if err := s.limitSeries(ctx); err != nil {
				return err
			}
			r.bind(s)
			if a.Across || len(a.By) > 0 {
				return r.groups(ctx, visit)
			}
			return r.eachSeries(ctx, visit)
		})
	})
}

// reduction is an aggregation under way.
type reduction struct {
	Aggregation
	reducer aggregate.Reducer
	grid    aggregate.Grid
	sel     *selection
	rollups []*rollupUse // those that can serve it, the best first
}

func (r *reduction) bucketed() bool { return r.Step != 0 || r.Calendar != 0 }

func (r *reduction) prepare(p Precision) error {
	if r.Custom != nil && r.Func == 0 {
		r.reducer.Func = aggregate.Custom
	}
	var problem string
	switch {
	case r.Custom != nil && r.Func != 0:
		problem = "both Func and Custom"
	case r.Custom == nil && (r.Func < Sum || r.Func > Increase):
		problem = "no known function"
	case r.Func == Quantile && (math.IsNaN(r.Quantile) || r.Quantile < 0 || r.Quantile > 1):
		problem = "a quantile outside 0 to 1"
	case r.Step < 0:
		problem = "a negative step"
	case r.Calendar > Month:
		problem = "an unknown calendar unit"
	case r.Step > 0 && r.Calendar != 0:
		problem = "both a step and a calendar unit"
	case r.Step > 0:
		r.grid = aggregate.Fixed(r.Step, r.Origin)
	case r.Calendar != 0:
		r.grid = calendarGrid(p, r.Calendar, r.Location)
	default:
		r.grid = aggregate.Whole
	}
	if problem != "" {
		return fmt.Errorf("%w: the aggregation has %s", ErrInvalid, problem)
	}
	return nil
}
