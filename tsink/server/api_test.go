package server

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/tsink"
)

const twoJobs = `# HELP up Whether it is "up".
# TYPE up gauge
up{job="a"} 1 1000000
up{job="a"} 0.5 1060000
up{job="b",zone="é\""} 1e-7 1000500
other{kind="x"} NaN 2000000
`

func seeded(t *testing.T, changes ...func(*fixture)) *fixture {
	f := start(t, changes...)
	f.post("/api/v1/import/prometheus", twoJobs).is(204)
	return f
}

func TestQueriesAnswerInTheShapesOfPrometheus(t *testing.T) {
	f := seeded(t)
	for expr, want := range map[string]string{
		`up`: `{"resultType":"vector","result":[{"metric":{"__name__":"up","job":"a"},"value":[1060.250,"0.5"]},` +
			`{"metric":{"__name__":"up","job":"b","zone":"é\""},"value":[1060.250,"1e-07"]}]}`,
		`up{job="a"}[5m]`: `{"resultType":"matrix","result":[{"metric":{"__name__":"up","job":"a"},"values":[[1000,"1"],[1060,"0.5"]]}]}`,
		`absent_metric`:   `{"resultType":"vector","result":[]}`,
		`1/0`:             `{"resultType":"scalar","result":[1060.250,"+Inf"]}`,
		`"text"`:          `{"resultType":"string","result":[1060.250,"text"]}`,
	} {
		f.get("/api/v1/query", "query", expr, "time", "1060.25").data(want)
		form := url.Values{"query": {expr}, "time": {"1970-01-01T00:17:40.25Z"}}
		f.post("/api/v1/query", form.Encode(), "Content-Type", "application/x-www-form-urlencoded").data(want)
	}
	f.get("/api/v1/query_range", "query", "count(up)", "start", "1000", "end", "1060", "step", "1m").
		data(`{"resultType":"matrix","result":[{"metric":{},"values":[[1000,"1"],[1060,"2"]]}]}`)
	f.get("/api/v1/query", "query", "up", "time", "1060", "limit", "1").is(200, truncated)
	f.get("/api/v1/query", "query", "count(up)", "time", "1060", "lookback_delta", "10s").is(200, `[1060,"1"]`)
	f.get("/api/v1/query", "query", "rate(up[5m])", "time", "1060").is(200, `"infos":["PromQL info`)
}

func TestFaultsHaveTheErrorTypesOfPrometheus(t *testing.T) {
	f := seeded(t, func(f *fixture) { f.config.Query.MaxSamples = 50 })
	for path, want := range map[string]string{
		"query?query=up{":                                    `400 "bad_data"`,
		"query?query=up&time=noon":                           `400 \"time\"`,
		"query?query=up&timeout=1e-9":                        `503 "timeout"`,
		"query?query=up%2Bon()up&time=1060":                  `422 "execution"`,
		"query_range?query=up&start=1000&end=1100&step=1":    `422 too many samples`,
		"query_range?query=up&start=2&end=1&step=1":          `400 \"end\"`,
		"query_range?query=up&start=1&end=2&step=0":          `400 \"step\"`,
		"query_range?query=up&start=1&end=2&step=0.0001":     `400 \"step\"`,
		"query_range?query=up&end=2&step=1":                  `400 \"start\"`,
		"query_range?query=up&start=-1e300&end=1e300&step=1": `400 11,000`,
		"query_range?query=up[1m]&start=1&end=2&step=1":      `400 "bad_data"`,
		"series":                                                   `400 match[]`,
		"series?match[]=up&limit=-1":                               `400 \"limit\"`,
		"labels?match[]={a=~%22(%22}":                              `400 "bad_data"`,
		"query?query={__tsink_kind__=%22metadata%22}":              `400 reserved`,
		"query_exemplars?query={__tsink_kind__=%22metadata%22}":    `400 reserved`,
		"aggregate?match[]=up&func=sum&by[]=__tsink_kind__&step=1": `400 reserved`,
	} {
		var status int
		_, err := fmt.Sscan(want, &status)
		f.must(err)
		f.do("GET", "/api/v1/"+path, nil).is(status, `"status":"error"`, want[4:])
	}
	f.get("/api/v1/write").is(405)
}

func TestListingsTakeMatchersRangesAndLimits(t *testing.T) {
	f := seeded(t)
	f.get("/api/v1/labels").data(`["__name__","job","kind","zone"]`)
	f.get("/api/v1/labels", "start", clientMinTime, "end", clientMaxTime, "match[]", "other").data(`["__name__","kind"]`)
	f.get("/api/v1/label/__name__/values").data(`["other","up"]`)
	f.get("/api/v1/label/U__job/values", "match[]", `up{job="b"}`, "match[]", "up").data(`["a","b"]`)
	f.get("/api/v1/label/job/values", "start", "1060", "end", "1060").data(`["a"]`)
	f.get("/api/v1/label/job/values", "limit", "1").is(200, `["a"]`, truncated)
	f.get("/api/v1/label/none/values").data(`[]`)
	f.get("/api/v1/series", "match[]", `{job="a"}`, "match[]", `up{zone=""}`).data(`[{"__name__":"up","job":"a"}]`)
	f.get("/api/v1/series", "match[]", "up", "limit", "1").is(200, truncated)
	f.get("/api/v1/series", "match[]", "up", "start", "1061").data(`[]`)
	f.get("/api/v1/status/tsdb", "limit", "1").is(200, `"numSeries":3`, `"minTime":1000000`, `"maxTime":2000000`,
		`"seriesCountByMetricName":[{"name":"up","value":2}]`)
	f.get("/api/v1/status/buildinfo").is(200, `"version":"3.`)
	f.get("/api/v1/status/store").is(200, `"disk_bytes"`)
}

const withExemplar = `# TYPE hits counter
# HELP hits Hits.
hits_total{path="/"} 7 1000 # {trace_id="abc"} 0.5 999.5
# EOF
`

func TestMetadataAndExemplarsSurviveACrashAndARestoreAndStayHidden(t *testing.T) {
	f := start(t, func(f *fixture) { f.config.SnapshotDir = t.TempDir() })
	check := func() {
		t.Helper()
		f.get("/api/v1/metadata").data(`{"hits":[{"help":"Hits.","type":"counter","unit":""}]}`)
		f.get("/api/v1/metadata", "metric", "other").data(`{}`)
		f.get("/api/v1/query_exemplars", "query", `rate(hits_total[1m]) + hits_total{path="/"}`).data(
			`[{"seriesLabels":{"__name__":"hits_total","env":"x","path":"/"},"exemplars":[{"labels":{"trace_id":"abc"},"value":"0.5","timestamp":999.500}]}]`)
		f.get("/api/v1/query_exemplars", "query", "hits_total", "start", "1000").data(`[]`)
		f.get("/api/v1/labels").data(`["__name__","env","path"]`)
		f.get("/api/v1/label/__name__/values").data(`["hits_total"]`)
		f.get("/api/v1/label/__tsink_kind__/values").data(`[]`)
		f.get("/api/v1/series", "match[]", "__tsink_server__").data(`[]`)
		for _, path := range []string{"/api/v1/export", "/api/v1/status/tsdb", "/api/v1/aggregate"} {
			if body := f.get(path, "func", "count").is(200, "hits_total").body; strings.Contains(body, "__tsink") {
				t.Fatalf("%s shows %s", path, body)
			}
		}
	}
	for range 2 {
		f.post("/api/v1/import/prometheus?extra_label=env=x", withExemplar).is(204)
	}
	check()
	f.crash()
	check()

	f.post("/api/v1/admin/snapshot?name=monday", "").is(200, `"name":"monday"`)
	f.close()
	f.dir = "restored"
	f.must(tsink.Restore(t.Context(), f.config.SnapshotDir+"/monday", f.dir, tsink.WithFS(f.fs)))
	f.open()
	check()

	f.post(withParams("/api/v1/admin/delete_series", "match[]", `{__name__=~".+"}`), "").is(204)
	f.get("/api/v1/query_exemplars", "query", "hits_total").data(`[]`)
	f.get("/api/v1/metadata").is(200, "Hits.")
}

func TestOnlyTheNewestExemplarsAndSoManyFamiliesAreKept(t *testing.T) {
	f := start(t, func(f *fixture) { f.config.Max.Exemplars, f.config.Max.Metadata = 8, 3 })
	for i := range 40 {
		f.post("/api/v1/import/prometheus", fmt.Sprintf("# TYPE m%d counter\nm%[1]d_total 1 %[1]d # {id=\"%[1]d\"} 1\n# EOF\n", i)).is(204)
	}
	body := f.get("/api/v1/query_exemplars", "query", `{__name__=~"m.+"}`).is(200, `"id":"39"`, `"id":"32"`).body
	if n := strings.Count(body, `"id"`); n > 10 {
		t.Errorf("%d exemplars are kept", n)
	}
	if body := f.get("/api/v1/metadata").body; strings.Count(body, "counter") != 3 {
		t.Errorf("metadata is %s", body)
	}
}

func TestExportThenImportLosesNothing(t *testing.T) {
	from, to := seeded(t), start(t)
	from.post("/write", `m i=9007199254740993i,u=18446744073709551615u,b=t,s="a \"b\"" 1000000001`).is(204)
	exported := from.get("/api/v1/export").is(200, "9007199254740993", "1000.000001").body
	to.post("/api/v1/import", exported).is(204)
	if again := to.get("/api/v1/export", "match[]", "up", "match[]", "{}").body; len(again) != len(exported) || to.get("/api/v1/export").body != exported {
		t.Errorf("exported\n%s\nthen\n%s", exported, again)
	}
	to.get("/api/v1/export", "match[]", `up{job="a"}`, "order", "desc", "limit", "1").is(200, `"values":[0.5]`)

	var refusal struct{ Data outcome }
	f := to.post("/api/v1/import", "{\"metric\":{\"__name__\":\"ok\"},\"values\":[1],\"timestamps\":[1]}\nnonsense\n").is(400)
	to.must(json.Unmarshal([]byte(f.body), &refusal))
	if o := refusal.Data; o.Stored != 1 || o.Refused != 1 || o.Refusals[0].Line != 2 {
		t.Errorf("the answer is %s", f.body)
	}
}

func TestTheAdminAPIIsOffUnlessEnabled(t *testing.T) {
	f := seeded(t, func(f *fixture) { f.config.EnableAdminAPI = false })
	tried := 0
	for _, rt := range f.server.routes() {
		if strings.HasPrefix(rt.path, "/api/v1/admin/") {
			tried++
			f.do(strings.Fields(rt.methods)[0], rt.path+"?match[]=up", nil).is(403, "--enable-admin-api")
		}
	}
	if tried < 5 {
		t.Errorf("only %d routes were tried", tried)
	}
	f.holds(`up{job="a"}`, `up{job="a"} 1 0.5`)
}

func TestAdminRoutesLookAfterTheStore(t *testing.T) {
	f := seeded(t)
	f.post("/api/v1/admin/delete_series", "").is(400)
	f.post("/api/v1/admin/delete_series?match[]={}", "").is(400)
	f.post("/api/v1/admin/tsdb/delete_series?match[]=up&start=1000&end=1000.5", "").is(204)
	f.post("/api/v1/admin/compact", "").is(204)
	f.holds("up", `up{job="a"} 0.5`)
	f.post("/api/v1/admin/verify", "").is(200, `"problems":[]`)
	f.post("/api/v1/admin/snapshot", "").is(403, "--snapshot-dir")

	f.post("/api/v1/admin/rollups/hourly?selector=up&resolution=1h&funcs=sum,max&retention=90d", "").is(204)
	f.post("/api/v1/admin/rollups/bad?selector=up&resolution=1h&funcs=median", "").is(400, "median")
	f.get("/api/v1/admin/rollups").data(`[{"name":"hourly","selector":"up","resolution":"1h0m0s","funcs":["sum","max"],"retention":"2160h0m0s"}]`)
	f.do("DELETE", "/api/v1/admin/rollups/hourly", nil).is(204)
	f.do("DELETE", "/api/v1/admin/rollups/hourly", nil).is(404)
	f.get("/api/v1/aggregate", "match[]", "up", "func", "max", "step", "1m").is(200, `"values":[0.5],"timestamps":[1020000]`)
}

func TestSnapshotsStayUnderTheirFolder(t *testing.T) {
	f := seeded(t, func(f *fixture) { f.config.SnapshotDir = t.TempDir() })
	for _, name := range []string{"..", "../beside", "a/b", f.config.SnapshotDir + "/whole", `a\b`, ".hidden"} {
		f.post(withParams("/api/v1/admin/snapshot", "name", name), "").is(400, "plain name")
	}
	f.post("/api/v1/admin/snapshot", "").is(200)
	if made, err := f.fs.List(f.config.SnapshotDir); err != nil || len(made) != 1 {
		t.Errorf("the folder holds %v (%v)", made, err)
	}
}

func TestAPlainStoreServesDataAndDeclinesTheRest(t *testing.T) {
	f := seeded(t, func(f *fixture) { f.wrap = func(db *tsink.DB) tsink.Store { return struct{ tsink.Store }{db} } })
	f.get("/api/v1/query", "query", "count(up)", "time", "1060").is(200, `"2"`)
	f.get("/ready").is(200)
	f.get("/metrics").is(200, "tsink_ingest_samples_total")
	f.get("/api/v1/status/store").is(501)
	f.get("/api/v1/aggregate", "func", "sum").is(501)
	f.post("/api/v1/admin/compact", "").is(501)
}
