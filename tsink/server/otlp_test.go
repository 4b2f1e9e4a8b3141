package server

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/tsink/tsink-go/tsink"
)

func (f *fixture) postOTLP(instance string, metrics ...string) answer {
	f.Helper()
	resource := fmt.Sprintf(`{"attributes":[{"key":"service.instance.id","value":{"stringValue":%q}}]}`, instance)
	body := `{"resourceMetrics":[{"resource":` + resource + `,"scopeMetrics":[{"metrics":[` + strings.Join(metrics, ",") + `]}]}]}`
	return f.post("/v1/metrics", body, "Content-Type", "application/json")
}

// during is a data point of the second that ends at end.
func during(end int64, fields string) string {
	return fmt.Sprintf(`{"startTimeUnixNano":"%d","timeUnixNano":"%d",%s}`, (end-1)*1e9, end*1e9, fields)
}

func deltaSum(end int64, value string) string {
	return `{"name":"hits","sum":{"isMonotonic":true,"aggregationTemporality":1,"dataPoints":[` + during(end, `"asDouble":`+value) + `]}}`
}

func TestDeltasCountOnceThroughRetriesAndACrash(t *testing.T) {
	f := start(t)
	accepted := func(a answer) {
		t.Helper()
		if a.is(200).body != "{}" {
			t.Fatalf("the answer is %s", a.body)
		}
	}
	accepted(f.postOTLP("", deltaSum(10, "5")))
	accepted(f.postOTLP("", deltaSum(20, "3")))
	accepted(f.postOTLP("", deltaSum(20, "3")))
	f.crash()
	accepted(f.postOTLP("", deltaSum(20, "3"), deltaSum(30, "2"), deltaSum(30, "2")))
	accepted(f.postOTLP("", deltaSum(10, "5")))
	f.holds("hits_total", "hits_total 5 8 10")

	f.postOTLP("", deltaSum(15, "1"), deltaSum(40, `"NaN"`), deltaSum(50, "1")).is(200, `"rejectedDataPoints":"2"`, "older", "finite")
	f.holds("hits_total", "hits_total 5 8 10 11")
}

func TestADeltaSentByManyAtOnceCountsOnce(t *testing.T) {
	f := start(t)
	for end := int64(1); end <= 5; end++ {
		var senders sync.WaitGroup
		for i := range 6 {
			senders.Go(func() { f.postOTLP(fmt.Sprint(i%2), deltaSum(end, "1")) })
		}
		senders.Wait()
	}
	f.holds("hits_total", `hits_total{instance="0"} 1 2 3 4 5`, `hits_total{instance="1"} 1 2 3 4 5`)
}

func TestADeltaTooShortForThePrecisionIsRefusedNotLost(t *testing.T) {
	f := start(t, func(f *fixture) { f.options = []tsink.Option{tsink.WithPrecision(tsink.Second)} })
	f.postOTLP("", deltaSum(10, "5")).is(200)
	next := strings.NewReplacer(`"10000000000"`, `"10500000000"`, `"9000000000"`, `"10000000000"`).Replace(deltaSum(10, "1"))
	f.postOTLP("", next).is(200, `"rejectedDataPoints":"1"`, "precision")
}

func TestDeltaHistogramsOfBothKindsAccumulate(t *testing.T) {
	f := start(t)
	for i, scale := range []int{1, 0} {
		f.postOTLP("",
			`{"name":"plain","histogram":{"aggregationTemporality":1,"dataPoints":[`+
				during(int64(i+1), `"count":"3","sum":4,"explicitBounds":[1],"bucketCounts":["1","2"]`)+`]}}`,
			`{"name":"native","exponentialHistogram":{"aggregationTemporality":1,"dataPoints":[`+
				during(int64(i+1), fmt.Sprintf(`"count":"3","sum":4,"scale":%d,"positive":{"bucketCounts":["1","2"]}`, scale))+`]}}`,
		).is(200, "{}")
	}
	f.holds(`{__name__=~"plain.*"}`, `plain_bucket{le="+Inf"} 3 6`, `plain_bucket{le="1"} 1 2`, "plain_count 3 6", "plain_sum 4 8")
	f.get("/api/v1/query", "query", "native", "time", "2").is(200, `{"count":"6","sum":"8","buckets":[[0,"1","2","4"],[0,"2","4","2"]]}`)
}

func TestARefusedHistogramIsOneRejectedDataPoint(t *testing.T) {
	f := start(t)
	ahead := during(9_000_000_000, `"count":"3","sum":4,"explicitBounds":[1],"bucketCounts":["1","2"]`)
	f.postOTLP("", `{"name":"h","histogram":{"aggregationTemporality":2,"dataPoints":[`+ahead+`]}}`, deltaSum(1, "1")).
		is(200, `"rejectedDataPoints":"1"`, "future")
	f.holds(`{__name__=~"h.*"}`, "hits_total 1")
	f.post("/v1/metrics", "{", "Content-Type", "application/json").is(400, `"message"`)
	f.post("/v1/metrics", "{}", "Content-Type", "text/plain").is(415)
}
