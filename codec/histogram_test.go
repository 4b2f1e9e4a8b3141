package codec_test

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/codec/internal/shapes"
)

var anyFloat = rapid.Map(shapes.Word, math.Float64frombits)

func drawHistogram(t *rapid.T) *codec.Histogram {
	h := &codec.Histogram{
		ResetHint:     codec.ResetHint(rapid.IntRange(0, 3).Draw(t, "hint")),
		Schema:        rapid.SampledFrom([]int32{3, 3, -4, codec.CustomBucketsSchema, math.MinInt32}).Draw(t, "schema"),
		ZeroThreshold: anyFloat.Draw(t, "threshold"),
		Sum:           anyFloat.Draw(t, "sum"),
		CustomValues:  rapid.SliceOfN(anyFloat, 0, 3).Draw(t, "bounds"),
		Float:         rapid.Bool().Draw(t, "float"),
	}
	side := func() (spans []codec.Span, deltas []int64, counts []float64) {
		for range rapid.IntRange(0, 3).Draw(t, "spans") {
			offset := rapid.SampledFrom([]int32{0, 1, 2, 5, 0, 1, -2, math.MaxInt32}).Draw(t, "offset")
			spans = append(spans, codec.Span{Offset: offset, Length: rapid.Uint32Range(0, 4).Draw(t, "length")})
			for range spans[len(spans)-1].Length {
				if h.Float {
					counts = append(counts, anyFloat.Draw(t, "count"))
				} else {
					deltas = append(deltas, int64(shapes.Word.Draw(t, "delta")))
				}
			}
		}
		return spans, deltas, counts
	}
	h.PositiveSpans, h.PositiveBuckets, h.PositiveFloatBuckets = side()
	h.NegativeSpans, h.NegativeBuckets, h.NegativeFloatBuckets = side()
	if h.Float {
		h.FloatCount, h.FloatZeroCount = anyFloat.Draw(t, "count"), anyFloat.Draw(t, "zeros")
	} else {
		h.Count, h.ZeroCount = shapes.Word.Draw(t, "count"), shapes.Word.Draw(t, "zeros")
	}
	return h
}

func drawHistograms(t *rapid.T) codec.Column {
	c := codec.Column{Kind: codec.Hist}
	for range rapid.IntRange(1, 3).Draw(t, "layouts") {
		h := drawHistogram(t)
		for i := range rapid.IntRange(1, 60).Draw(t, "rows") {
			if h.Sum = float64(i) / 4; len(h.NegativeBuckets) > 0 {
				h.NegativeBuckets[0] += int64(i % 3)
			}
			c.Blobs = append(c.Blobs, must(h.AppendBinary(nil)))
		}
	}
	return c
}

func TestHistogramSurvivesItsBinaryForm(t *testing.T) {
	sameBits := cmp.Comparer(func(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) })
	rapid.Check(t, func(t *rapid.T) {
		h, got := drawHistogram(t), drawHistogram(t)
		blob := must(h.AppendBinary(nil))
		must(0, got.UnmarshalBinary(blob))
		if diff := cmp.Diff(h, got, sameBits, cmpopts.EquateEmpty()); diff != "" {
			t.Fatal(diff)
		}
		for cut := range blob {
			if err := got.UnmarshalBinary(blob[:cut]); !errors.Is(err, binio.ErrCorrupt) {
				t.Fatalf("cut to %d of %d bytes: %v", cut, len(blob), err)
			}
		}
	})
}

func TestInconsistentHistogramsAreRefused(t *testing.T) {
	one := []codec.Span{{Length: 1}}
	for _, h := range []codec.Histogram{
		{PositiveSpans: one},
		{NegativeBuckets: []int64{1}},
		{Float: true, Count: 1},
		{FloatCount: 1},
		{PositiveSpans: one, PositiveFloatBuckets: []float64{1}},
		{Float: true, PositiveSpans: one, PositiveBuckets: []int64{1}},
	} {
		if _, err := h.AppendBinary(nil); err == nil {
			t.Errorf("%+v was accepted", h)
		}
	}
}

func TestHistogramColumnsRoundTrip(t *testing.T) {
	var e codec.Encoder
	var d codec.Decoder
	rapid.Check(t, func(t *rapid.T) { checkColumn(t, &e, &d, drawHistograms(t)) })
}

// latencies is a counter histogram that gains 20 observations a scrape, and
// buckets as they are first hit.
func latencies(n int) codec.Column {
	r, c := rand.New(rand.NewPCG(1, 1)), codec.Column{Kind: codec.Hist}
	h := codec.Histogram{Schema: 2, ZeroThreshold: 1e-128}
	var counts [100]int64
	for range n {
		for range 20 {
			log := r.NormFloat64() - 5
			counts[int(math.Ceil(log*4))+50]++
			h.Count, h.Sum = h.Count+1, h.Sum+math.Exp2(log)
		}
		h.PositiveSpans, h.PositiveBuckets = nil, nil
		end, last := 50, int64(0)
		for i, count := range counts {
			if count == 0 {
				continue
			}
			if i != end || last == 0 {
				h.PositiveSpans = append(h.PositiveSpans, codec.Span{Offset: int32(i - end)})
			}
			h.PositiveSpans[len(h.PositiveSpans)-1].Length++
			h.PositiveBuckets, last, end = append(h.PositiveBuckets, count-last), count, i+1
		}
		c.Blobs = append(c.Blobs, must(h.AppendBinary(nil)))
	}
	return c
}

func TestCounterHistogramsCostAboutABitABucket(t *testing.T) {
	c := latencies(2048)
	payload := new(codec.Encoder).Values(nil, c)
	checkRange(t, new(codec.Decoder), payload, c, 0, c.Len())
	each := float64(len(payload)) / 2048
	t.Logf("%.1f bytes a histogram, from %d", each, len(c.Blobs[2047]))
	if each > 12 { // six of them for the full-precision sum
		t.Error("want at most 12")
	}
}

func TestPaddedVarintInAHistogramIsKept(t *testing.T) {
	c := latencies(50)
	c.Blobs[9] = slices.Concat([]byte{0}, []byte{c.Blobs[9][1] | 0x80, 0}, c.Blobs[9][2:])
	var h codec.Histogram
	if must(0, h.UnmarshalBinary(c.Blobs[9])); bytes.Equal(must(h.AppendBinary(nil)), c.Blobs[9]) {
		t.Fatal("the blob is canonical")
	}
	checkRange(t, new(codec.Decoder), new(codec.Encoder).Values(nil, c), c, 0, c.Len())
}
