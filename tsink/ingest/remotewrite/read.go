// Package remotewrite reads the requests of Prometheus remote write 1.0 and 2.0.
//
// A float sample costs no allocation: every string that Read hands out points into the
// request, and is valid only while that is unchanged. A sink's line is the number of
// the series in the request.
package remotewrite

import (
	"errors"
	"fmt"
	"math"
	"mime"
	"time"

	"github.com/VictoriaMetrics/easyproto"
	"github.com/prometheus/prometheus/prompb"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/internal/native"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
)

// Version is the message that a request holds.
type Version uint8

// The versions.
const (
	V1 Version = iota // prometheus.WriteRequest
	V2                // io.prometheus.write.v2.Request
)

// VersionOf returns the version that a Content-Type names. None at all means V1.
func VersionOf(contentType string) (Version, error) {
	if contentType == "" || contentType == "application/x-protobuf" {
		return V1, nil
	}
	if media, params, err := mime.ParseMediaType(contentType); err == nil && media == "application/x-protobuf" {
		switch params["proto"] {
		case "", "prometheus.WriteRequest":
			return V1, nil
		case "io.prometheus.write.v2.Request":
			return V2, nil
		}
	}
	return 0, fmt.Errorf("unknown Content-Type %.100q: remote write is application/x-protobuf, "+
		"with proto=prometheus.WriteRequest or proto=io.prometheus.write.v2.Request", contentType)
}

// Options configure Read.
type Options struct {
	Version   Version
	Precision tsink.Precision // of the rows; at seconds, times are rounded down
	// OnMetadata and OnExemplar are as in package prom. An exemplar's row has only a name.
	OnMetadata func(prom.Metadata)
	OnExemplar func(tsink.Row, prom.Exemplar)
}

// Read passes each sample and histogram of a decompressed request to sink. An error
// that is not the sink's means that the request is malformed from there on.
func Read(request []byte, o Options, sink ingest.Sink) error {
	r := reader{Options: o, sink: sink, labels: make(tsink.Labels, 0, 32)}
	if r.perMillisecond = int64(time.Millisecond / o.Precision.Duration()); r.perMillisecond > 0 {
		r.farthest = math.MaxInt64 / r.perMillisecond
	}
	read := r.requestV1
	if o.Version == V2 {
		read = r.requestV2
	}
	err := read(request)
	if err != nil && r.sinkErr == nil {
		return fmt.Errorf("invalid remote write request, at or after series %d: %w", r.series, err)
	}
	return err
}

const (
	// maxLabels is past what a store takes, and keeps a hostile series from filling memory.
	maxLabels = 1024
	// maxHistogramBytes does the same for buckets, which grow eightfold when decoded.
	maxHistogramBytes = 1 << 20
)

var (
	errWireType = errors.New("a field has the wrong type")
	errLabels   = fmt.Errorf("%w: over %d labels", tsink.ErrInvalid, maxLabels)
)

type reader struct {
	Options
	sink                     ingest.Sink
	sinkErr                  error
	perMillisecond, farthest int64

	series         int
	metric         string
	labels         tsink.Labels
	fault          error // of the series' name
	exemplarLabels tsink.Labels

	symbols   []string
	refs      []uint32
	described prom.Metadata
}

func (r *reader) beginSeries() {
	r.series++
	r.metric, r.labels, r.fault = "", r.labels[:0], nil
}

// label leaves a second name among the labels, for the store to refuse.
func (r *reader) label(l tsink.Label) {
	switch {
	case l.Name == tsink.MetricLabel && r.metric == "":
		r.metric = l.Value
	case len(r.labels) < maxLabels:
		r.labels = append(r.labels, l)
	default:
		r.fault = errLabels
	}
}

func (r *reader) timestamp(ms int64) (int64, error) {
	if -r.farthest <= ms && ms <= r.farthest {
		return ms * r.perMillisecond, nil
	}
	return r.Precision.Timestamp(time.UnixMilli(ms))
}

func (r *reader) point(ms int64, v tsink.Value, fault error) error {
	t, err := r.timestamp(ms)
	if err != nil || fault != nil || r.fault != nil {
		r.sink.Refuse(r.series, errors.Join(r.fault, fault, err))
		return nil
	}
	r.sinkErr = r.sink.Row(r.series, tsink.Row{Metric: r.metric, Labels: r.labels, Timestamp: t, Value: v})
	return r.sinkErr
}

// sample reads a Sample, whose fields are the same in both versions.
func (r *reader) sample(src []byte) (err error) {
	var (
		f     easyproto.FieldContext
		value float64
		ms    int64
	)
	for ok := true; len(src) > 0; {
		if src, err = f.NextField(src); err != nil {
			return err
		}
		switch f.FieldNum {
		case 1:
			value, ok = f.Double()
		case 2:
			ms, ok = f.Int64()
		}
		if !ok {
			return errWireType
		}
	}
	return r.point(ms, tsink.Float(value), nil)
}

// histogram reads a Histogram, whose fields are the same in both versions.
func (r *reader) histogram(src []byte) error {
	if len(src) > maxHistogramBytes {
		return r.point(0, tsink.Value{}, fmt.Errorf("%w: a histogram of over %d bytes", tsink.ErrInvalid, maxHistogramBytes))
	}
	var h prompb.Histogram
	if err := h.Unmarshal(src); err != nil {
		return err
	}
	if h.IsFloatHistogram() {
		v, fault := native.Float(h.ToFloatHistogram())
		return r.point(h.Timestamp, v, fault)
	}
	v, fault := native.Counted(h.ToIntHistogram())
	return r.point(h.Timestamp, v, fault)
}

// exemplar reads an Exemplar. The versions differ only in its labels.
func (r *reader) exemplar(src []byte) error {
	var (
		e  prom.Exemplar
		ms int64
	)
	r.exemplarLabels, r.refs = r.exemplarLabels[:0], r.refs[:0]
	err := fields(src, func(f field) (ok bool) {
		switch {
		case f.FieldNum == 1 && r.Version == V2:
			return r.addRefs(&f)
		case f.FieldNum == 1:
			data, ok := f.MessageData()
			l, err := labelV1(data)
			if len(r.exemplarLabels) < maxLabels {
				r.exemplarLabels = append(r.exemplarLabels, l)
			}
			return ok && err == nil
		case f.FieldNum == 2:
			e.Value, ok = f.Double()
		case f.FieldNum == 3:
			ms, ok = f.Int64()
		}
		return ok || f.FieldNum > 3
	})
	if err != nil {
		return err
	}
	fault := r.resolve(func(l tsink.Label) { r.exemplarLabels = append(r.exemplarLabels, l) })
	if e.Timestamp, err = r.timestamp(ms); err != nil || fault != nil || r.fault != nil {
		r.sink.Refuse(r.series, fmt.Errorf("exemplar: %w", errors.Join(r.fault, fault, err)))
	} else if e.Labels = r.exemplarLabels; r.OnExemplar != nil {
		r.OnExemplar(tsink.Row{Metric: r.metric, Labels: r.labels}, e)
	}
	return nil
}

type field = easyproto.FieldContext

// fields visits each field of a message, until one has the wrong type.
func fields(src []byte, visit func(field) (ok bool)) (err error) {
	for f := (field{}); len(src) > 0; {
		if src, err = f.NextField(src); err != nil {
			return err
		}
		if !visit(f) {
			return errWireType
		}
	}
	return nil
}

// messages visits the fields numbered first to last, which must be messages or strings.
func messages(src []byte, first, last uint32, visit func(number uint32, data []byte) error) (err error) {
	for f := (field{}); len(src) > 0 && err == nil; {
		if src, err = f.NextField(src); err != nil || f.FieldNum < first || f.FieldNum > last {
			continue
		}
		data, ok := f.MessageData()
		if !ok {
			return errWireType
		}
		err = visit(f.FieldNum, data)
	}
	return err
}

// typeName returns a MetricType, which has the same numbers in both versions.
func typeName(t int32) string {
	names := [...]string{"unknown", "counter", "gauge", "histogram", "gaugehistogram", "summary", "info", "stateset"}
	if t < 0 || int(t) >= len(names) {
		t = 0
	}
	return names[t]
}
