package bridge

import (
	"context"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	reference "github.com/prometheus/prometheus/promql"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/promql"
)

// evaluate answers PromQL as series in milliseconds. A scalar or a string is a series
// without a name.
func evaluate(ctx context.Context, c *call, q struct {
	Expr       string
	Start, End int64
	Step       *time.Duration // nil for an instant query at End
}) (any, error) {
	var result *promql.Result
	var err error
	if q.Step == nil {
		result, err = c.promql.Instant(ctx, q.Expr, time.UnixMilli(q.End))
	} else {
		result, err = c.promql.Range(ctx, q.Expr, time.UnixMilli(q.Start), time.UnixMilli(q.End), *q.Step)
	}
	if err != nil {
		return nil, err
	}
	a := c.newAnswer()
	a.Warnings, a.Infos = result.Warnings, result.Infos
	switch v := result.Value.(type) {
	case reference.Scalar:
		a.addPoint(labels.EmptyLabels(), v.T, tsink.Float(v.V))
	case reference.String:
		a.addPoint(labels.EmptyLabels(), v.T, tsink.String(v.V))
	case reference.Vector:
		for _, s := range v {
			value := tsink.Float(s.F)
			if s.H != nil {
				value = tsink.Hist(promql.FromFloatHistogram(s.H))
			}
			a.addPoint(s.Metric, s.T, value)
		}
	case reference.Matrix:
		for _, s := range v {
			a.addMerged(s)
		}
	}
	return a, nil
}

func named(set labels.Labels) *tsink.Series {
	var s tsink.Series
	set.Range(func(l labels.Label) {
		if l.Name == tsink.MetricLabel {
			s.Metric = l.Value
		} else {
			s.Labels = append(s.Labels, tsink.Label{Name: l.Name, Value: l.Value})
		}
	})
	return &s
}

func (a *answer) addPoint(set labels.Labels, t int64, v tsink.Value) {
	piece := named(set)
	piece.Add(t, v)
	a.add(piece)
}

// addMerged puts the floats and histograms, which Prometheus keeps apart, in order of time.
func (a *answer) addMerged(s reference.Series) {
	piece := named(s.Metric)
	point := func(t int64, v tsink.Value) {
		if piece.Len() > 0 && piece.Kind != v.Kind() {
			a.add(piece)
			piece.Column, piece.Continued = tsink.Column{}, true
		}
		piece.Add(t, v)
	}
	for f, h := s.Floats, s.Histograms; len(f)+len(h) > 0; {
		if len(h) == 0 || len(f) > 0 && f[0].T < h[0].T {
			point(f[0].T, tsink.Float(f[0].F))
			f = f[1:]
		} else {
			point(h[0].T, tsink.Hist(promql.FromFloatHistogram(h[0].H)))
			h = h[1:]
		}
	}
	if piece.Len() > 0 {
		a.add(piece)
	}
}
