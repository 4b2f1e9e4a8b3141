package server

import (
	"cmp"
	"math"
	"slices"

	"github.com/tsink/tsink-go/tsink"
)

type ranked struct {
	Name  string `json:"name"`
	Value int    `json:"value"`
}

// cardinality answers status/tsdb. There is no head block here: it describes the series
// that have points in the range asked for, by default all.
func cardinality(c *call) error {
	limit, err := c.count("limit")
	if err != nil {
		return err
	}
	limit = cmp.Or(limit, 10)
	span, err := c.span()
	if err != nil {
		return err
	}
	store := c.scope.store
	pairs := map[tsink.Label]int{}
	series, first, last := 0, int64(math.MaxInt64), int64(math.MinInt64)
	for _, newest := range [...]bool{false, true} {
		for s, err := range store.Select(c.context(), tsink.Query{Range: span, Limit: 1, Descending: newest}) {
			if err != nil {
				return err
			}
			ms := store.Precision().Time(s.Timestamps[0]).UnixMilli()
			if first, last = min(first, ms), max(last, ms); !newest {
				continue
			}
			series++
			pairs[tsink.Label{Name: tsink.MetricLabel, Value: s.Metric}]++
			for _, l := range s.Labels {
				pairs[l]++
			}
		}
	}
	if series == 0 {
		first, last = 0, 0
	}
	byMetric, byPair, values, bytes := map[string]int{}, map[string]int{}, map[string]int{}, map[string]int{}
	for l, n := range pairs {
		if l.Name == tsink.MetricLabel {
			byMetric[l.Value] = n
		}
		byPair[l.Name+"="+l.Value] = n
		values[l.Name]++
		bytes[l.Name] += n * (len(l.Name) + len(l.Value))
	}
	return c.succeed(map[string]any{
		"headStats":                   map[string]any{"numSeries": series, "numLabelPairs": len(pairs), "minTime": first, "maxTime": last},
		"seriesCountByMetricName":     top(byMetric, limit),
		"labelValueCountByLabelName":  top(values, limit),
		"memoryInBytesByLabelName":    top(bytes, limit),
		"seriesCountByLabelValuePair": top(byPair, limit),
	})
}

func top(counts map[string]int, limit int) []ranked {
	all := make([]ranked, 0, len(counts))
	for name, n := range counts {
		all = append(all, ranked{name, n})
	}
	slices.SortFunc(all, func(a, b ranked) int { return cmp.Or(cmp.Compare(b.Value, a.Value), cmp.Compare(a.Name, b.Name)) })
	return all[:min(len(all), limit)]
}
