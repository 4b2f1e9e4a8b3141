package server

import (
	"bytes"
	"fmt"
	"net/http/httptest"
	"testing"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/prompb"

	"github.com/tsink/tsink-go/tsink"
)

const requestSamples = 2000 // what Prometheus sends

// remoteWriter returns a function that handles one request of a sample a series.
func remoteWriter(t testing.TB) func() {
	db, err := tsink.Open("data", tsink.InMemory(), tsink.WithSync(tsink.NoLog), tsink.WithManualMaintenance())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	s, err := New(db, DefaultConfig())
	if err != nil {
		t.Fatal(err)
	}
	var all prompb.WriteRequest
	for i := range requestSamples {
		one := series(fmt.Sprint("node_metric_", i%50), float64(i))
		for _, name := range []string{"cpu", "datacenter", "instance", "job", "mode"} {
			one.Labels = append(one.Labels, prompb.Label{Name: name, Value: fmt.Sprint(name, "-", i/50)})
		}
		all.Timeseries = append(all.Timeseries, one)
	}
	data, _ := all.Marshal()
	body := snappy.Encode(nil, data)
	return func() {
		w := httptest.NewRecorder()
		if s.ServeHTTP(w, httptest.NewRequest("POST", "http://localhost/api/v1/write", bytes.NewReader(body))); w.Code != 204 {
			t.Fatal(w.Code, w.Body)
		}
	}
}

func TestRemoteWriteAllocatesNothingForASample(t *testing.T) {
	// The race detector empties pools at random, so the bound is loose.
	if n := testing.AllocsPerRun(20, remoteWriter(t)); n > requestSamples/10 {
		t.Errorf("%.0f allocations for %d samples", n, requestSamples)
	}
}

func BenchmarkRemoteWrite(b *testing.B) {
	write := remoteWriter(b)
	b.ReportAllocs()
	for b.Loop() {
		write()
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N)/requestSamples, "ns/sample")
}
