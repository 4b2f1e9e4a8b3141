// Package seriestest has what the tests of the formats share.
package seriestest

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
)

// Lines spells a batch as `series time value` a row, and then its refusals.
func Lines(b *ingest.Batch) []string {
	var lines []string
	for _, row := range b.Rows {
		labels := slices.DeleteFunc(slices.Clone(row.Labels), func(l tsink.Label) bool { return l.Value == "" })
		slices.SortFunc(labels, func(a, b tsink.Label) int { return strings.Compare(a.Name, b.Name) })
		name := row.Metric
		for _, l := range labels {
			name += "," + l.Name + "=" + l.Value
		}
		value := row.Value.String()
		if k := row.Value.Kind(); k != tsink.KindFloat {
			value = fmt.Sprintf("%v(%s)", k, value)
		}
		lines = append(lines, name+" "+time.Unix(0, row.Timestamp).UTC().Format(time.RFC3339Nano)+" "+value)
	}
	for _, r := range b.Refused {
		lines = append(lines, r.Error())
	}
	return lines
}

// Precision draws any precision.
var Precision = rapid.SampledFrom([]tsink.Precision{tsink.Nanosecond, tsink.Microsecond, tsink.Millisecond, tsink.Second})

var (
	float = rapid.OneOf(
		rapid.Float64(),
		rapid.Map(rapid.Uint64(), math.Float64frombits),
		rapid.Map(rapid.Uint64(), func(b uint64) float64 { return math.Float64frombits(b | 0x7ff<<52) }),
		rapid.SampledFrom([]float64{math.NaN(), math.Inf(1), math.Inf(-1), math.Copysign(0, -1), 1 << 53, 1e21}),
	)
	awkward = rapid.StringOf(rapid.SampledFrom([]rune("=+-@' \t\r\n\",;#\\a1é\ufeff")))
	name    = rapid.OneOf(rapid.String(), awkward, rapid.SampledFrom([]string{"value", "metric", "label:x", "NA"})).
		Filter(func(s string) bool { return s != "" })
)

// Series draws a series of any kind, with the hardest values and names.
func Series(t *rapid.T) *tsink.Series {
	s := &tsink.Series{Identity: tsink.Identity{Metric: name.Draw(t, "metric")}}
	names := rapid.SliceOfNDistinct(name, 0, 3, rapid.ID).Draw(t, "labels")
	slices.Sort(names)
	for _, n := range names {
		s.Labels = append(s.Labels, tsink.Label{Name: n, Value: name.Draw(t, "label")})
	}
	value := rapid.SampledFrom([]*rapid.Generator[tsink.Value]{
		rapid.Map(float, tsink.Float),
		rapid.Map(rapid.Int64(), tsink.Int),
		rapid.Map(rapid.Uint64(), tsink.Uint),
		rapid.Map(rapid.Bool(), tsink.Bool),
		rapid.Map(rapid.OneOf(rapid.String(), awkward), tsink.String),
		rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) tsink.Value { return tsink.String(string(b)) }),
		rapid.Map(rapid.SliceOf(rapid.Byte()), tsink.Bytes),
		rapid.Custom(histogram),
	}).Draw(t, "kind")
	for _, ts := range rapid.SliceOfN(rapid.Int64(), 1, 5).Draw(t, "times") {
		s.Add(ts, value.Draw(t, "value"))
	}
	return s
}

func histogram(t *rapid.T) tsink.Value {
	n := rapid.IntRange(1, 3).Draw(t, "buckets")
	spans := []tsink.Span{{Offset: rapid.Int32().Draw(t, "offset"), Length: uint32(n)}}
	h := &tsink.Histogram{
		ResetHint: tsink.ResetHint(rapid.IntRange(0, 3).Draw(t, "hint")), Schema: rapid.Int32Range(-4, 8).Draw(t, "schema"),
		Sum: float.Draw(t, "sum"), ZeroThreshold: float.Draw(t, "threshold"), CustomValues: rapid.SliceOfN(float, 0, 2).Draw(t, "bounds"),
		PositiveSpans: spans, NegativeSpans: spans, Float: rapid.Bool().Draw(t, "float"),
	}
	if h.Float {
		counts := rapid.SliceOfN(float, n, n)
		h.FloatCount, h.FloatZeroCount = float.Draw(t, "count"), float.Draw(t, "zero")
		h.PositiveFloatBuckets, h.NegativeFloatBuckets = counts.Draw(t, "positive"), counts.Draw(t, "negative")
	} else {
		deltas := rapid.SliceOfN(rapid.Int64(), n, n)
		h.Count, h.ZeroCount = rapid.Uint64().Draw(t, "count"), rapid.Uint64().Draw(t, "zero")
		h.PositiveBuckets, h.NegativeBuckets = deltas.Draw(t, "positive"), deltas.Draw(t, "negative")
	}
	return tsink.Hist(h)
}

// Diff says how b differs from exactly the points of s, or returns "".
func Diff(s *tsink.Series, b *ingest.Batch) string {
	if len(b.Refused) > 0 || len(b.Rows) != s.Len() {
		return fmt.Sprintf("%d rows of %d, refused: %v", len(b.Rows), s.Len(), b.Refused)
	}
	for i, row := range b.Rows {
		if row.Metric != s.Metric || !slices.Equal(row.Labels, s.Labels) || row.Timestamp != s.Timestamps[i] || row.Value != s.Value(i) {
			return fmt.Sprintf("row %d is %#v, want %q %q %d %#v", i, row, s.Metric, s.Labels, s.Timestamps[i], s.Value(i))
		}
	}
	return ""
}
