package interop

import (
	"errors"
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	influx "github.com/influxdata/influxdb-client-go/v2"
	influxhttp "github.com/influxdata/influxdb-client-go/v2/api/http"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetrichttp"
	"go.opentelemetry.io/otel/metric"
	sdk "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	"go.opentelemetry.io/otel/sdk/resource"
)

func TestTheInfluxClientWrites(t *testing.T) {
	t.Parallel()
	ours := serve(t, t.TempDir())
	client := influx.NewClientWithOptions(ours.url, "", influx.DefaultOptions().SetUseGZip(true).SetPrecision(time.Millisecond))
	defer client.Close()
	if up, err := client.Ping(t.Context()); !up {
		t.Fatal("ping:", err)
	}
	if health, err := client.Health(t.Context()); err != nil || health.Status != "pass" {
		t.Fatal("health:", health, err)
	}
	writer, now := client.WriteAPIBlocking("org", "site"), time.Now()
	write := func(at time.Time, fields map[string]any) error {
		return writer.WritePoint(t.Context(), influx.NewPoint("room", map[string]string{"name": "a b,c"}, fields, at))
	}
	must(t, write(now.Add(-time.Second), map[string]any{"value": 1.5, "people": 3, "visits": uint(9), "lit": true, "note": "x\"y"}))
	must(t, write(now, map[string]any{"value": 2, "people": 4.0}))
	if refusal, ok := errors.AsType[*influxhttp.Error](write(now, map[string]any{"people": 4.5})); !ok ||
		refusal.StatusCode != http.StatusBadRequest || !strings.Contains(refusal.Message, "wrong value type") {
		t.Errorf("half a person gives %v", refusal)
	}
	ours.expect(map[string]string{
		`sum_over_time(room{influx_bucket="site",name="a b,c"}[5m])`: "3.5", "room_people": "4", "room_visits": "9", "room_lit": "1",
	})
}

func TestTheOpenTelemetryExporterWrites(t *testing.T) {
	t.Parallel()
	ours := serve(t, t.TempDir())
	for name, temporality := range map[string]metricdata.Temporality{"cumulative": metricdata.CumulativeTemporality, "delta": metricdata.DeltaTemporality} {
		exporter, err := otlpmetrichttp.New(t.Context(), otlpmetrichttp.WithEndpointURL(ours.url+"/v1/metrics"),
			otlpmetrichttp.WithCompression(otlpmetrichttp.GzipCompression),
			otlpmetrichttp.WithTemporalitySelector(func(sdk.InstrumentKind) metricdata.Temporality { return temporality }))
		must(t, err)
		provider := sdk.NewMeterProvider(
			sdk.WithReader(sdk.NewPeriodicReader(exporter)),
			sdk.WithResource(resource.NewSchemaless(attribute.String("service.name", name), attribute.String("service.instance.id", "1"), attribute.String("host.name", "h"))),
			sdk.WithView(sdk.NewView(sdk.Instrument{Name: "size"}, sdk.Stream{Aggregation: sdk.AggregationBase2ExponentialHistogram{MaxSize: 160, MaxScale: 20}})))
		meter := provider.Meter("test")
		requests, err1 := meter.Int64Counter("http.requests")
		queued, err2 := meter.Int64UpDownCounter("queued")
		heat, err3 := meter.Float64Gauge("heat", metric.WithUnit("Cel"))
		wait, err4 := meter.Float64Histogram("wait", metric.WithUnit("s"), metric.WithExplicitBucketBoundaries(1, 4))
		size, err5 := meter.Float64Histogram("size", metric.WithUnit("By"))
		must(t, errors.Join(err1, err2, err3, err4, err5))
		for _, n := range []int64{5, 3, 2} {
			requests.Add(t.Context(), n, metric.WithAttributes(attribute.Int("http.code", 200)))
			queued.Add(t.Context(), 4-n)
			heat.Record(t.Context(), float64(n))
			wait.Record(t.Context(), float64(n))
			size.Record(t.Context(), float64(n))
			must(t, provider.ForceFlush(t.Context()))
		}
		must(t, provider.Shutdown(t.Context()))
		want := map[string]string{}
		for expr, value := range map[string]string{
			`http_requests_total{http_code="200",instance="1",JOB}`: "10",
			`queued{JOB}`: "2", `heat_celsius{JOB}`: "2", `target_info{host_name="h",JOB}`: "1",
			`wait_seconds_bucket{le="4",JOB}`: "2", `wait_seconds_sum{JOB}`: "10",
			`histogram_count(size_bytes{JOB})`: "3", `round(histogram_quantile(0.5, size_bytes{JOB}), 0.25)`: "3",
		} {
			want[strings.Replace(expr, "JOB", fmt.Sprintf("job=%q", name), 1)] = value
		}
		ours.expect(want)
	}
}

func TestSIGTERMUnderLoadLosesNoAcknowledgedWrite(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	ours := serve(t, dir, "--sync", "none") // only a clean close saves the writes
	var next, acknowledged atomic.Int64
	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			for {
				response, err := http.Post(ours.url+"/write", "", strings.NewReader(fmt.Sprint("m value=1 ", next.Add(1))))
				if err != nil || response.Body.Close() != nil || response.StatusCode != http.StatusNoContent {
					return
				}
				acknowledged.Add(1)
			}
		})
	}
	eventually(t, "some writes", func() bool { return acknowledged.Load() > 200 })
	ours.terminate()
	writers.Wait()
	output, err := exec.Command(binary, "query", "-d", dir, "m", "--agg", "count", "--format", "jsonl").CombinedOutput()
	if want := fmt.Sprintf(`"values":[%d]`, acknowledged.Load()); err != nil || !strings.Contains(string(output), want) {
		t.Errorf("the store has %s, want %s (%v)", output, want, err)
	}
}
