package runner

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"
)

// Panel is one PromQL query.
type Panel struct{ Name, Title, Expr string }

// Panels are the range queries of a dashboard on fleet. Each covers the last half hour
// in steps of 15 seconds.
var Panels = []Panel{
	{"gauge", "a gauge of every host", `node_memory_MemAvailable_bytes`},
	{"host", "one host's network rates", `rate(node_network_receive_bytes_total{host="host-000"}[1m])`},
	{"cpu", "CPU by host", `sum by (host) (rate(node_cpu_seconds_total{mode!="idle"}[1m]))`},
	{"load", "smoothed load", `avg_over_time(node_load1[5m])`},
	{"heatmap", "a latency heat map", `sum by (le) (increase(prometheus_http_request_duration_seconds_bucket[5m]))`},
}

// AllPanels adds one that wraps a common query in another function. It is not in the mean.
var AllPanels = append(slices.Clip(Panels),
	Panel{"quantile", "a latency quantile", `histogram_quantile(0.9, sum by (le) (rate(prometheus_http_request_duration_seconds_bucket[5m])))`})

// RangeQuery evaluates PromQL, and gives visit each point of the answer.
type RangeQuery func(expr string, start, end time.Time, step time.Duration, visit func(value float64)) error

// PromQLStore is a Store with a PromQL engine.
type PromQLStore interface {
	PromQL() RangeQuery
}

func init() { Register("dashboard", dashboard) }

// dashboard records each panel's time and their geometric mean. It also records the
// number and the sum of each answer's points, for the driver to compare between engines.
func dashboard(r *Run) (err error) {
	store, err := r.open()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	engine, ok := store.(PromQLStore)
	if !ok {
		return errors.New("the engine has no PromQL")
	}
	times, _ := r.Set.Column(0, nil, nil)
	query, end := engine.PromQL(), time.UnixMilli(times[len(times)-1])
	for _, p := range AllPanels {
		var points, sum float64
		ask := func() error {
			points, sum = 0, 0
			return query(p.Expr, end.Add(-30*time.Minute), end, 15*time.Second, func(v float64) { points, sum = points+1, sum+v })
		}
		if err := ask(); err != nil {
			return err
		} else if points == 0 {
			return fmt.Errorf("%s has no answer", p.Expr)
		}
		if r.Metrics[p.Name], err = r.Time(p.Name, ask); err != nil {
			return err
		}
		r.Metrics[p.Name+"_points"], r.Metrics[p.Name+"_sum"] = points, sum
	}
	var logs float64
	for _, p := range Panels {
		logs += math.Log(r.Metrics[p.Name])
	}
	r.Metrics["mean"] = math.Exp(logs / float64(len(Panels)))
	return nil
}
