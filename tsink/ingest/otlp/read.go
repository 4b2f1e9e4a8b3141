// Package otlp reads OpenTelemetry metrics, in protobuf and JSON, and names them as
// Prometheus does.
//
// Gauges and sums are floats. A histogram is its _bucket, _sum and _count series, a
// summary its quantiles with the same two, and an exponential histogram a native one.
// The resource gives each series its job and instance, and its other attributes go to
// target_info. A sink's line is the number of the data point in the request.
package otlp

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/prometheus/otlptranslator"
	metrics "go.opentelemetry.io/proto/otlp/metrics/v1"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
)

// Options configure Read.
type Options struct {
	Encoding  Encoding
	Precision tsink.Precision // of the rows; finer times are rounded down
	// KeepNames leaves dots and other characters in names. Suffixes are added either way.
	KeepNames bool
	// OnMetadata and OnExemplar are as in package prom.
	OnMetadata func(prom.Metadata)
	OnExemplar func(tsink.Row, prom.Exemplar)
	// OnDelta gets the rows of delta temporality in place of the sink. Their labels are
	// valid during the call. Without it they are refused.
	OnDelta func(Delta)
}

// Delta is the change of a series from Start to its Timestamp.
type Delta struct {
	tsink.Row
	Start int64
	Point int // the sink's line
}

// Read passes the data points of an export request to sink. An error that is not the
// sink's means that the request is malformed, and that nothing was passed on.
func Read(request []byte, o Options, sink ingest.Sink) error {
	data, err := o.Encoding.decode(request)
	if err != nil {
		return err
	}
	r := reader{Options: o, sink: sink, labelNames: map[string]string{}}
	for _, resource := range data.GetResourceMetrics() {
		attributes := resource.GetResource().GetAttributes()
		r.target, r.times = target(attributes), r.times[:0]
		for _, scope := range resource.GetScopeMetrics() {
			for _, m := range scope.GetMetrics() {
				r.metric(m)
			}
		}
		r.targetInfo(attributes)
	}
	return r.err
}

type reader struct {
	Options
	sink       ingest.Sink
	err        error // of the sink
	labelNames map[string]string

	target tsink.Labels // of the resource
	times  []int64      // of its points

	name  string // of the metric
	fault error  // which refuses all its points
	delta bool

	point            int
	labels           tsink.Labels
	start, timestamp int64
	stale            bool
}

const (
	cumulative = metrics.AggregationTemporality_AGGREGATION_TEMPORALITY_CUMULATIVE
	delta      = metrics.AggregationTemporality_AGGREGATION_TEMPORALITY_DELTA
)

func (r *reader) metric(m *metrics.Metric) {
	switch data := m.GetData().(type) {
	case *metrics.Metric_Gauge:
		r.describe(m, otlptranslator.MetricTypeGauge, "gauge", cumulative)
		each(r, data.Gauge.GetDataPoints(), r.number)
	case *metrics.Metric_Sum:
		if data.Sum.GetIsMonotonic() {
			r.describe(m, otlptranslator.MetricTypeMonotonicCounter, "counter", data.Sum.GetAggregationTemporality())
		} else {
			r.describe(m, otlptranslator.MetricTypeNonMonotonicCounter, "gauge", data.Sum.GetAggregationTemporality())
		}
		each(r, data.Sum.GetDataPoints(), r.number)
	case *metrics.Metric_Histogram:
		r.describe(m, otlptranslator.MetricTypeHistogram, "histogram", data.Histogram.GetAggregationTemporality())
		each(r, data.Histogram.GetDataPoints(), r.histogram)
	case *metrics.Metric_ExponentialHistogram:
		r.describe(m, otlptranslator.MetricTypeExponentialHistogram, "histogram", data.ExponentialHistogram.GetAggregationTemporality())
		each(r, data.ExponentialHistogram.GetDataPoints(), r.exponential)
	case *metrics.Metric_Summary:
		r.describe(m, otlptranslator.MetricTypeSummary, "summary", cumulative)
		each(r, data.Summary.GetDataPoints(), r.summary)
	}
}

func (r *reader) describe(m *metrics.Metric, kind otlptranslator.MetricType, typeName string, temporality metrics.AggregationTemporality) {
	namer := otlptranslator.MetricNamer{WithMetricSuffixes: true, UTF8Allowed: r.KeepNames}
	r.name, r.fault = namer.Build(otlptranslator.Metric{Name: m.GetName(), Unit: m.GetUnit(), Type: kind})
	r.delta = temporality == delta
	switch {
	case m.GetName() == "":
		r.fault = errors.New("the metric has no name")
	case r.delta && r.OnDelta == nil:
		r.fault = errors.New("delta temporality is not taken")
	case !r.delta && temporality != cumulative:
		r.fault = errors.New("the aggregation temporality is neither cumulative nor delta")
	case r.fault == nil && r.OnMetadata != nil:
		units := otlptranslator.UnitNamer{UTF8Allowed: r.KeepNames}
		r.OnMetadata(prom.Metadata{Family: r.name, Type: typeName, Help: m.GetDescription(), Unit: units.Build(m.GetUnit())})
	}
}

type dataPoint interface {
	GetAttributes() []*attribute
	GetStartTimeUnixNano() uint64
	GetTimeUnixNano() uint64
	GetFlags() uint32
}

func each[P dataPoint](r *reader, points []P, convert func(P) error) {
	for i := 0; i < len(points) && r.err == nil; i++ {
		r.point++
		err := r.begin(points[i])
		if err == nil && (!r.stale || !r.delta) { // no delta changes no total
			err = convert(points[i])
		}
		if err != nil {
			r.sink.Refuse(r.point, fmt.Errorf("%.100s: %w", r.name, err))
		} else if n := len(r.times); n == 0 || r.times[n-1] != r.timestamp {
			r.times = append(r.times, r.timestamp)
		}
	}
}

func (r *reader) begin(p dataPoint) (err error) {
	if t := p.GetTimeUnixNano(); r.fault != nil || t == 0 || t > math.MaxInt64 {
		return cmp.Or(r.fault, errors.New("the time is missing or past the year 2262"))
	}
	r.start, r.timestamp = r.convertTime(p.GetStartTimeUnixNano()), r.convertTime(p.GetTimeUnixNano())
	r.stale = p.GetFlags()&uint32(metrics.DataPointFlags_DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK) != 0
	r.labels, err = r.translate(r.labels[:0], p.GetAttributes())
	return err
}

func (r *reader) convertTime(ns uint64) int64 {
	return int64(min(ns, math.MaxInt64)) / int64(r.Precision.Duration())
}

// staleMarker ends a series in PromQL.
var staleMarker = tsink.Float(math.Float64frombits(0x7ff0000000000002))

// emit passes on one row of the current point.
func (r *reader) emit(metric string, labels tsink.Labels, v tsink.Value, exemplars ...*metrics.Exemplar) {
	if r.stale {
		v = staleMarker
	}
	row := tsink.Row{Metric: metric, Labels: labels, Timestamp: r.timestamp, Value: v}
	if r.err != nil {
		return
	} else if r.delta {
		r.OnDelta(Delta{row, r.start, r.point})
	} else {
		r.err = r.sink.Row(r.point, row)
	}
	for i := 0; i < len(exemplars) && r.OnExemplar != nil; i++ {
		r.OnExemplar(row, r.exemplar(exemplars[i]))
	}
}

// targetInfo writes the resource's attributes often enough for PromQL to find them
// beside every point.
func (r *reader) targetInfo(attributes []*attribute) {
	attributes = slices.DeleteFunc(slices.Clone(attributes), func(a *attribute) bool { return slices.Contains(identifying[:], a.GetKey()) })
	if len(attributes) == 0 || len(r.target) == 0 || len(r.times) == 0 {
		return
	}
	labels, err := r.translate(nil, attributes)
	if err != nil {
		r.sink.Refuse(r.point, fmt.Errorf("target_info: %w", err))
		return
	}
	if r.OnMetadata != nil {
		r.OnMetadata(prom.Metadata{Family: "target_info", Type: "gauge", Help: "Target metadata"})
	}
	slices.Sort(r.times)
	r.times, r.delta, r.stale = slices.Compact(r.times), false, false
	halfLookback := int64(150 * time.Second / r.Precision.Duration())
	for i, t := range r.times {
		if i == 0 || i == len(r.times)-1 || t-r.timestamp >= halfLookback {
			r.timestamp = t
			r.emit("target_info", labels, tsink.Float(1))
		}
	}
}
