// Package wire fuzzes the readers of the binary protocols that the server takes.
package wire

import (
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/prompb"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	metrics "go.opentelemetry.io/proto/otlp/metrics/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/tsink/tsink-go/fuzz/internal/bound"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/otlp"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
	"github.com/tsink/tsink-go/tsink/ingest/remoteread"
	"github.com/tsink/tsink-go/tsink/ingest/remotewrite"
)

// counter is a sink that keeps nothing, so that only the reader's memory is counted.
type counter struct {
	testing.TB
	ingest.Sink
	rows, refused int
}

func (c *counter) Row(_ int, row tsink.Row) error {
	if c.rows++; row.Value.Kind() == 0 {
		c.Fatalf("%+v has no value", row)
	}
	return nil
}

func (c *counter) Refuse(int, error) { c.refused++ }

// fuzzReader fuzzes read from a seed that it must take whole.
func fuzzReader(f *testing.F, seed []byte, read func([]byte, *counter) error, then func(*testing.T, []byte, *counter, error)) {
	c := &counter{TB: f}
	if err := read(seed, c); err != nil || c.rows == 0 || c.refused > 0 {
		f.Fatalf("the seed gives %d rows and %d refusals (%v)", c.rows, c.refused, err)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		c := &counter{TB: t}
		var err error
		if bound.Run(t, bound.Decoder, len(data), func() { err = read(data, c) }); then != nil {
			then(t, data, c, err)
		}
	})
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func readRemoteWrite(version remotewrite.Version) func([]byte, *counter) error {
	return func(data []byte, c *counter) error {
		return remotewrite.Read(data, remotewrite.Options{
			Version: version, OnMetadata: func(prom.Metadata) {}, OnExemplar: func(tsink.Row, prom.Exemplar) {},
		}, c)
	}
}

var observed = &histogram.Histogram{Count: 3, Sum: 5, PositiveSpans: []histogram.Span{{Offset: 1, Length: 2}}, PositiveBuckets: []int64{1, 1}}

func FuzzRemoteWrite1(f *testing.F) {
	labels := []prompb.Label{{Name: "__name__", Value: "m"}, {Name: "a", Value: "b"}}
	seed := prompb.WriteRequest{
		Timeseries: []prompb.TimeSeries{{
			Labels: labels, Samples: []prompb.Sample{{Value: 1, Timestamp: 2}}, Exemplars: []prompb.Exemplar{{Labels: labels[1:], Value: 1, Timestamp: 2}},
			Histograms: []prompb.Histogram{prompb.FromIntHistogram(3, observed), prompb.FromFloatHistogram(4, observed.ToFloat(nil))},
		}},
		Metadata: []prompb.MetricMetadata{{Type: prompb.MetricMetadata_GAUGE, MetricFamilyName: "m", Help: "h", Unit: "u"}},
	}
	// Whatever Prometheus' decoder also finds is either stored or refused.
	fuzzReader(f, must(seed.Marshal()), readRemoteWrite(remotewrite.V1), func(t *testing.T, data []byte, c *counter, err error) {
		var theirs prompb.WriteRequest
		if err != nil || theirs.Unmarshal(data) != nil {
			return
		}
		points := 0
		for _, s := range theirs.Timeseries {
			points += len(s.Samples) + len(s.Histograms)
		}
		if c.rows > points || c.rows+c.refused < points {
			t.Errorf("%d rows and %d refusals of %d points", c.rows, c.refused, points)
		}
	})
}

func FuzzRemoteWrite2(f *testing.F) {
	seed := writev2.Request{Symbols: []string{"", "__name__", "m_sum", "a", "b"}, Timeseries: []writev2.TimeSeries{{
		LabelsRefs: []uint32{1, 2, 3, 4}, Samples: []writev2.Sample{{Value: 1, Timestamp: 2}},
		Histograms: []writev2.Histogram{{Count: &writev2.Histogram_CountInt{CountInt: 1}, PositiveSpans: []writev2.BucketSpan{{Length: 1}}, PositiveDeltas: []int64{1}}},
		Exemplars:  []writev2.Exemplar{{LabelsRefs: []uint32{3, 4}, Value: 1, Timestamp: 2}},
		Metadata:   writev2.Metadata{Type: writev2.Metadata_METRIC_TYPE_SUMMARY, HelpRef: 3, UnitRef: 4},
	}}}
	fuzzReader(f, must(seed.Marshal()), readRemoteWrite(remotewrite.V2), nil)
}

func FuzzRemoteRead(f *testing.F) {
	f.Add(must((&prompb.ReadRequest{
		Queries:               []*prompb.Query{{EndTimestampMs: 9, Matchers: []*prompb.LabelMatcher{{Type: prompb.LabelMatcher_RE, Name: "a", Value: "b|c.*"}}}},
		AcceptedResponseTypes: []prompb.ReadRequest_ResponseType{prompb.ReadRequest_STREAMED_XOR_CHUNKS},
	}).Marshal()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if request, err := remoteread.Parse(data); (request == nil) == (err == nil) {
			t.Errorf("%v beside %v", request, err)
		}
	})
}

const everyKind = `{"resourceMetrics":[{"resource":{"attributes":[{"key":"service.name","value":{"stringValue":"s"}},
{"key":"a.b","value":{"kvlistValue":{"values":[{"key":"k","value":{"arrayValue":{"values":[{"doubleValue":1}]}}}]}}}]},"scopeMetrics":[{"metrics":[
{"name":"g","unit":"By/s","gauge":{"dataPoints":[{"timeUnixNano":"5","asInt":"1","exemplars":[{"asInt":"1","spanId":"0123456789abcdef"}]}]}},
{"name":"c","sum":{"isMonotonic":true,"aggregationTemporality":1,"dataPoints":[{"timeUnixNano":"5","asDouble":1}]}},
{"name":"h","histogram":{"aggregationTemporality":2,"dataPoints":[{"timeUnixNano":"5","count":"3","sum":1,"explicitBounds":[1],"bucketCounts":["1","2"]}]}},
{"name":"e","exponentialHistogram":{"aggregationTemporality":2,"dataPoints":[{"timeUnixNano":"5","count":"3","scale":9,"negative":{"offset":-1,"bucketCounts":["1","0","2"]}}]}},
{"name":"s","summary":{"dataPoints":[{"timeUnixNano":"5","count":"1","quantileValues":[{"quantile":0.5,"value":1}]}]}}]}]}]}`

func readOTLP(encoding otlp.Encoding) func([]byte, *counter) error {
	return func(data []byte, c *counter) error {
		return otlp.Read(data, otlp.Options{
			Encoding: encoding, OnMetadata: func(prom.Metadata) {}, OnExemplar: func(tsink.Row, prom.Exemplar) {},
			OnDelta: func(d otlp.Delta) { _ = c.Row(d.Point, d.Row) },
		}, c)
	}
}

func FuzzOTLPJSON(f *testing.F) { fuzzReader(f, []byte(everyKind), readOTLP(otlp.JSON), nil) }

func FuzzOTLPProtobuf(f *testing.F) {
	var seed metrics.MetricsData
	if err := protojson.Unmarshal([]byte(everyKind), &seed); err != nil {
		f.Fatal(err)
	}
	fuzzReader(f, must(proto.Marshal(&seed)), readOTLP(otlp.Protobuf), nil)
}
