// Package native checks Prometheus' native histograms and makes values of them.
package native

import (
	"fmt"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/tsink/tsink-go/tsink"
)

// Counted returns h as a value, unless PromQL could not work on it.
func Counted(h *histogram.Histogram) (tsink.Value, error) {
	return value(h.Validate(), h.CounterResetHint, h.PositiveSpans, h.NegativeSpans, tsink.Histogram{
		Schema: h.Schema, ZeroThreshold: h.ZeroThreshold, Sum: h.Sum, CustomValues: h.CustomValues,
		Count: h.Count, ZeroCount: h.ZeroCount, PositiveBuckets: h.PositiveBuckets, NegativeBuckets: h.NegativeBuckets,
	})
}

// Float is Counted for a histogram of floats.
func Float(h *histogram.FloatHistogram) (tsink.Value, error) {
	return value(h.Validate(), h.CounterResetHint, h.PositiveSpans, h.NegativeSpans, tsink.Histogram{
		Schema: h.Schema, ZeroThreshold: h.ZeroThreshold, Sum: h.Sum, CustomValues: h.CustomValues, Float: true,
		FloatCount: h.Count, FloatZeroCount: h.ZeroCount, PositiveFloatBuckets: h.PositiveBuckets, NegativeFloatBuckets: h.NegativeBuckets,
	})
}

func value(fault error, hint histogram.CounterResetHint, positive, negative []histogram.Span, h tsink.Histogram) (tsink.Value, error) {
	if fault != nil {
		return tsink.Value{}, fmt.Errorf("%w: histogram: %w", tsink.ErrInvalid, fault)
	}
	h.ResetHint, h.PositiveSpans, h.NegativeSpans = tsink.ResetHint(hint), spans(positive), spans(negative)
	return tsink.Hist(&h), nil
}

func spans(in []histogram.Span) []tsink.Span {
	out := make([]tsink.Span, len(in))
	for i, s := range in {
		out[i] = tsink.Span(s)
	}
	return out
}
