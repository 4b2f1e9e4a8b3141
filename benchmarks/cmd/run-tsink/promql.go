package main

import (
	"time"

	prom "github.com/prometheus/prometheus/promql"

	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/tsink/promql"
)

func (s *store) PromQL() runner.RangeQuery {
	e := promql.New(s.db, promql.Options{})
	return func(expr string, start, end time.Time, step time.Duration, visit func(float64)) error {
		result, err := e.Range(ctx, expr, start, end, step)
		if err != nil {
			return err
		}
		for _, series := range result.Value.(prom.Matrix) {
			for _, p := range series.Floats {
				visit(p.F)
			}
		}
		return nil
	}
}
