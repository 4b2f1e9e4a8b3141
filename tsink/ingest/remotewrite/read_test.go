package remotewrite

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/prompb"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
)

func marshal(m interface{ Marshal() ([]byte, error) }) []byte {
	data, err := m.Marshal()
	if err != nil {
		panic(err)
	}
	return data
}

func TestBothVersionsGiveWhatPrometheusEncoded(t *testing.T) {
	text := rapid.OneOf(rapid.StringN(1, 8, -1), rapid.StringN(120, 140, -1)) // around the one-byte length
	rapid.Check(t, func(t *rapid.T) {
		var v1 prompb.WriteRequest
		var v2 writev2.Request
		var want []tsink.Row
		symbols := writev2.NewSymbolTable()
		for range rapid.IntRange(0, 4).Draw(t, "series") {
			row := tsink.Row{Metric: text.Draw(t, "metric")}
			for i := range rapid.IntRange(0, 3).Draw(t, "labels") {
				row.Labels = append(row.Labels, tsink.Label{Name: fmt.Sprint(text.Draw(t, "name"), i), Value: text.Draw(t, "value")})
			}
			var one prompb.TimeSeries
			var two writev2.TimeSeries
			for _, l := range append(row.Labels[:len(row.Labels):len(row.Labels)], tsink.Label{Name: tsink.MetricLabel, Value: row.Metric}) {
				one.Labels = append(one.Labels, prompb.Label{Name: l.Name, Value: l.Value})
				two.LabelsRefs = append(two.LabelsRefs, symbols.Symbolize(l.Name), symbols.Symbolize(l.Value))
			}
			for range rapid.IntRange(0, 3).Draw(t, "samples") {
				// The encoder leaves out -0 as if it were 0.
				v := math.Float64frombits(rapid.Uint64().Filter(func(b uint64) bool { return b != 1<<63 }).Draw(t, "bits"))
				row.Timestamp, row.Value = rapid.Int64().Draw(t, "time"), tsink.Float(v)
				one.Samples = append(one.Samples, prompb.Sample{Value: v, Timestamp: row.Timestamp})
				two.Samples = append(two.Samples, writev2.Sample{Value: v, Timestamp: row.Timestamp})
				want = append(want, row)
			}
			v1.Timeseries, v2.Timeseries = append(v1.Timeseries, one), append(v2.Timeseries, two)
		}
		v2.Symbols = symbols.Symbols()
		for version, body := range map[Version][]byte{V1: marshal(&v1), V2: marshal(&v2)} {
			var got ingest.Batch
			if err := Read(body, Options{Version: version, Precision: tsink.Millisecond}, &got); err != nil || len(got.Rows) != len(want) {
				t.Fatalf("version %d: %d rows, want %d (%v, %v)", version, len(got.Rows), len(want), err, got.Refused)
			}
			for i, row := range got.Rows {
				if row.Value != want[i].Value || fmt.Sprint(row) != fmt.Sprint(want[i]) {
					t.Fatalf("version %d: %v, want %v", version, row, want[i])
				}
			}
		}
	})
}

var named = []prompb.Label{{Name: "__name__", Value: "m"}}

func TestHistogramsExemplarsAndMetadataArrive(t *testing.T) {
	float := &histogram.FloatHistogram{CounterResetHint: histogram.GaugeType, Schema: histogram.CustomBucketsSchema, Count: 1.5, Sum: 2,
		CustomValues: []float64{1, 2}, PositiveSpans: []histogram.Span{{Offset: 1, Length: 1}}, PositiveBuckets: []float64{1.5}}
	body := marshal(&prompb.WriteRequest{
		Timeseries: []prompb.TimeSeries{{
			Labels: named, Histograms: []prompb.Histogram{prompb.FromFloatHistogram(2, float)},
			Exemplars: []prompb.Exemplar{{Labels: []prompb.Label{{Name: "id", Value: "7"}}, Value: 3, Timestamp: 1}},
		}},
		Metadata: []prompb.MetricMetadata{{Type: prompb.MetricMetadata_GAUGEHISTOGRAM, MetricFamilyName: "m", Help: "h", Unit: "u"}},
	})
	var got ingest.Batch
	var notes []string
	err := Read(body, Options{
		OnMetadata: func(m prom.Metadata) { notes = append(notes, fmt.Sprint(m)) },
		OnExemplar: func(row tsink.Row, e prom.Exemplar) { notes = append(notes, fmt.Sprint(row.Metric, e)) },
	}, &got)
	if err != nil || len(got.Rows) != 1 || strings.Join(notes, " ") != "m{[{id 7}] 3 1000000} {m gaugehistogram h u}" {
		t.Fatal(err, got, notes)
	}
	if h := got.Rows[0].Value.Histogram(); !h.Float || h.FloatCount != 1.5 || int(h.ResetHint) != int(histogram.GaugeType) ||
		fmt.Sprint(h.CustomValues, h.PositiveSpans, h.PositiveFloatBuckets) != "[1 2] [{1 1}] [1.5]" {
		t.Errorf("the histogram is %+v", h)
	}
}

func TestABadPointIsRefusedAndItsNeighboursAreNot(t *testing.T) {
	sample := []writev2.Sample{{Value: 1, Timestamp: 1}}
	body := marshal(&writev2.Request{Symbols: []string{"", "__name__", "m"}, Timeseries: []writev2.TimeSeries{
		{LabelsRefs: []uint32{1, 3}, Samples: sample},
		{LabelsRefs: []uint32{1}, Samples: sample},
		{LabelsRefs: make([]uint32, 100_000), Samples: sample},
		{LabelsRefs: []uint32{1, 2}, Samples: []writev2.Sample{{Timestamp: math.MaxInt64}}},
		{LabelsRefs: []uint32{1, 2}, Histograms: []writev2.Histogram{{PositiveDeltas: []int64{1}}}},
		{LabelsRefs: []uint32{1, 2}, Samples: sample},
	}})
	var got ingest.Batch
	if err := Read(body, Options{Version: V2}, &got); err != nil || len(got.Rows) != 1 || got.Lines[0] != 6 || len(got.Refused) != 5 {
		t.Fatal(err, got)
	}
	if !errors.Is(got.Refused[3], tsink.ErrOverflow) {
		t.Error(got.Refused[3])
	}
}

func TestACutRequestIsAnError(t *testing.T) {
	body := marshal(&prompb.WriteRequest{Timeseries: []prompb.TimeSeries{{Labels: named, Samples: []prompb.Sample{{Value: 1, Timestamp: 1}}}}})
	for n := 1; n < len(body); n++ {
		var got ingest.Batch
		if err := Read(body[:n], Options{}, &got); err == nil || len(got.Rows) > 0 {
			t.Errorf("%d bytes give %v (%v)", n, got.Rows, err)
		}
	}
}
