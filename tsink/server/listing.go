package server

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/promql"
	"github.com/tsink/tsink-go/tsink/server/internal/kept"
	"github.com/tsink/tsink-go/tsink/server/internal/resultjson"
)

func (s *Server) listSeries(c *call) error {
	queries, err := c.queries(true)
	if err != nil {
		return err
	}
	limit, err := c.count("limit")
	if err != nil {
		return err
	}
	var all []tsink.Identity
	held := 0
	for _, q := range queries {
		before := len(all)
		for id, err := range c.scope.store.Series(c.context(), q) {
			if err != nil {
				return err
			}
			if held += 1 + len(id.Labels); held > s.config.Query.MaxSamples {
				return fmt.Errorf("%w: the series have over %d labels in all; narrow match[] or give a limit", tsink.ErrQueryLimit, s.config.Query.MaxSamples)
			}
			if all = append(all, id); limit > 0 && len(all)-before > limit {
				break
			}
		}
	}
	slices.SortFunc(all, tsink.Identity.Compare)
	all, warnings := cut(slices.CompactFunc(all, func(a, b tsink.Identity) bool { return a.Compare(b) == 0 }), limit)
	sets := make([]labels.Labels, len(all))
	for i, id := range all {
		sets[i] = labelSet(id)
	}
	return c.succeed(sets, warnings...)
}

func labelSet(id tsink.Identity) labels.Labels {
	b := labels.NewScratchBuilder(len(id.Labels) + 1)
	if id.Metric != "" {
		b.Add(tsink.MetricLabel, id.Metric)
	}
	for _, l := range id.Labels {
		b.Add(l.Name, l.Value)
	}
	b.Sort()
	return b.Labels()
}

func listLabelNames(c *call) error {
	return listStrings(c, func(q tsink.Query) ([]string, error) { return c.scope.store.LabelNames(c.context(), q) })
}

func listLabelValues(c *call) error {
	name := model.UnescapeName(c.r.PathValue("name"), model.ValueEncodingEscaping)
	if !utf8.ValidString(name) {
		return badRequest("invalid label name: %q", name)
	}
	return listStrings(c, func(q tsink.Query) ([]string, error) { return c.scope.store.LabelValues(c.context(), name, q) })
}

func listStrings(c *call, list func(tsink.Query) ([]string, error)) error {
	queries, err := c.queries(false)
	if err != nil {
		return err
	}
	limit, err := c.count("limit")
	if err != nil {
		return err
	}
	var all []string
	for _, q := range queries {
		some, err := list(q)
		if err != nil {
			return err
		}
		all = append(all, some...)
		slices.Sort(all)
		all = slices.Compact(all)
	}
	all, warnings := cut(all, limit)
	return c.succeed(all, warnings...)
}

func listMetadata(c *call) error {
	limit := -1
	if text := c.r.Form.Get("limit"); text != "" {
		var err error
		if limit, err = strconv.Atoi(text); err != nil {
			return invalid("limit", errors.New("must be a number"))
		}
	}
	families, err := c.scope.metadata.List(c.context(), c.r.Form.Get("metric"))
	if err != nil {
		return err
	}
	data := map[string][]map[string]string{}
	for _, m := range families {
		if len(data) == limit {
			break
		}
		data[m.Family] = []map[string]string{{"type": m.Type, "help": m.Help, "unit": m.Unit}}
	}
	return c.succeed(data)
}

type exemplarJSON struct {
	Labels    labels.Labels   `json:"labels"`
	Value     json.RawMessage `json:"value"`
	Timestamp json.RawMessage `json:"timestamp"`
}

type exemplarsJSON struct {
	SeriesLabels labels.Labels  `json:"seriesLabels"`
	Exemplars    []exemplarJSON `json:"exemplars"`
}

func queryExemplars(c *call) error {
	span, err := c.span()
	if err != nil {
		return err
	}
	selectors, err := promql.Selectors(c.r.Form.Get("query"))
	if err != nil {
		return invalid("query", err)
	}
	data, seen := []exemplarsJSON{}, map[string]bool{}
	for _, matchers := range selectors {
		found, err := c.scope.exemplars.Select(c.context(), tsink.Query{Matchers: matchers, Range: span})
		if err != nil {
			return err
		}
		for _, series := range found {
			if key := series.String(); !seen[key] {
				seen[key] = true
				data = append(data, describeExemplars(series, c.scope.store.Precision()))
			}
		}
	}
	return c.succeed(data)
}

func describeExemplars(series kept.SeriesExemplars, p tsink.Precision) exemplarsJSON {
	out := exemplarsJSON{SeriesLabels: labelSet(series.Identity)}
	for _, e := range series.Exemplars {
		out.Exemplars = append(out.Exemplars, exemplarJSON{
			Labels:    labelSet(tsink.Identity{Labels: e.Labels}),
			Value:     resultjson.AppendFloat(nil, e.Value),
			Timestamp: resultjson.AppendTime(nil, p.Time(e.Timestamp).UnixMilli()),
		})
	}
	return out
}
