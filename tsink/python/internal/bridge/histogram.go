package bridge

import (
	"encoding/json"
	"math"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink"
)

// histogram is the form in the heap. Floats travel as their bits, which JSON would not
// keep, and integer buckets as counts, not as differences.
type histogram struct {
	Float         bool            `json:"float"`
	ResetHint     codec.ResetHint `json:"reset_hint"`
	Schema        int32           `json:"schema"`
	ZeroThreshold uint64          `json:"zero_threshold"`
	Sum           uint64          `json:"sum"`
	Count         uint64          `json:"count"`
	ZeroCount     uint64          `json:"zero_count"`
	PositiveSpans []codec.Span    `json:"positive_spans"`
	NegativeSpans []codec.Span    `json:"negative_spans"`
	Positive      []uint64        `json:"positive_buckets"`
	Negative      []uint64        `json:"negative_buckets"`
	CustomValues  []uint64        `json:"custom_values"`
}

func encodeHistogram(h *tsink.Histogram) []byte {
	w := histogram{
		Float: h.Float, ResetHint: h.ResetHint, Schema: h.Schema,
		ZeroThreshold: math.Float64bits(h.ZeroThreshold), Sum: math.Float64bits(h.Sum),
		Count: h.Count, ZeroCount: h.ZeroCount, PositiveSpans: h.PositiveSpans, NegativeSpans: h.NegativeSpans,
		Positive: counts(h.PositiveBuckets), Negative: counts(h.NegativeBuckets), CustomValues: bits(h.CustomValues),
	}
	if h.Float {
		w.Count, w.ZeroCount = math.Float64bits(h.FloatCount), math.Float64bits(h.FloatZeroCount)
		w.Positive, w.Negative = bits(h.PositiveFloatBuckets), bits(h.NegativeFloatBuckets)
	}
	data, _ := json.Marshal(w) // only integers and booleans
	return data
}

func decodeHistogram(data []byte) (*tsink.Histogram, error) {
	var w histogram
	if err := json.Unmarshal(data, &w); err != nil {
		return nil, invalid("histogram: %v", err)
	}
	h := &tsink.Histogram{
		Float: w.Float, ResetHint: w.ResetHint, Schema: w.Schema,
		ZeroThreshold: math.Float64frombits(w.ZeroThreshold), Sum: math.Float64frombits(w.Sum),
		PositiveSpans: w.PositiveSpans, NegativeSpans: w.NegativeSpans, CustomValues: floats(w.CustomValues),
	}
	if w.Float {
		h.FloatCount, h.FloatZeroCount = math.Float64frombits(w.Count), math.Float64frombits(w.ZeroCount)
		h.PositiveFloatBuckets, h.NegativeFloatBuckets = floats(w.Positive), floats(w.Negative)
	} else {
		h.Count, h.ZeroCount = w.Count, w.ZeroCount
		h.PositiveBuckets, h.NegativeBuckets = differences(w.Positive), differences(w.Negative)
	}
	return h, nil
}

func bits(f []float64) []uint64   { return asWords[uint64](asBytes(f)) }
func floats(w []uint64) []float64 { return asWords[float64](asBytes(w)) }

func counts(differences []int64) (counts []uint64) {
	var count uint64
	for _, d := range differences {
		count += uint64(d)
		counts = append(counts, count)
	}
	return counts
}

func differences(counts []uint64) (differences []int64) {
	var previous uint64
	for _, count := range counts {
		differences = append(differences, int64(count-previous))
		previous = count
	}
	return differences
}
