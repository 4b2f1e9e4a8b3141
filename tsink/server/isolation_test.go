package server

import (
	"bytes"
	"cmp"
	"context"
	"flag"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/prompb"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/events"
	"github.com/tsink/tsink-go/tsink/ingest"
)

// lodger is one tenant of a server that has no sockets.
type lodger struct {
	*Server
	tenant string
}

// The change feed numbers the writes of all tenants, which is why it is an admin route.
// And how much a query that fails has read by then is up to the scheduler.
var incomparable = regexp.MustCompile(`"(sequence|points_read)":\d+`)

func (l lodger) request(method, path, contentType string, body []byte) *http.Request {
	r := httptest.NewRequest(method, "http://localhost"+path, bytes.NewReader(body))
	r.Header.Set("X-Tsink-Tenant", l.tenant)
	r.Header.Set("Content-Type", contentType)
	return r
}

// ask returns all that the tenant learns from a request.
func (l lodger) ask(method, path, contentType string, body []byte) string {
	w := httptest.NewRecorder()
	l.ServeHTTP(w, l.request(method, path, contentType, body))
	text := strings.Replace(w.Body.String(), `{"name":"`+l.tenant+`","limits"`, "", 1)
	return fmt.Sprint(w.Code, w.Header(), incomparable.ReplaceAllString(text, ""))
}

// datum is one point. Tenants draw from the same few series, so that they collide.
type datum struct {
	metric, label, value string
	second, number       int64
}

func snapped(message interface{ Marshal() ([]byte, error) }) []byte {
	return snappy.Encode(nil, got(message.Marshal()))
}

func posting(path, contentType, format string) func(lodger, datum) string {
	return func(l lodger, d datum) string {
		return l.ask("POST", path, contentType, fmt.Appendf(nil, format, d.metric, d.label, d.value, d.second, d.number))
	}
}

// defining first defines the type of events, with a field that tenants may disagree on.
func defining(then func(lodger, datum) string) func(lodger, datum) string {
	define := posting("/api/v1/events/exec", "", "DEFINE %[1]s (n int, %[2]s string optional)")
	return func(l lodger, d datum) string {
		return define(l, d) + then(l, d)
	}
}

func otlpSum(temporality string) string {
	return `{"resourceMetrics":[{"scopeMetrics":[{"metrics":[{"name":%[1]q,"description":"by %[5]d","sum":{"aggregationTemporality":` + temporality +
		`,"dataPoints":[{"attributes":[{"key":%[2]q,"value":{"stringValue":%[3]q}}],"timeUnixNano":"%[4]d000000000","asDouble":%[5]d}]}}]}]}]}`
}

// tenantActions are keyed by route, and then by what else tells them apart.
var tenantActions = map[string]func(lodger, datum) string{
	"/write":         posting("/write?precision=s", "", "%s,%s=%s value=%[5]d %[4]d"),
	"/api/v2/write":  posting("/api/v2/write?precision=s", "", `%s,%s=%s value="of another type %[5]d" %[4]d`),
	"/api/v1/import": posting("/api/v1/import", "", `{"metric":{"__name__":%q,%q:%q},"timestamps":[%d000],"values":[%d.5]}`),
	"/api/v1/import/prometheus": posting("/api/v1/import/prometheus", "application/openmetrics-text",
		"# HELP %[1]s says %[5]d\n%[1]s{%[2]s=%[3]q} %[5]d %[4]d # {trace=\"%[5]d\"} 1 %[4]d\n# EOF\n"),
	"/v1/metrics":             posting("/v1/metrics", "application/json", otlpSum("1")),
	"/api/v1/otlp/v1/metrics": posting("/api/v1/otlp/v1/metrics", "application/json", otlpSum("2")),
	"/api/v1/write": func(l lodger, d datum) string {
		s := prompb.TimeSeries{
			Labels:    []prompb.Label{{Name: "__name__", Value: d.metric}, {Name: d.label, Value: d.value}},
			Samples:   []prompb.Sample{{Timestamp: d.second * 1000, Value: float64(d.number)}},
			Exemplars: []prompb.Exemplar{{Timestamp: d.second * 1000, Value: float64(d.number)}},
		}
		return l.ask("POST", "/api/v1/write", "application/x-protobuf", snapped(request(s)))
	},
	"/api/v1/write 2.0": func(l lodger, d datum) string {
		return l.ask("POST", "/api/v1/write", v2Type, snapped(&writev2.Request{
			Symbols: []string{"", "__name__", d.metric, d.label, d.value, fmt.Sprint("help ", d.number)},
			Timeseries: []writev2.TimeSeries{{
				LabelsRefs: []uint32{1, 2, 3, 4}, Metadata: writev2.Metadata{HelpRef: 5},
				Histograms: []writev2.Histogram{writev2.FromIntHistogram(0, d.second*1000, threeObservations)},
			}},
		}))
	},
	"statsd": func(l lodger, d datum) string {
		sc := got(l.scope(l.tenant))
		sc.statsd.Add(fmt.Appendf(nil, "%s:%d|c|#%s:%s", d.metric, d.number, d.label, d.value), func(error) {})
		in := l.newWriteBatcher(context.Background(), sc, "statsd")
		defer in.release()
		var flushed ingest.Batch // in no order, which would decide who meets the series limit
		err := sc.statsd.Flush(d.second*1e9, &flushed)
		slices.SortFunc(flushed.Rows, func(a, b tsink.Row) int {
			return strings.Compare(fmt.Sprint(a.Metric, a.Labels), fmt.Sprint(b.Metric, b.Labels))
		})
		for i, row := range flushed.Rows {
			err = cmp.Or(err, in.Row(i, row))
		}
		return fmt.Sprint(in.finish(err))
	},
	"graphite": func(l lodger, d datum) string {
		line := fmt.Appendf(nil, "%s;%s=%s %d %d\n", d.metric, d.label, d.value, d.number, d.second)
		return fmt.Sprint(l.storeGraphite(context.Background(), line, got(l.scope(l.tenant))))
	},
	"/api/v1/events": defining(posting("/api/v1/events", "",
		`{"type":%q,"context":%[3]q,"timestamp":"2024-05-17T00:00:%02[4]dZ","payload":{"n":%[5]d}}`)),
	"/api/v1/events/exec": defining(posting("/api/v1/events/exec", "", `STORE %s FOR %[3]s AT 2024-05-18T00:00:%02[4]dZ PAYLOAD {"n":%[5]d}`)),
	"/api/v1/events/exec remember": defining(func(l lodger, d datum) string {
		return l.ask("POST", "/api/v1/events/exec", "", fmt.Appendf(nil, "REMEMBER QUERY %s AS %s", d.metric, d.value))
	}),
	"/api/v1/events/exec forget": posting("/api/v1/events/exec", "", "FORGET %[3]s"),
	"/api/v1/events/import": func(l lodger, d datum) string {
		w := httptest.NewRecorder()
		l.ServeHTTP(w, l.request("GET", "/api/v1/events/export?type="+d.metric, "", nil))
		return l.ask("POST", "/api/v1/events/import", "", w.Body.Bytes())
	},
	"/api/v1/admin/delete_series": func(l lodger, d datum) string {
		selector := fmt.Sprintf(`{%s!=%q}`, d.label, d.value)
		return l.ask("POST", withParams("/api/v1/admin/delete_series", "match[]", selector, "start", fmt.Sprint(d.second)), "", nil)
	},
}

// look returns the answer of every route that reads a tenant's data.
func (l lodger) look(selector, expr string) map[string]string {
	params := withParams("", "match[]", selector, "query", expr, "start", "0", "end", "19.999999999", "time", "9", "step", "10", "func", "sum")
	seen := map[string]string{}
	for _, rt := range l.dataRoutes() {
		if rt.action == read && strings.Contains(rt.methods, "GET") {
			seen[rt.path] = l.ask("GET", strings.Replace(rt.path, "{name}", "host", 1)+params, "", nil)
		}
	}
	seen["pooled"] = l.ask("GET", "/api/v1/aggregate?func=count&step=10&across=true", "", nil)
	seen["changes"] = l.ask("GET", "/api/v1/admin/changes?after=0", "", nil)
	for _, kind := range []prompb.ReadRequest_ResponseType{prompb.ReadRequest_SAMPLES, prompb.ReadRequest_STREAMED_XOR_CHUNKS} {
		seen[kind.String()] = l.ask("POST", "/api/v1/read", "", snapped(&prompb.ReadRequest{
			AcceptedResponseTypes: []prompb.ReadRequest_ResponseType{kind},
			Queries:               []*prompb.Query{{EndTimestampMs: 99_000, Matchers: []*prompb.LabelMatcher{{Type: prompb.LabelMatcher_RE, Name: "__name__", Value: ".+"}}}},
		}))
	}
	for _, rt := range l.eventRoutes() {
		if rt.action == read && rt.resource == onTenant {
			seen[rt.path] = l.ask("GET", withParams(rt.path, "query", "QUERY a"), "", nil)
		}
	}
	for _, statement := range []string{"QUERY b COUNT", "REPLAY FOR x", "SHOW x", "SHOW acme", "LIST TYPES", "LIST REMEMBERED"} {
		seen[statement] = l.ask("GET", withParams("/api/v1/events/query", "query", statement), "", nil)
	}
	seen["usage"] = l.ask("GET", "/api/v1/status/usage", "", nil)
	return seen
}

func newLodging(t *rapid.T) (*Server, *tsink.DB) {
	db := got(tsink.Open("data", tsink.InMemory(), tsink.WithManualMaintenance(), tsink.WithLogFileSize(1<<16), tsink.WithLogRetention(time.Hour)))
	t.Cleanup(func() { db.Close() })
	if err := db.AddRollup(t.Context(), tsink.Rollup{Name: "all", Selector: "{}", Resolution: 10 * time.Second}); err != nil {
		t.Fatal(err)
	}
	config := DefaultConfig()
	config.EnableAdminAPI, config.Tenant.SeriesLimit, config.Max.Exemplars = true, 5, 3
	config.Events = events.NewTenants("events", events.WithFS(vfs.NewMem()))
	t.Cleanup(func() { config.Events.Close() })
	return got(New(db, config)), db
}

// Whatever another tenant does, each gets to the byte what a server of its own would say.
func TestATenantCannotTellThatItSharesTheServer(t *testing.T) {
	if checks := flag.Lookup("rapid.checks"); checks.Value.String() == checks.DefValue {
		_ = checks.Value.Set("5") // each makes three stores and some hundred requests
		defer func() { _ = checks.Value.Set(checks.DefValue) }()
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // or chance picks which of several bad series an error names
	rapid.Check(t, func(t *rapid.T) {
		shared, db := newLodging(t)
		for _, rt := range slices.Concat(shared.dataRoutes(), shared.eventRoutes()) {
			if rt.action == write && tenantActions[rt.path] == nil {
				t.Fatalf("no tenant writes through %s", rt.path)
			}
		}
		stores := []*tsink.DB{db}
		var tenants [2][2]lodger // sharing, and alone
		for i, name := range rapid.Permutation([]string{"default", "acme", "acme.x"}).Draw(t, "tenants")[:2] {
			alone, db := newLodging(t)
			tenants[i], stores = [2]lodger{{shared, name}, {alone, "default"}}, append(stores, db)
		}
		pick := func(of ...string) string { return rapid.SampledFrom(of).Draw(t, "") }
		compare := func() {
			selector := pick(`{__name__=~".+"}`, `a`, `{host="x"}`, `{__name__=~"__tsink_.*|b"}`)
			expr := fmt.Sprintf(pick("%s", "count without (host) (%s)", "sum_over_time(%s[1m])", "a + on () %s"), selector)
			for _, tenant := range tenants {
				sharing, alone := tenant[0].look(selector, expr), tenant[1].look(selector, expr)
				for route := range alone {
					if sharing[route] != alone[route] {
						t.Fatalf("%s gets from %s\n%s\nand alone\n%s", tenant[0].tenant, route, sharing[route], alone[route])
					}
				}
			}
		}
		actions := slices.Sorted(maps.Keys(tenantActions))
		for _, step := range rapid.Permutation(slices.Concat(actions, actions, []string{"flush", "flush", "look"})).Draw(t, "steps") {
			switch step {
			case "look":
				compare()
			case "flush":
				for _, db := range stores {
					if db.Flush(t.Context()) != nil || db.Maintain(t.Context()) != nil {
						t.Fatal("maintenance failed")
					}
				}
			default:
				for i, tenant := range tenants {
					d := datum{pick("a", "b"), pick("host", "host", "zone", "__tsink_tenant__"), pick("x", "acme"),
						rapid.Int64Range(1, 15).Draw(t, "second"), int64(100*i) + rapid.Int64Range(1, 99).Draw(t, "number")}
					if sharing, alone := tenantActions[step](tenant[0], d), tenantActions[step](tenant[1], d); sharing != alone {
						t.Fatalf("%s gets from %s\n%s\nand alone\n%s", tenant[0].tenant, step, sharing, alone)
					}
				}
			}
		}
		compare()
	})
}

// Equal answers would prove nothing if both servers refused the test's writes.
func TestEveryWriteOfTheIsolationTestStoresAPoint(t *testing.T) {
	for name, action := range tenantActions {
		if !strings.Contains(name, "delete") && !strings.Contains(name, "events") {
			f := start(t)
			said := action(lodger{f.server, "acme"}, datum{"a", "host", "x", 1, 7})
			if ids := got(f.db.Metrics(t.Context(), tsink.Query{Matchers: []tsink.Matcher{{Name: "__tsink_tenant__", Value: "acme"}}})); len(ids) == 0 {
				t.Errorf("%s stored nothing: %s", name, said)
			}
		}
	}
}

func TestEveryEventWriteOfTheIsolationTestTakesEffect(t *testing.T) {
	f := start(t, withEvents)
	l := lodger{f.server, "acme"}
	for _, step := range []struct{ action, statement, want string }{
		{"/api/v1/events", "QUERY a COUNT", "[1]"},
		{"/api/v1/events/exec", "QUERY a COUNT", "[2]"},
		{"/api/v1/events/import", "QUERY a COUNT", "[4]"},
		{"/api/v1/events/exec remember", "SHOW x", "2024-05-18"},
		{"/api/v1/events/exec forget", "SHOW x", "not_found"},
	} {
		said := tenantActions[step.action](l, datum{"a", "host", "x", 1, 7})
		if seen := l.ask("GET", withParams("/api/v1/events/query", "query", step.statement), "", nil); !strings.Contains(seen, step.want) {
			t.Errorf("%s said %s, and left %s", step.action, said, seen)
		}
	}
}
