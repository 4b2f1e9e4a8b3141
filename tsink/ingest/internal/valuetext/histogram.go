package valuetext

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"

	"github.com/tsink/tsink-go/tsink"
)

// histogram is the JSON form. Integer buckets stay differences, as Prometheus
// sends them, because not every list of differences has a sum that fits.
type histogram struct {
	Float          bool    `json:"float,omitzero"`
	Count          uint64  `json:"count,omitzero"`
	FloatCount     float   `json:"float_count,omitzero"`
	Sum            float   `json:"sum"`
	Schema         int32   `json:"schema"`
	ResetHint      uint8   `json:"reset_hint,omitzero"`
	ZeroThreshold  float   `json:"zero_threshold,omitzero"`
	ZeroCount      uint64  `json:"zero_count,omitzero"`
	FloatZeroCount float   `json:"float_zero_count,omitzero"`
	PositiveSpans  []span  `json:"positive_spans,omitempty"`
	PositiveDeltas []int64 `json:"positive_deltas,omitempty"`
	PositiveCounts []float `json:"positive_counts,omitempty"`
	NegativeSpans  []span  `json:"negative_spans,omitempty"`
	NegativeDeltas []int64 `json:"negative_deltas,omitempty"`
	NegativeCounts []float `json:"negative_counts,omitempty"`
	CustomValues   []float `json:"custom_values,omitempty"`
}

type span struct {
	Offset int32  `json:"offset"`
	Length uint32 `json:"length"`
}

// float is held as its bits, so that only +0 counts as zero.
type float uint64

func toFloat(f float64) float   { return float(math.Float64bits(f)) }
func fromFloat(f float) float64 { return math.Float64frombits(uint64(f)) }

func (f float) MarshalJSON() ([]byte, error) {
	if v := fromFloat(f); !Finite(v) {
		return append(AppendFloat([]byte{'"'}, v), '"'), nil
	}
	return AppendFloat(nil, fromFloat(f)), nil
}

func (f *float) UnmarshalJSON(text []byte) error {
	v, err := ParseFloat(bytes.Trim(text, `"`))
	*f = toFloat(v)
	return err
}

func convert[From, To any](from []From, f func(From) To) (to []To) {
	for _, x := range from {
		to = append(to, f(x))
	}
	return to
}

func appendHistogram(dst []byte, h *tsink.Histogram) []byte {
	toSpan := func(s tsink.Span) span { return span(s) }
	text, _ := json.Marshal(histogram{ // no field can fail
		Float: h.Float, Count: h.Count, FloatCount: toFloat(h.FloatCount), Sum: toFloat(h.Sum),
		Schema: h.Schema, ResetHint: uint8(h.ResetHint), CustomValues: convert(h.CustomValues, toFloat),
		ZeroThreshold: toFloat(h.ZeroThreshold), ZeroCount: h.ZeroCount, FloatZeroCount: toFloat(h.FloatZeroCount),
		PositiveSpans: convert(h.PositiveSpans, toSpan), NegativeSpans: convert(h.NegativeSpans, toSpan),
		PositiveDeltas: h.PositiveBuckets, NegativeDeltas: h.NegativeBuckets,
		PositiveCounts: convert(h.PositiveFloatBuckets, toFloat), NegativeCounts: convert(h.NegativeFloatBuckets, toFloat),
	})
	return append(dst, text...)
}

func parseHistogram(text []byte) (tsink.Value, error) {
	var j histogram
	d := json.NewDecoder(bytes.NewReader(text))
	d.DisallowUnknownFields()
	if err := d.Decode(&j); err != nil {
		return tsink.Value{}, fmt.Errorf("histogram: %w", err)
	}
	if text[0] != '{' || d.InputOffset() != int64(len(text)) {
		return tsink.Value{}, notA(tsink.KindHistogram, text)
	}
	fromSpan := func(s span) tsink.Span { return tsink.Span(s) }
	h := &tsink.Histogram{
		Float: j.Float, Count: j.Count, FloatCount: fromFloat(j.FloatCount), Sum: fromFloat(j.Sum),
		Schema: j.Schema, ResetHint: tsink.ResetHint(j.ResetHint), CustomValues: convert(j.CustomValues, fromFloat),
		ZeroThreshold: fromFloat(j.ZeroThreshold), ZeroCount: j.ZeroCount, FloatZeroCount: fromFloat(j.FloatZeroCount),
		PositiveSpans: convert(j.PositiveSpans, fromSpan), NegativeSpans: convert(j.NegativeSpans, fromSpan),
		PositiveBuckets: j.PositiveDeltas, NegativeBuckets: j.NegativeDeltas,
		PositiveFloatBuckets: convert(j.PositiveCounts, fromFloat), NegativeFloatBuckets: convert(j.NegativeCounts, fromFloat),
	}
	if _, err := h.AppendBinary(nil); err != nil {
		return tsink.Value{}, err
	}
	return tsink.Hist(h), nil
}
