package server

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/server/internal/state"
)

func limiting(tenant, limit, value string) func(*fixture) {
	return func(f *fixture) { f.config.Tenants = map[string]map[string]string{tenant: {limit: value}} }
}

func (f *fixture) writes(tenant, lines string) answer {
	f.Helper()
	return f.as("", tenant, "POST", "/write?precision=s", lines)
}

func TestWhatTheLibraryWroteIsTheDefaultTenants(t *testing.T) {
	f := start(t)
	f.must(f.db.Insert(t.Context(), []tsink.Row{{Metric: "m", Value: tsink.Int(1)}}))
	f.get("/api/v1/series", "match[]", "m").data(`[{"__name__":"m"}]`)
	f.as("", "acme", "GET", "/api/v1/series?match[]=m", "").data(`[]`)
}

func TestTheTenantsLabelIsNeitherSetNorMatchedNorSeen(t *testing.T) {
	f := start(t)
	f.writes("acme", "m value=1 1").is(204)
	const selector = `{__tsink_tenant__="acme"}`
	for _, tenant := range []string{"default", "acme"} {
		f.writes(tenant, "m,__tsink_tenant__=acme value=2 1").is(400, "reserved")
		f.as("", tenant, "POST", "/api/v1/import/prometheus?extra_label=__tsink_tenant__=acme", "m 2 1000").is(400, "reserved")
		for _, path := range []string{"query", "query_exemplars", "series", "labels", "export", "aggregate", "admin/delete_series", "admin/rollups/r"} {
			a := f.as("", tenant, "POST", withParams("/api/v1/"+path, "query", selector, "match[]", selector, "selector", selector, "func", "sum"), "")
			if a.status < 400 || !strings.Contains(a.body, "reserved") {
				t.Errorf("%s: %d %s", path, a.status, a.body)
			}
		}
		f.as("", tenant, "GET", "/api/v1/aggregate?func=sum&by[]=__tsink_tenant__", "").is(400, "reserved")
		f.as("", tenant, "GET", "/api/v1/label/__tsink_tenant__/values", "").data(`[]`)
	}
	f.holds("{}", `m{__tsink_tenant__="acme"} 1`)
}

func TestListenersAndOwnMetricsWriteToTheirTenants(t *testing.T) {
	f := start(t, withListeners, func(f *fixture) {
		f.config.StatsD.Tenant, f.config.Graphite.Tenant, f.config.SelfMetricsTenant = "apps", "hosts", "ops"
	})
	f.dial(f.server.StatsDAddr(), "hits:1|c\nhits:1|c|#__tsink_tenant__:ops")
	f.must(f.dial(f.server.GraphiteAddr(), "load 2 30\nload;__tsink_tenant__=ops 2 30\n").Close())
	f.drain()
	f.holds(`{__tsink_tenant__=~"apps|hosts|ops|"}`, `hits{__tsink_tenant__="apps"} 1`, `load{__tsink_tenant__="hosts"} 2`)
	f.must(f.server.storeOwnMetrics(t.Context()))
	f.holds("up", fmt.Sprintf(`up{__tsink_tenant__="ops",instance=%q,job="tsink"} 1`, f.server.Addr()))
	f.holds(`{__name__=~"tsink_tenant.*"}`)
	f.counted(`tsink_tenant_samples_total{tenant="hosts"} 1`)
}

func TestATenantOverItsRateWaitsWhileOthersWrite(t *testing.T) {
	var clock testClock
	f := start(t, clock.use, limiting("acme", "ingest-rate", "2"), func(f *fixture) { f.config.Tenant.IngestBurst = 4 })
	f.writes("acme", strings.Repeat("m value=1 1\n", 3)).is(204)
	f.writes("acme", strings.Repeat("m value=1 1\n", 6)).is(204)
	if wait := f.writes("acme", "m value=2 2").is(429, "2 samples a second").header.Get("Retry-After"); wait != "3" {
		t.Errorf("Retry-After is %s", wait)
	}
	f.writes("other", strings.Repeat("m value=1 1\n", 100)).is(204)
	clock.pass(2 * time.Second)
	f.writes("acme", "m value=2 2").is(429)
	clock.pass(time.Second)
	f.writes("acme", "m value=3 3").is(204)
	f.as("", "acme", "GET", "/api/v1/export", "").is(200)
	f.as("", "acme", "GET", "/api/v1/status/usage", "").data(`{"name":"acme","limits":{"ingest-burst":"4","ingest-rate":"2"},"series":1,` +
		`"requests":{"delete":0,"ingest":3,"listing":1,"query":1},"throttled":{"delete":0,"ingest":2,"listing":0,"query":0},` +
		`"samples_stored":10,"samples_refused":0,"bytes_received":119,"points_read":2}`)
}

func TestATenantsRequestsOfOneKindHoldUpNoOthers(t *testing.T) {
	store, wrap := stall()
	f := start(t, wrap, limiting("acme", "max-ingests", "1"), func(f *fixture) { f.config.QueueTimeout = time.Hour })
	running := inBackground(func() answer { return f.writes("acme", "m value=1 1") })
	<-store.entered
	// One of the two waits for a slot, and the other is refused at once.
	late := make(chan answer, 2)
	for range 2 {
		go func() { late <- f.writes("acme", "m value=2 2") }()
	}
	(<-late).is(429, "1 ingest requests")
	f.as("", "acme", "GET", "/api/v1/export", "").is(200)
	other := inBackground(func() answer { return f.writes("other", "m value=1 1") })
	<-store.entered
	close(store.proceed)
	<-store.entered
	for _, a := range []answer{<-running, <-other, <-late} {
		a.is(204)
	}
}

func TestEachKindOfRequestHasItsOwnLimit(t *testing.T) {
	paths := map[class]string{classIngest: "/write", classQuery: "/api/v1/export", classListing: "/api/v1/labels", classDelete: "/api/v1/admin/delete_series?match[]=m"}
	for full, limit := range map[class]string{classIngest: "max-ingests", classQuery: "max-queries", classListing: "max-listings", classDelete: "max-deletes"} {
		f := start(t, limiting("default", limit, "1"), func(f *fixture) { f.config.QueueTimeout = 0 })
		leave := got(f.server.enter(t.Context(), got(f.server.scope("default")), full))
		for kind, path := range paths {
			if a := f.post(path, ""); (a.status == 429) != (kind == full) {
				t.Errorf("at %s, %s gets %d", limit, path, a.status)
			}
		}
		leave()
	}
}

func TestTheSeriesLimitIsExactThroughRacesRefusalsDeletesAndARestart(t *testing.T) {
	f := start(t, limiting("acme", "series-limit", "10"))
	f.writes("acme", "never value=1 9000000000").is(400, "future")
	var writers sync.WaitGroup
	for w := range 6 {
		writers.Go(func() {
			f.writes("acme", fmt.Sprintf("m,a=%d,b=x value=1 1\nm,a=%[1]d,b=y value=1 1\nall,a=1,b=2 value=1 1", w))
		})
	}
	writers.Wait()
	full := func() {
		t.Helper()
		f.writes("acme", "more value=1 1\nall,b=2,a=1 value=2 2").is(400, "1 stored, 1 refused", "the tenant may have 10")
		f.as("", "acme", "GET", "/api/v1/status/usage", "").is(200, `"series":10`)
	}
	full()
	f.writes("other", "more value=1 1").is(204)
	f.crash()
	full()
	f.as("", "acme", "POST", "/api/v1/admin/delete_series?match[]=all", "").is(204)
	f.writes("acme", "more value=1 1").is(204)
}

func TestRetentionHidesThenDeletesOnlyItsTenantsPoints(t *testing.T) {
	var clock testClock
	f := start(t, onClock(&clock), limiting("archive", "retention", "0s"), func(f *fixture) { f.config.Tenant.Retention = time.Hour })
	now := clock.now().Unix()
	for _, tenant := range []string{"acme", "archive", "default"} {
		f.writes(tenant, fmt.Sprintf("old value=1 %d\nm value=1 %[1]d\nm value=2 %d", now-3000, now)).is(204)
	}
	f.writes("acme", fmt.Sprint("m value=0 ", now-3601)).is(400, "the tenant keeps 1h")
	f.crash() // so that only its series say that acme exists
	clock.pass(30 * time.Minute)
	f.get("/api/v1/label/__name__/values").data(`["m"]`)
	f.must(f.server.expireTenants(t.Context()))
	f.holds("{}", "m 2", `m{__tsink_tenant__="acme"} 2`, `m{__tsink_tenant__="archive"} 1 2`, `old{__tsink_tenant__="archive"} 1`)
}

func TestStoredLimitsBeatConfiguredOnesAndAreInASnapshot(t *testing.T) {
	f := start(t, limiting("acme", "series-limit", "1"), func(f *fixture) {
		f.config.State, f.config.SnapshotDir = state.Memory(), t.TempDir()
		f.dir, f.options = t.TempDir(), []tsink.Option{tsink.WithFS(vfs.OS()), tsink.WithSync(tsink.NoLog)}
	})
	const path = "/api/v1/system/tenants/acme"
	f.writes("acme", "a value=1\nb value=1").is(400)
	f.post(path+"?series-limit=0&max-queries=3", "").is(204)
	f.writes("acme", "b value=1\nc value=1").is(204)
	f.post(path+"?series-limit=3", "").is(204)
	f.writes("acme", "d value=1").is(400)
	for _, bad := range []string{"?series-limit=-1", "?series-limit=x", "?series=", "%20b"} {
		f.post(path+bad, "").is(400)
	}
	f.post("/api/v1/admin/snapshot?name=s", "").is(200)
	f.post(path+"?series-limit=", "").is(204)
	f.get("/api/v1/system/tenants").is(200, `"name":"acme","limits":{"max-queries":"3","series-limit":"1"},"series":3`)
	f.do("DELETE", path, nil).is(204)
	f.get("/api/v1/system/tenants").is(200, `"limits":{"series-limit":"1"}`)

	restored := start(t, func(r *fixture) { r.config.State = state.Files(vfs.OS(), filepath.Join(f.config.SnapshotDir, "s")) })
	restored.get("/api/v1/system/tenants").is(200, `"limits":{"max-queries":"3","series-limit":"3"}`)
}

func TestMadeUpTenantsCannotCrowdOutNamedOnes(t *testing.T) {
	f := start(t, limiting("acme", "max-queries", "5"), func(f *fixture) { f.config.Max.Tenants = 1 })
	f.writes("a", "m value=1").is(204)
	f.writes("b", "m value=1").is(403, "max-tenants")
	for _, tenant := range []string{"a", "acme", "default"} {
		f.writes(tenant, "m value=1").is(204)
	}
}

// failingState fails its reads on demand.
type failingState struct {
	State
	broken atomic.Bool
}

func (s *failingState) Load(ctx context.Context, key string) ([]byte, uint64, error) {
	if s.broken.Load() {
		return nil, 0, errors.New("the disk is gone")
	}
	return s.State.Load(ctx, key)
}

func TestASnapshotThatLacksItsAccountsIsNotLeftBehind(t *testing.T) {
	failing := &failingState{State: state.Memory()}
	f := start(t, func(f *fixture) {
		f.config.State, f.config.SnapshotDir = failing, t.TempDir()
		f.dir, f.options = t.TempDir(), []tsink.Option{tsink.WithFS(vfs.OS()), tsink.WithSync(tsink.NoLog)}
	})
	failing.broken.Store(true)
	f.post("/api/v1/admin/snapshot?name=s", "").is(500, "the disk is gone")
	if left := got(vfs.OS().List(f.config.SnapshotDir)); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
	failing.broken.Store(false)
	f.post("/api/v1/admin/snapshot?name=s", "").is(200)
}

func TestALimitIsReadBackInAFormThatSetsIt(t *testing.T) {
	f := start(t, limiting("acme", "max_queries", "2"))
	const path, want = "/api/v1/system/tenants", `"limits":{"max-queries":"2","retention":"168h0m0s"}`
	for _, params := range []string{"retention=7d&series_limit=5", "retention=168h0m0s&series-limit="} {
		f.post(path+"/acme?"+params, "").is(204)
	}
	f.get(path).is(200, want)
}

// slowListing stops in each listing of series, once it has read them, while it is armed.
type slowListing struct {
	*tsink.DB
	armed           atomic.Bool
	listed, proceed chan struct{}
}

func (s *slowListing) Series(ctx context.Context, q tsink.Query) iter.Seq2[tsink.Identity, error] {
	return func(yield func(tsink.Identity, error) bool) {
		s.DB.Series(ctx, q)(yield)
		if s.armed.Load() {
			s.listed <- struct{}{}
			<-s.proceed
		}
	}
}

func TestWritesGoOnWhileATenantsSeriesAreRecounted(t *testing.T) {
	store := &slowListing{listed: make(chan struct{}), proceed: make(chan struct{})}
	f := start(t, limiting("acme", "series-limit", "4"), func(f *fixture) {
		f.wrap = func(db *tsink.DB) tsink.Store { store.DB = db; return store }
		f.config.StateRefresh = time.Millisecond
	})
	f.writes("acme", "kept value=1 1\ngone value=1 1\nback value=1 1").is(204)
	store.armed.Store(true)
	f.as("", "acme", "POST", withParams("/api/v1/admin/delete_series", "match[]", `{__name__=~"gone|back"}`), "").is(204)
	<-store.listed
	f.writes("acme", "kept value=2 2\nback value=2 2\nnew value=2 2").is(204)
	store.armed.Store(false)
	close(store.proceed)
	// The count has missed two of the series, and they take room all the same.
	f.writes("acme", "fourth value=3 3\nfifth value=3 3").is(400, "1 stored, 1 refused")
}
