package main

import (
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"slices"
	"time"

	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/workload"
	"github.com/tsink/tsink-go/tsink"
)

func init() {
	runner.Register("latest", latest)
	runner.Register("rollup", rollup)
}

// history is a compacted store of a few long series, with no work in the background.
type history struct {
	*tsink.DB
	// last is the series written last.
	last tsink.Series
}

// withHistory gives use a store of wide's values, one every interval up to a fixed day.
func withHistory(dir string, series, points int, interval time.Duration, use func(history) error, opts ...tsink.Option) (err error) {
	set, err := workload.Load(workload.Spec{Name: "wide", Series: series, Steps: points}, "", "")
	if err != nil {
		return err
	}
	var h history
	h.DB, err = tsink.Open(dir, append(opts, tsink.WithPrecision(tsink.Millisecond), tsink.WithSync(tsink.NoLog), tsink.WithManualMaintenance())...)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, h.Close()) }()
	end := time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli()
	for i := range series {
		times, values := set.Column(i, h.last.Timestamps[:0], h.last.Floats[:0])
		for j := range times {
			times[j] = end - int64(points-j)*interval.Milliseconds()
		}
		h.last = tsink.Series{Identity: identity(set.Identity(i, nil), tsink.Identity{}), Column: tsink.Column{Timestamps: times, Floats: values}}
		handle, err := h.Handle(h.last.Metric, h.last.Labels)
		for from := 0; from < points && err == nil; from += 100_000 {
			to := min(from+100_000, points)
			_, err = handle.AppendColumn(ctx, tsink.Column{Timestamps: times[from:to], Floats: values[from:to]})
		}
		if err != nil {
			return err
		}
	}
	if err := h.Compact(ctx); err != nil {
		return err
	}
	return use(h)
}

// drain reads an answer that must have that many points.
func drain(answer iter.Seq2[*tsink.Series, error], want int) error {
	got := 0
	for series, err := range answer {
		if err != nil {
			return err
		}
		got += series.Len()
	}
	if got != want {
		return fmt.Errorf("%d points, not %d", got, want)
	}
	return nil
}

// collect joins an answer into one column.
func collect(answer iter.Seq2[*tsink.Series, error]) (c tsink.Column, err error) {
	for series, err := range answer {
		if err != nil {
			return c, err
		}
		c.Timestamps, c.Floats = append(c.Timestamps, series.Timestamps...), append(c.Floats, series.Floats...)
	}
	return c, nil
}

func latest(r *runner.Run) error {
	const limit = 100
	for name, points := range map[string]int{"short": 10_000, "long": max(10_000, int(1e7*r.Scale))} {
		// The second series is a gauge; the first is constant.
		err := withHistory(filepath.Join(r.Dir, name), 2, points, time.Second, func(h history) error {
			q := tsink.Query{Metric: h.last.Metric, Limit: limit, Descending: true}
			got, err := collect(h.Select(ctx, q))
			if err != nil {
				return err
			}
			slices.Reverse(got.Timestamps)
			slices.Reverse(got.Floats)
			if !slices.Equal(got.Timestamps, h.last.Timestamps[points-limit:]) || !slices.Equal(got.Floats, h.last.Floats[points-limit:]) {
				return errors.New("the latest points are not those written last")
			}
			r.Metrics[name], err = r.Time(name, func() error { return drain(h.Select(ctx, q), limit) })
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func rollup(r *runner.Run) error {
	const hours, interval = 30 * 24, 15 * time.Second
	series := max(4, int(40*r.Scale))
	return withHistory(r.Dir, series, hours*int(time.Hour/interval), interval, func(h history) error {
		view := func() iter.Seq2[*tsink.Series, error] {
			return h.Aggregate(ctx, tsink.Query{}, tsink.Aggregation{Func: tsink.Avg, Step: time.Hour.Milliseconds()})
		}
		measure := func(name string) (averages []float64, err error) {
			if r.Metrics[name], err = r.Time(name, func() error { return drain(view(), series*hours) }); err != nil {
				return nil, err
			}
			c, err := collect(view())
			return slices.Sorted(slices.Values(c.Floats)), err
		}
		raw, err := measure("raw")
		if err != nil {
			return err
		}
		if err := errors.Join(h.AddRollup(ctx, tsink.Rollup{Name: "hourly", Selector: "{}", Resolution: time.Hour}), h.Maintain(ctx)); err != nil {
			return err
		}
		rolled, err := measure("rollup")
		switch {
		case err != nil:
			return err
		case h.Stats().Rollup.BucketsRead == 0:
			return errors.New("the query did not use the rollup")
		case len(raw) != series*hours || !slices.EqualFunc(rolled, raw, near):
			return errors.New("the rollup and the raw points give different answers")
		}
		return nil
	})
}
