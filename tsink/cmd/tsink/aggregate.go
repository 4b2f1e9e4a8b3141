package main

import (
	"context"
	"errors"
	"iter"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
)

// aggregation holds the flags that reduce a query's points.
type aggregation struct {
	tsink.Aggregation
	step   time.Duration
	origin time.Time
}

func aggregationFlags(cmd *cobra.Command) *aggregation {
	a := new(aggregation)
	parsedFlag(cmd, "agg", "name", "reduce with sum, min, max, avg, count, first, last, median, p95 and the like, range, variance, stddev or increase",
		a.parseFunc, into(&a.Func))
	suggest(cmd, "agg", strings.Fields("sum min max avg count first last median p95 p99 range variance stddev increase")...)
	parsedFlag(cmd, "step", "duration", "length of a step, such as 5m; with --agg also day or month", a.parseStep, into(&a.step))
	parsedFlag(cmd, "origin", "time", "a time at which a step of --agg starts (default: the Unix epoch)",
		func(text string) (time.Time, error) { return units.ParseTime(text, time.Now()) }, into(&a.origin))
	parsedFlag(cmd, "zone", "zone", "whose days and months --step means (default UTC)", timetext.ParseZone, into(&a.Location))
	cmd.Flags().StringSliceVar(&a.By, "by", nil, "with --agg, pool the series that agree in these `labels`")
	cmd.Flags().BoolVar(&a.Across, "across", false, "with --agg, pool all series")
	return a
}

func (a *aggregation) parseFunc(text string) (tsink.Func, error) {
	if percent, err := strconv.ParseFloat(strings.TrimPrefix(text, "p"), 64); err == nil && text[0] == 'p' && percent >= 0 && percent <= 100 {
		a.Quantile = percent / 100
		return tsink.Quantile, nil
	} else if text == tsink.Quantile.String() {
		return 0, errors.New("say which, as in p95 or p99.9")
	}
	return tsink.ParseFunc(text)
}

func (a *aggregation) parseStep(text string) (time.Duration, error) {
	if a.Calendar = map[string]tsink.Calendar{"day": tsink.Day, "month": tsink.Month}[text]; a.Calendar != 0 {
		return 0, nil
	}
	step, err := timetext.ParseDuration(text)
	if err == nil && step == 0 {
		err = errors.New("a step cannot be zero")
	}
	return step, err
}

func (a *aggregation) wanted() bool { return a.Func != 0 }

// check finds flags that would have no effect.
func (a *aggregation) check() error {
	switch {
	case !a.wanted() && (a.Calendar != 0 || !a.origin.IsZero() || a.Across || len(a.By) > 0):
		return misuse("--by, --across, --origin and a --step of day or month need --agg")
	case a.Location != nil && a.Calendar == 0:
		return misuse("--zone needs --step day or --step month")
	case !a.origin.IsZero() && a.step == 0:
		return misuse("--origin needs a --step that is a duration")
	}
	return nil
}

// in returns the aggregation for a store's precision.
func (a *aggregation) in(p tsink.Precision) (spec tsink.Aggregation, err error) {
	if a.step%p.Duration() != 0 {
		return spec, misuse("--step must be a whole number of %s, the store's precision", p)
	}
	spec = a.Aggregation
	if spec.Step = int64(a.step / p.Duration()); !a.origin.IsZero() {
		spec.Origin, err = p.Timestamp(a.origin)
	}
	return spec, err
}

// aggregated is the answer of a store. A group that has no metric is named for the function.
func aggregated(ctx context.Context, db backend, q tsink.Query, spec tsink.Aggregation) answer {
	series := func(yield func(*tsink.Series, error) bool) {
		for s, err := range db.Aggregate(ctx, q, spec) {
			if err == nil && s.Metric == "" {
				s.Metric = spec.Func.String()
			}
			if !yield(s, err) {
				return
			}
		}
	}
	return answer{db.Precision(), series, func() ([]string, error) { return labelNamesOf(series) }}
}

// labelNamesOf returns the sorted names of all the labels of the series.
func labelNamesOf(series iter.Seq2[*tsink.Series, error]) (names []string, err error) {
	for s, err := range series {
		if err != nil {
			return nil, err
		}
		for _, l := range s.Labels {
			if at, known := slices.BinarySearch(names, l.Name); !known {
				names = slices.Insert(names, at, l.Name)
			}
		}
	}
	return names, nil
}
