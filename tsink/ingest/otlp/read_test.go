package otlp

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	metrics "go.opentelemetry.io/proto/otlp/metrics/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
)

func request(resource string, metrics ...string) string {
	return `{"resourceMetrics":[{"resource":{"attributes":[` + resource + `]},"scopeMetrics":[{"metrics":[` + strings.Join(metrics, ",") + `]}]}]}`
}

func pair(key, value string) string {
	return fmt.Sprintf(`{"key":%q,"value":{"stringValue":%q}}`, key, value)
}

// gives checks the rows and refusals of a request, in both encodings.
func gives(t *testing.T, body string, want ...string) {
	t.Helper()
	var message metrics.MetricsData
	if err := protojson.Unmarshal([]byte(body), &message); err != nil {
		t.Fatal(err)
	}
	binary, _ := proto.Marshal(&message)
	for encoding, body := range map[Encoding][]byte{JSON: []byte(body), Protobuf: binary} {
		var b ingest.Batch
		if err := Read(body, Options{Encoding: encoding}, &b); err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, row := range b.Rows {
			id, _ := registry.NewIdentity(row.Metric, row.Labels)
			if row.Value == staleMarker {
				row.Value = tsink.String("stale")
			}
			got = append(got, fmt.Sprint(id, " ", row.Value))
		}
		for _, r := range b.Refused {
			got = append(got, fmt.Sprint("refused ", r.Line))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s gives\n%s\nwant\n%s\n%v", encoding.ContentType(), strings.Join(got, "\n"), strings.Join(want, "\n"), b.Refused)
		}
	}
}

func TestNamesAndTargetsAreThoseOfPrometheus(t *testing.T) {
	resource := strings.Join([]string{pair("service.name", "api"), pair("service.namespace", "shop"), pair("service.instance.id", "7"), pair("host.name", "h")}, ",")
	attributes := strings.Join([]string{pair("a_b", "2"), pair("a.b", "1"), pair("job", "mine"), pair("9x", "y"),
		`{"key":"list","value":{"arrayValue":{"values":[{"intValue":"1"},{"boolValue":true},{"stringValue":"<"}]}}}`}, ",")
	gives(t, request(resource,
		`{"name":"http.sent","unit":"By","sum":{"isMonotonic":true,"aggregationTemporality":2,"dataPoints":[{"timeUnixNano":"5","asInt":"3","attributes":[`+attributes+`]}]}}`,
		`{"name":"cpu.use","unit":"1","gauge":{"dataPoints":[{"timeUnixNano":"5","asDouble":0.5}]}}`),
		`http_sent_bytes_total{a_b="1;2",instance="7",job="shop/api",key_9x="y",list="[1,true,\"<\"]"} 3`,
		`cpu_use_ratio{instance="7",job="shop/api"} 0.5`,
		`target_info{host_name="h",instance="7",job="shop/api"} 1`)
}

func TestHistogramsAndSummariesBecomeTheirClassicSeries(t *testing.T) {
	gives(t, request("",
		`{"name":"h","unit":"s","histogram":{"aggregationTemporality":2,"dataPoints":[{"timeUnixNano":"5","count":"6","sum":9,"explicitBounds":[0.5,10],"bucketCounts":["1","2","3"]}]}}`,
		`{"name":"s","summary":{"dataPoints":[{"timeUnixNano":"5","count":"2","sum":3,"quantileValues":[{"quantile":0.5,"value":1}]}]}}`,
		`{"name":"gone","gauge":{"dataPoints":[{"timeUnixNano":"5","flags":1}]}}`),
		"h_seconds_sum 9", "h_seconds_count 6", `h_seconds_bucket{le="0.5"} 1`, `h_seconds_bucket{le="10"} 3`, `h_seconds_bucket{le="+Inf"} 6`,
		"s_sum 3", "s_count 2", `s{quantile="0.5"} 1`, "gone stale")
}

func TestABadDataPointIsRefusedAlone(t *testing.T) {
	const point = `"dataPoints":[{"timeUnixNano":"5",`
	for _, bad := range []string{
		`{"gauge":{` + point + `"asInt":"1"}]}}`,
		`{"name":"m","gauge":{"dataPoints":[{"asInt":"1"}]}}`,
		`{"name":"m","gauge":{` + point + `"flags":0}]}}`,
		`{"name":"m","sum":{` + point + `"asInt":"1"}]}}`,
		`{"name":"m","sum":{"aggregationTemporality":1,` + point + `"asInt":"1"}]}}`,
		`{"name":"m","histogram":{"aggregationTemporality":2,` + point + `"explicitBounds":[1],"bucketCounts":["1"]}]}}`,
		`{"name":"m","histogram":{"aggregationTemporality":2,` + point + `"explicitBounds":[2,1],"bucketCounts":["0","0","0"]}]}}`,
		`{"name":"m","exponentialHistogram":{"aggregationTemporality":2,` + point + `"scale":-5}]}}`,
		`{"name":"m","exponentialHistogram":{"aggregationTemporality":2,` + point + `"count":"1","positive":{"bucketCounts":["2"]}}]}}`,
	} {
		gives(t, request("", bad, `{"name":"ok","gauge":{`+point+`"asInt":"1"}]}}`), "ok 1", "refused 1")
	}
}

func TestExponentialBucketsKeepTheirCountsAtAnyScale(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		side := &metrics.ExponentialHistogramDataPoint_Buckets{
			Offset: rapid.Int32Range(-40, 40).Draw(t, "offset"), BucketCounts: rapid.SliceOf(rapid.Uint64Range(0, 2)).Draw(t, "counts"),
		}
		halvings := rapid.Int32Range(0, 4).Draw(t, "halvings")
		want, got := map[int32]int64{}, map[int32]int64{}
		for i, n := range side.BucketCounts {
			// The coarse bucket is the first whose upper bound is not below this one's.
			coarse := int32(-100)
			for coarse<<halvings < side.Offset+int32(i)+1 {
				coarse++
			}
			if n > 0 {
				want[coarse] += int64(n)
			}
		}
		spans, deltas, err := buckets(side, halvings)
		index, count := int32(0), int64(0)
		for _, s := range spans {
			index += s.Offset
			for range s.Length {
				count, deltas = count+deltas[0], deltas[1:]
				got[index] = count
				index++
			}
		}
		if err != nil || !maps.Equal(got, want) {
			t.Fatalf("%v, want %v (%v)", got, want, err)
		}
	})
}

func TestAnExemplarInJSONKeepsItsIDsAndFindsItsBucket(t *testing.T) {
	const trace, span = "5b8efff798038103d269b633813fc60c", "eee19b7ec3c1b174"
	body := request("", `{"name":"h","histogram":{"aggregationTemporality":2,"dataPoints":[{"timeUnixNano":"5","count":"1","explicitBounds":[1,2],`+
		`"bucketCounts":["0","1","0"],"exemplars":[{"asDouble":2,"traceId":"`+strings.ToUpper(trace)+`","spanId":"`+span+`"}]}]}}`)
	var got string
	err := Read([]byte(body), Options{Encoding: JSON, OnExemplar: func(row tsink.Row, e prom.Exemplar) { got += fmt.Sprint(row.Labels, e) }}, new(ingest.Batch))
	if want := "[{le 2}] {[{trace_id " + trace + "} {span_id " + span + "}] 2 5}"; err != nil || got != want {
		t.Errorf("%s, want %s (%v)", got, want, err)
	}
}

func TestMillionsOfEmptyMessagesAreRefusedUndecoded(t *testing.T) {
	for encoding, message := range map[Encoding]string{Protobuf: "\x0a\x00", JSON: "{},"} {
		err := Read(bytes.Repeat([]byte(message), maxMessages+1), Options{Encoding: encoding}, new(ingest.Batch))
		if err == nil || !strings.Contains(err.Error(), "smaller batches") {
			t.Errorf("%s: %v", encoding.ContentType(), err)
		}
	}
}
