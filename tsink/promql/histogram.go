package promql

import (
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"

	"github.com/tsink/tsink-go/tsink"
)

// FromHistogram converts a histogram of integer counts. The result shares h's buckets.
func FromHistogram(h *histogram.Histogram) *tsink.Histogram {
	if h == nil {
		return nil
	}
	return &tsink.Histogram{
		ResetHint: tsink.ResetHint(h.CounterResetHint), Schema: h.Schema, ZeroThreshold: h.ZeroThreshold, Sum: h.Sum,
		PositiveSpans: spans[tsink.Span](h.PositiveSpans), NegativeSpans: spans[tsink.Span](h.NegativeSpans),
		CustomValues: h.CustomValues, Count: h.Count, ZeroCount: h.ZeroCount,
		PositiveBuckets: h.PositiveBuckets, NegativeBuckets: h.NegativeBuckets,
	}
}

// FromFloatHistogram converts a histogram of float counts. The result shares h's buckets.
func FromFloatHistogram(h *histogram.FloatHistogram) *tsink.Histogram {
	if h == nil {
		return nil
	}
	return &tsink.Histogram{
		ResetHint: tsink.ResetHint(h.CounterResetHint), Schema: h.Schema, ZeroThreshold: h.ZeroThreshold, Sum: h.Sum,
		PositiveSpans: spans[tsink.Span](h.PositiveSpans), NegativeSpans: spans[tsink.Span](h.NegativeSpans),
		CustomValues: h.CustomValues, Float: true, FloatCount: h.Count, FloatZeroCount: h.ZeroCount,
		PositiveFloatBuckets: h.PositiveBuckets, NegativeFloatBuckets: h.NegativeBuckets,
	}
}

// ToHistogram converts h to the one of Prometheus' two forms that it has; the other
// is nil. The result shares h's buckets.
func ToHistogram(h *tsink.Histogram) (*histogram.Histogram, *histogram.FloatHistogram) {
	if h == nil {
		return nil, nil
	}
	hint := histogram.CounterResetHint(h.ResetHint)
	positive, negative := spans[histogram.Span](h.PositiveSpans), spans[histogram.Span](h.NegativeSpans)
	if h.Float {
		return nil, &histogram.FloatHistogram{
			CounterResetHint: hint, Schema: h.Schema, ZeroThreshold: h.ZeroThreshold, Sum: h.Sum,
			PositiveSpans: positive, NegativeSpans: negative, CustomValues: h.CustomValues,
			Count: h.FloatCount, ZeroCount: h.FloatZeroCount,
			PositiveBuckets: h.PositiveFloatBuckets, NegativeBuckets: h.NegativeFloatBuckets,
		}
	}
	return &histogram.Histogram{
		CounterResetHint: hint, Schema: h.Schema, ZeroThreshold: h.ZeroThreshold, Sum: h.Sum,
		PositiveSpans: positive, NegativeSpans: negative, CustomValues: h.CustomValues,
		Count: h.Count, ZeroCount: h.ZeroCount,
		PositiveBuckets: h.PositiveBuckets, NegativeBuckets: h.NegativeBuckets,
	}, nil
}

type span interface{ tsink.Span | histogram.Span }

func spans[To, From span](from []From) []To {
	if len(from) == 0 {
		return nil
	}
	to := make([]To, len(from))
	for i, s := range from {
		to[i] = To(s)
	}
	return to
}

// native is a histogram sample in one of its two forms, or neither for a float sample.
type native struct {
	ints   *histogram.Histogram
	floats *histogram.FloatHistogram
}

// copyFloats returns the float form, in to if that is not nil.
func (n native) copyFloats(to *histogram.FloatHistogram) *histogram.FloatHistogram {
	switch {
	case n.ints != nil:
		return n.ints.ToFloat(to)
	case to == nil:
		return n.floats.Copy()
	}
	n.floats.CopyTo(to)
	return to
}

// hint returns the sample's reset hint, or nil for a float sample.
func (n native) hint() *histogram.CounterResetHint {
	switch {
	case n.ints != nil:
		return &n.ints.CounterResetHint
	case n.floats != nil:
		return &n.floats.CounterResetHint
	}
	return nil
}

func (n native) isCounter() bool { return n.hint() != nil && *n.hint() != histogram.GaugeType }

// valid reports whether a histogram has counts that can be compared.
func (n native) valid() bool {
	if n.ints != nil {
		return !value.IsStaleNaN(n.ints.Sum) && n.ints.Validate() == nil
	}
	return !value.IsStaleNaN(n.floats.Sum) && n.floats.Validate() == nil
}

// deriveHints gives counter histograms the hints that Prometheus' TSDB would: "no
// reset" where the sample before shows it, and otherwise "unknown". The writer's "no
// reset" cannot be trusted, as late points and deletes change which sample is before.
func deriveHints(before native, samples []native) {
	var previous, spare *histogram.FloatHistogram
	if before.isCounter() && before.valid() {
		previous = before.copyFloats(nil)
	}
	for _, n := range samples {
		if !n.isCounter() {
			previous = nil
			continue
		}
		hint := n.hint()
		declared := *hint == histogram.CounterReset
		if *hint = histogram.UnknownCounterReset; !n.valid() {
			previous = nil
			continue
		}
		h := n.copyFloats(spare)
		if previous != nil && !declared && sameLayout(h, previous) && !h.DetectReset(previous) {
			*hint = histogram.NotCounterReset
		}
		previous, spare = h, previous
	}
}

func sameLayout(a, b *histogram.FloatHistogram) bool {
	return a.Schema == b.Schema && a.ZeroThreshold == b.ZeroThreshold && slices.Equal(a.CustomValues, b.CustomValues)
}
