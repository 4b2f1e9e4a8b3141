package main

import (
	"time"

	"github.com/prometheus/prometheus/promql"

	"github.com/tsink/tsink-go/benchmarks/runner"
)

// PromQL has the limits of the server. Closing each query lets the next reuse its memory.
func (s *store) PromQL() runner.RangeQuery {
	e := promql.NewEngine(promql.EngineOpts{MaxSamples: 50_000_000, Timeout: 2 * time.Minute})
	return func(expr string, start, end time.Time, step time.Duration, visit func(float64)) error {
		q, err := e.NewRangeQuery(ctx, s.db, nil, expr, start, end, step)
		if err != nil {
			return err
		}
		defer q.Close()
		matrix, err := q.Exec(ctx).Matrix()
		for _, series := range matrix {
			for _, p := range series.Floats {
				visit(p.F)
			}
		}
		return err
	}
}
