package interop

import (
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func prometheus(t *testing.T, config string) *process {
	t.Helper()
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "config.yml"), []byte(config), 0o600))
	return launch(t, `"Listening on".* address=`, need(t, "prometheus"), "--web.listen-address=127.0.0.1:0", "--enable-feature=exemplar-storage",
		"--config.file="+filepath.Join(dir, "config.yml"), "--storage.tsdb.path="+filepath.Join(dir, "data"))
}

// target has counters, one of which resets, gauges, a histogram, and a series that goes away.
func target(t *testing.T) string {
	var scrapes atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		n := scrapes.Add(1)
		w.Header().Set("Content-Type", "application/openmetrics-text; version=1.0.0")
		fmt.Fprintf(w, `# TYPE app_requests counter
# HELP app_requests Requests.
app_requests_total{code="200",path="/a"} %d # {trace_id="t%d"} 1
app_requests_total{code="200",path="/é"} %d
app_requests_total{code="500",path="/a"} %d
# TYPE app_heat gauge
app_heat{room="a"} %g
app_heat{room="b"} %g
app_unknown NaN
`, 9000+n*n, n, 9000+7*n, 9000+n%9, math.Sin(float64(n)), 1e-9*float64(n))
		fmt.Fprintf(w, `# TYPE app_wait histogram
app_wait_bucket{le="0.1"} %d
app_wait_bucket{le="1.0"} %d
app_wait_bucket{le="+Inf"} %d
app_wait_count %[3]d
app_wait_sum %d
`, 9000+n, 9000+5*n, 9000+6*n, 9000+3*n)
		if n < 15 {
			fmt.Fprintln(w, "app_brief 1")
		}
		fmt.Fprintln(w, "# EOF")
	}))
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

var expressions = []string{
	`{job="app"}`,
	`app_brief`,
	`rate(app_requests_total[1s])`,
	`sum by (code) (increase(app_requests_total[1s]))`,
	`irate(app_requests_total{path=~"/.",code!="200"}[1s])`,
	`max_over_time(app_heat[1s]) - on (room) min_over_time(app_heat[1s] offset 200ms)`,
	`histogram_quantile(0.5, rate(app_wait_bucket[1s]))`,
	`topk(1, app_requests_total) / ignoring (code, path) group_left app_wait_count`,
	`label_replace(count_over_time(up[1s]), "of", "$1", "job", "(.*)")`,
	`timestamp(app_heat) > 0`,
}

// sameNumbers lets sums differ in their last digits: Prometheus 2 adds without compensation.
var sameNumbers = cmp.Comparer(func(a, b string) bool {
	x, errX := strconv.ParseFloat(a, 64)
	y, errY := strconv.ParseFloat(b, 64)
	return a == b || errX == nil && errY == nil && math.Abs(x-y) <= 1e-12*math.Abs(x)
})

func sorted(list []any) []any {
	slices.SortFunc(list, func(a, b any) int { return strings.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
	return list
}

func TestPrometheusWritesReadsBackAndAgrees(t *testing.T) {
	t.Parallel()
	need(t, "prometheus")
	ours := serve(t, t.TempDir(), "--self-metrics=false")
	scraper := prometheus(t, fmt.Sprintf(`
global: {scrape_interval: 100ms, scrape_timeout: 100ms}
scrape_configs: [{job_name: app, static_configs: [{targets: [%q]}]}]
remote_write:
- url: %s/api/v1/write
  send_exemplars: true
  queue_config: {batch_send_deadline: 100ms}
  metadata_config: {send_interval: 500ms}
`, target(t), ours.url))
	reader := prometheus(t, fmt.Sprintf(`remote_read: [{url: "%s/api/v1/read", read_recent: true}]`, ours.url))
	scraped := func(n int) func() bool {
		return func() bool { return ours.value(fmt.Sprint("count_over_time(app_wait_count[5m]) >= ", n)) != "" }
	}
	eventually(t, "35 scrapes", scraped(35))

	// Prometheus 2 includes the start of a range and PromQL 3 does not, so no step may
	// fall a whole number of tenths of a second from a sample.
	var times []int64
	for _, point := range results(ours.api("query", "query", "up[5m]"))[0].(map[string]any)["values"].([]any) {
		times = append(times, int64(math.Round(point.([]any)[0].(float64)*1000)))
	}
	first, last := times[0], times[len(times)-5]
	for first++; slices.ContainsFunc(times, func(ms int64) bool { return (ms-first)%100 == 0 }) && first < last; {
		first++
	}
	seconds := func(ms int64) string { return fmt.Sprintf("%d.%03d", ms/1000, ms%1000) }
	start, end := seconds(first), seconds(first+(last-first)/100*100)

	agree := func(peer *process, path string, params ...string) {
		t.Helper()
		want, got := peer.api(path, params...), ours.api(path, params...)
		if _, isQuery := want.(map[string]any); isQuery {
			want, got = results(want), results(got)
		}
		if len(want.([]any)) == 0 {
			t.Errorf("%s %v is empty", path, params)
		}
		if diff := cmp.Diff(sorted(want.([]any)), sorted(got.([]any)), sameNumbers); diff != "" {
			t.Errorf("%s %v (-Prometheus +tsink):\n%s", path, params, diff)
		}
	}
	for _, peer := range []*process{scraper, reader} {
		agree(peer, "query", "query", `{job="app"}[1m]`, "time", end)
		agree(peer, "query", "query", `{job="app"}`, "time", end)
		for _, expr := range expressions {
			agree(peer, "query_range", "query", expr, "start", start, "end", end, "step", "0.2")
		}
	}
	agree(scraper, "series", "match[]", `{__name__=~"app.*"}`)
	agree(scraper, "labels")
	agree(scraper, "label/path/values", "match[]", `{code="200"}`)
	agree(scraper, "query_exemplars", "query", "app_requests_total", "start", start, "end", end)
	if diff := cmp.Diff(scraper.api("metadata"), ours.api("metadata")); diff != "" {
		t.Errorf("metadata (-Prometheus +tsink):\n%s", diff)
	}
}

func TestPromtoolQueries(t *testing.T) {
	t.Parallel()
	promtool, ours := need(t, "promtool"), serve(t, t.TempDir())
	response, err := http.Post(ours.url+"/api/v1/import/prometheus", "text/plain", strings.NewReader("m{a=\"x\"} 1 1000000\nm{a=\"x\"} 2.5 1060000\n"))
	must(t, err)
	response.Body.Close()
	eventually(t, "the server's own metrics", func() bool { return ours.value(`up{job="tsink"}`) == "1" })
	for want, args := range map[string][]string{
		"m{a=\"x\"} => 2.5 @[1060]\n":   {"instant", ours.url, "m", "--time=1060"},
		"{} =>\n2 @[1000]\n5 @[1060]\n": {"range", ours.url, "2*sum(m)", "--start=1000", "--end=1060", "--step=1m"},
		"{__name__=\"m\", a=\"x\"}\n":   {"series", ours.url, "--match=m", "--start=0", "--end=2000"},
		"x\n":                           {"labels", ours.url, "a", "--start=0"},
		"tsink\n":                       {"labels", ours.url, "job", "--start=" + time.Now().Add(-time.Hour).Format(time.RFC3339)},
	} {
		if got, err := exec.Command(promtool, append([]string{"query"}, args...)...).CombinedOutput(); err != nil || string(got) != want {
			t.Errorf("promtool query %v gives %q, want %q (%v)", args, got, want, err)
		}
	}
	if got, err := exec.Command(promtool, "query", "instant", ours.url, "m{").CombinedOutput(); err == nil || !strings.Contains(string(got), "bad_data") {
		t.Errorf("a bad query gives %s (%v)", got, err)
	}

	response, err = http.Get(ours.url + "/metrics")
	must(t, err)
	defer response.Body.Close()
	lint := exec.Command(promtool, "check", "metrics")
	lint.Stdin = response.Body
	if complaints, err := lint.CombinedOutput(); err != nil {
		t.Errorf("promtool check metrics: %v\n%s", err, complaints)
	}
}
