package otlp

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"
	"strconv"

	"github.com/prometheus/prometheus/model/histogram"
	metrics "go.opentelemetry.io/proto/otlp/metrics/v1"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/internal/native"
)

const (
	// defaultZeroThreshold is Prometheus', for a sender that states none.
	defaultZeroThreshold = 1e-128
	maxBuckets           = 1 << 16
)

func (r *reader) number(p *metrics.NumberDataPoint) error {
	v := p.GetAsDouble()
	if n, ok := p.GetValue().(*metrics.NumberDataPoint_AsInt); ok {
		v = float64(n.AsInt)
	} else if p.GetValue() == nil && !r.stale {
		return errors.New("the data point has no value")
	}
	r.emit(r.name, r.labels, tsink.Float(v), p.GetExemplars()...)
	return nil
}

// with returns the point's labels and one more, whose value is the caller's to set.
func (r *reader) with(name string) (labels tsink.Labels, value *string) {
	labels = slices.DeleteFunc(slices.Clone(r.labels), func(l tsink.Label) bool { return l.Name == name })
	labels = append(labels, tsink.Label{Name: name})
	return labels, &labels[len(labels)-1].Value
}

func (r *reader) histogram(p *metrics.HistogramDataPoint) error {
	bounds, counts := p.GetExplicitBounds(), p.GetBucketCounts()
	if len(counts) != len(bounds)+1 && len(counts) > 0 || len(bounds) > maxBuckets {
		return fmt.Errorf("%d buckets for %d bounds; there must be one more, and at most %d", len(counts), len(bounds), maxBuckets)
	}
	for i, bound := range bounds {
		if math.IsNaN(bound) || i > 0 && bound <= bounds[i-1] {
			return errors.New("the bounds do not increase")
		}
	}
	if len(counts) == 0 && !r.stale {
		bounds = nil
	} else if n := len(bounds); n > 0 && math.IsInf(bounds[n-1], 1) {
		bounds = bounds[:n-1]
	}
	exemplars := map[int][]*metrics.Exemplar{} // by bucket
	for _, e := range p.GetExemplars() {
		i := sort.SearchFloat64s(bounds, exemplarValue(e))
		exemplars[i] = append(exemplars[i], e)
	}
	if p.Sum != nil || r.stale {
		r.emit(r.name+"_sum", r.labels, tsink.Float(p.GetSum()))
	}
	r.emit(r.name+"_count", r.labels, tsink.Float(float64(p.GetCount())))
	name := r.name + "_bucket"
	labels, le := r.with("le")
	var below uint64
	for i, bound := range bounds {
		if i < len(counts) {
			below += counts[i]
		}
		*le = strconv.FormatFloat(bound, 'f', -1, 64)
		r.emit(name, labels, tsink.Float(float64(below)), exemplars[i]...)
	}
	*le = "+Inf"
	r.emit(name, labels, tsink.Float(float64(p.GetCount())), exemplars[len(bounds)]...)
	return nil
}

func (r *reader) summary(p *metrics.SummaryDataPoint) error {
	r.emit(r.name+"_sum", r.labels, tsink.Float(p.GetSum()))
	r.emit(r.name+"_count", r.labels, tsink.Float(float64(p.GetCount())))
	labels, quantile := r.with("quantile")
	for _, q := range p.GetQuantileValues() {
		*quantile = strconv.FormatFloat(q.GetQuantile(), 'f', -1, 64)
		r.emit(r.name, labels, tsink.Float(q.GetValue()))
	}
	return nil
}

func (r *reader) exponential(p *metrics.ExponentialHistogramDataPoint) error {
	if r.stale {
		r.emit(r.name, r.labels, staleMarker)
		return nil
	}
	if p.GetScale() < histogram.ExponentialSchemaMin {
		return fmt.Errorf("scale %d is under %d", p.GetScale(), histogram.ExponentialSchemaMin)
	}
	h := histogram.Histogram{
		Schema: min(p.GetScale(), histogram.ExponentialSchemaMax), Count: p.GetCount(), Sum: p.GetSum(),
		ZeroCount: p.GetZeroCount(), ZeroThreshold: defaultZeroThreshold,
	}
	if threshold := p.GetZeroThreshold(); threshold > 0 && !math.IsInf(threshold, 0) {
		h.ZeroThreshold = threshold
	}
	var positiveErr, negativeErr error
	h.PositiveSpans, h.PositiveBuckets, positiveErr = buckets(p.GetPositive(), p.GetScale()-h.Schema)
	h.NegativeSpans, h.NegativeBuckets, negativeErr = buckets(p.GetNegative(), p.GetScale()-h.Schema)
	v, err := native.Counted(&h)
	if err := errors.Join(positiveErr, negativeErr, err); err != nil {
		return err
	}
	r.emit(r.name, r.labels, v, p.GetExemplars()...)
	return nil
}

// buckets converts one side, halving its resolution that many times.
func buckets(b *metrics.ExponentialHistogramDataPoint_Buckets, halvings int32) (spans []histogram.Span, deltas []int64, err error) {
	const farthest = 1 << 20 // past the index of any float64, at the finest schema
	counts := b.GetBucketCounts()
	if len(counts) > maxBuckets {
		return nil, nil, fmt.Errorf("over %d buckets", maxBuckets)
	}
	var next, previous int64 // the index after the last bucket, and its count
	for i, count := range counts {
		// OTLP numbers a bucket by its lower bound, and Prometheus by its upper.
		index := (int64(b.GetOffset())+int64(i))>>halvings + 1
		switch {
		case count == 0:
			continue
		case index < -farthest || index > farthest || count > math.MaxInt64/maxBuckets:
			return nil, nil, fmt.Errorf("bucket %d is out of range", i)
		case len(spans) > 0 && index < next:
			deltas[len(deltas)-1] += int64(count)
			previous += int64(count)
			continue
		case len(spans) == 0 || index > next:
			spans = append(spans, histogram.Span{Offset: int32(index - next)})
		}
		spans[len(spans)-1].Length++
		deltas = append(deltas, int64(count)-previous)
		next, previous = index+1, int64(count)
	}
	return spans, deltas, nil
}
