package server

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/prompb"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/tsink/tsink-go/tsink"
)

const v2Type = "application/x-protobuf;proto=io.prometheus.write.v2.Request"

// series has a sample every second from 1.
func series(metric string, values ...float64) prompb.TimeSeries {
	s := prompb.TimeSeries{Labels: []prompb.Label{{Name: "__name__", Value: metric}}}
	for i, v := range values {
		s.Samples = append(s.Samples, prompb.Sample{Timestamp: int64(i+1) * 1000, Value: v})
	}
	return s
}

func request(all ...prompb.TimeSeries) *prompb.WriteRequest {
	return &prompb.WriteRequest{Timeseries: all}
}

var threeObservations = &histogram.Histogram{Count: 3, Sum: 5, PositiveSpans: []histogram.Span{{Offset: 1, Length: 2}}, PositiveBuckets: []int64{1, 1}}

func TestOneRefusedSampleLeavesTheOthersStoredOnce(t *testing.T) {
	f := start(t)
	s := series("m", make([]float64, 100)...)
	s.Samples[40].Timestamp = time.Now().Add(time.Hour).UnixMilli()
	for range 2 {
		a := f.postSnappy("/api/v1/write", request(s)).is(400, "99 stored, 1 refused", "series 1", "future", "--future-limit")
		if a.header.Get("X-Prometheus-Remote-Write-Samples-Written") != "99" || a.header.Get("Retry-After") != "" {
			t.Errorf("the headers are %v", a.header)
		}
	}
	f.holds("m", "m"+strings.Repeat(" 0", 99))
}

func TestAFullDiskAsksForARetryThatThenSucceeds(t *testing.T) {
	f := start(t)
	f.fs.SetCapacity(1)
	if a := f.postSnappy("/api/v1/write", request(series("m", 1))).is(503, "full"); a.header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	f.get("/api/v1/labels").is(200)
	f.fs.SetCapacity(0)
	f.postSnappy("/api/v1/write", request(series("m", 1))).is(204)
	f.crash()
	f.holds("m", "m 1")
}

func TestVersionTwoIsStoredAndCountedAndOtherTypesGet415(t *testing.T) {
	f := start(t)
	body := &writev2.Request{
		Symbols: []string{"", "__name__", "wait", "trace_id", "7", "Waiting.", "seconds"},
		Timeseries: []writev2.TimeSeries{{
			LabelsRefs: []uint32{1, 2},
			Samples:    []writev2.Sample{{Value: 1, Timestamp: 1000}, {Value: 2, Timestamp: 2000}},
			Histograms: []writev2.Histogram{{Count: &writev2.Histogram_CountInt{CountInt: 3}, Sum: 5, Timestamp: 3000,
				PositiveSpans: []writev2.BucketSpan{{Offset: 1, Length: 2}}, PositiveDeltas: []int64{1, 1}}},
			Exemplars: []writev2.Exemplar{{LabelsRefs: []uint32{3, 4}, Value: 1.5, Timestamp: 2500}},
			Metadata:  writev2.Metadata{Type: writev2.Metadata_METRIC_TYPE_HISTOGRAM, HelpRef: 5, UnitRef: 6},
		}},
	}
	header := f.postSnappy("/api/v1/write", body, "Content-Type", v2Type).is(204).header
	for what, want := range map[string]string{"Samples": "2", "Histograms": "1", "Exemplars": "1"} {
		if got := header.Get("X-Prometheus-Remote-Write-" + what + "-Written"); got != want {
			t.Errorf("%s written: %q, want %s", what, got, want)
		}
	}
	f.get("/api/v1/query", "query", "wait[1m]", "time", "3").data(`{"resultType":"matrix","result":[{"metric":{"__name__":"wait"},` +
		`"values":[[1,"1"],[2,"2"]],"histograms":[[3,{"count":"3","sum":"5","buckets":[[0,"1","2","1"],[0,"2","4","2"]]}]]}]}`)
	f.get("/api/v1/metadata").data(`{"wait":[{"help":"Waiting.","type":"histogram","unit":"seconds"}]}`)
	f.get("/api/v1/query_exemplars", "query", "wait").is(200, `"trace_id":"7"`)

	f.postSnappy("/api/v1/write", body, "Content-Type", "application/x-protobuf;proto=io.prometheus.write.v3.Request").is(415)
	f.postSnappy("/api/v1/write", body, "Content-Type", "application/json").is(415)
	f.postSnappy("/api/v1/write", body).is(400, "2.0")
	f.postSnappy("/api/v1/write", request(series("m", 1)), "Content-Type", v2Type).is(400, "1.0")
	f.post("/api/v1/write", "x", "Content-Encoding", "br").is(415)
	f.post("/api/v1/write", "not snappy").is(400, "snappy")
}

func TestNaNIsAValueAndAStaleMarkerEndsTheSeries(t *testing.T) {
	f := start(t)
	f.postSnappy("/api/v1/write", request(series("m", 1, math.NaN(), math.Float64frombits(value.StaleNaN)))).is(204)
	f.get("/api/v1/query", "query", "m", "time", "2").is(200, `[2,"NaN"]`)
	f.get("/api/v1/query", "query", "m", "time", "3").is(200, `"result":[]`)
	f.get("/api/v1/query", "query", "m[1m]", "time", "4").is(200, `"values":[[1,"1"],[2,"NaN"]]`)
}

func TestReservedNamesAreRefusedBesideGoodRows(t *testing.T) {
	f := start(t)
	f.post("/write", "a value=1\n__tsink_server__ value=2\nb,__tsink_of__=x value=3\nc,x=1,x=2 value=4\nd value=5").
		is(400, "2 stored, 3 refused", "line 2", "line 3", "line 4", "reserved")
	f.holds("{}", "a 1", "d 5")
}

func TestARequestOfManyBatchesIsStoredWhole(t *testing.T) {
	f := start(t)
	f.postSnappy("/api/v1/write", request(series("a", make([]float64, batchRows+5)...), series("b", 7))).is(204)
	f.get("/api/v1/aggregate", "match[]", "a", "func", "count").is(200, fmt.Sprint(batchRows+5))
	f.holds("b", "b 7")
}

func TestRemoteReadReturnsWhatWasWrittenAsSamplesAndAsChunks(t *testing.T) {
	f := start(t, func(f *fixture) { f.config.Query.MaxSamples = 1000 })
	values := make([]float64, 1200)
	for i := range values {
		values[i] = float64(i) / 7
	}
	floats, histograms := series("m", values...), series("h")
	histograms.Histograms = []prompb.Histogram{prompb.FromIntHistogram(1000, threeObservations)}
	f.postSnappy("/api/v1/write", request(floats, histograms)).is(204)
	read := &prompb.ReadRequest{Queries: []*prompb.Query{{
		StartTimestampMs: 1000, EndTimestampMs: 300_000, Matchers: []*prompb.LabelMatcher{{Type: prompb.LabelMatcher_RE, Name: "__name__", Value: "m|h"}},
	}}}

	data, err := snappy.Decode(nil, []byte(f.postSnappy("/api/v1/read", read).is(200).body))
	f.must(err)
	var response prompb.ReadResponse
	f.must(response.Unmarshal(data))
	floats.Samples = floats.Samples[:300]
	if got := response.Results[0].Timeseries; len(got) != 2 || got[0].String() != histograms.String() || got[1].String() != floats.String() {
		t.Fatalf("read %.500s", fmt.Sprint(got))
	}
	read.Queries[0].EndTimestampMs = math.MaxInt64
	f.postSnappy("/api/v1/read", read).is(400, "too many samples")

	read.AcceptedResponseTypes = []prompb.ReadRequest_ResponseType{prompb.ReadRequest_STREAMED_XOR_CHUNKS}
	var got []float64
	counted := 0
	for stream := []byte(f.postSnappy("/api/v1/read", read).is(200).body); len(stream) > 0; {
		size, n := binary.Uvarint(stream)
		sum, frame := binary.BigEndian.Uint32(stream[n:]), stream[n+4:][:size]
		if stream = stream[n+4+int(size):]; sum != crc32.Checksum(frame, crc32.MakeTable(crc32.Castagnoli)) {
			t.Fatal("bad checksum")
		}
		var message prompb.ChunkedReadResponse
		f.must(message.Unmarshal(frame))
		for _, c := range message.ChunkedSeries[0].Chunks {
			chunk, err := chunkenc.FromData(chunkenc.Encoding(c.Type), c.Data)
			f.must(err)
			for it := chunk.Iterator(nil); it.Next() != chunkenc.ValNone; {
				if c.Type == prompb.Chunk_XOR {
					_, v := it.At()
					got = append(got, v)
				} else if _, h := it.AtHistogram(nil); h.Equals(threeObservations) {
					counted++
				}
			}
		}
	}
	if fmt.Sprint(got) != fmt.Sprint(values) || counted != 1 {
		t.Errorf("streamed %d floats and %d histograms", len(got), counted)
	}
}

func TestLineProtocolTakesEveryPrecisionAndNamesItsDatabase(t *testing.T) {
	f := start(t)
	for unit, stamp := range map[string]string{
		"": "7200000000000", "n": "7200000000000", "ns": "7200000000000", "u": "7200000000", "us": "7200000000",
		"ms": "7200000", "s": "7200", "m": "120", "h": "2",
	} {
		f.post("/write?db=site&precision="+unit, "cpu,host=a value=1,idle=2i "+stamp).is(204)
	}
	f.post("/api/v2/write?org=o&bucket=b&precision=s", "cpu value=3 7200").is(204)
	f.holds("{}", `cpu{host="a",influx_db="site"} 1`, `cpu{influx_bucket="b"} 3`, `cpu_idle{host="a",influx_db="site"} 2`)
	f.get("/api/v1/query", "query", "timestamp(cpu_idle)", "time", "7201").is(200, `"7200"`)
	f.post("/write?precision=d", "cpu value=1").is(400, `"error":`, `"code":"invalid"`)
	f.get("/ping").is(204)
	f.get("/health").is(200, `"pass"`)
	f.post("/query", "q=CREATE+DATABASE+telegraf", "Content-Type", "application/x-www-form-urlencoded").is(200)
	f.get("/query", "q", "SELECT 1").is(400, "PromQL")
}

func TestAFieldMayChangeItsTypeWhereThatIsExact(t *testing.T) {
	f := start(t)
	f.post("/write", "m f=0.5,i=1i,u=1u 1\nm f=2i,i=2,u=2 2\nm f=3u,i=3u,u=3i 3").is(204)
	f.post("/write", "m f=9007199254740993i,i=4.5,u=-4i 4\nm i=1e19,u=1e20,f=true 5").is(400, "0 stored, 6 refused", "wrong value type")
	f.post("/write", "m f=6i 6\nm f=6.5 6\nm i=7i 6\nm i=8 6\nm i=8.5 6").is(400, "4 stored, 1 refused", "line 5")
	f.holds("{}", "m_f 0.5 2 3 6.5", "m_i 1 2 3 8", "m_u 1 2 3")
}

func TestRealFilesGoInWhole(t *testing.T) {
	for name, path := range map[string]string{
		"influx-lp/metrics.lp":                "/write",
		"node-exporter/e2e-output.txt":        "/api/v1/import/prometheus",
		"prometheus/1histogram.om.txt":        "/api/v1/import/prometheus",
		"prometheus/alltypes.237mfs.prom.txt": "/api/v1/import/prometheus",
		"prometheus/alltypes.5mfs.om.txt":     "/api/v1/import/prometheus",
	} {
		t.Run(name, func(t *testing.T) {
			text, f := realData(t, name), start(t)
			f.do("POST", path, bytes.NewReader(gzipped([]byte(text))), "Content-Encoding", "gzip").is(204)
			samples := 0
			for line := range strings.Lines(text) {
				if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
					samples++
				}
			}
			if path == "/write" {
				samples = countFields(text)
			}
			protocol := map[bool]string{true: "influx", false: "prometheus"}[path == "/write"]
			f.get("/metrics").is(200, fmt.Sprintf("tsink_ingest_samples_total{protocol=%q} %d\n", protocol, samples))
		})
	}
}

// countFields counts the equals signs between a line's first and second bare space.
func countFields(text string) (n int) {
	section, quoted := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"' && section == 1:
			quoted = !quoted
		case quoted:
		case c == '\n':
			section = 0
		case c == ' ':
			section++
		case c == '=' && section == 1:
			n++
		}
	}
	return n
}

func TestTimesFollowAStoreOfAnotherPrecision(t *testing.T) {
	f := start(t, func(f *fixture) { f.options = []tsink.Option{tsink.WithPrecision(tsink.Second)} })
	s := series("m", 1)
	s.Samples[0].Timestamp = -1500
	f.postSnappy("/api/v1/write", request(s)).is(204)
	f.post("/write", "m value=2 5999999999").is(204)
	f.get("/api/v1/export").is(200, `"timestamps":[-2000,5000]`)
}
