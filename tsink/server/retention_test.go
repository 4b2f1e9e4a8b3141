package server

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/server/internal/accounts"
	"github.com/tsink/tsink-go/tsink/server/internal/state"
)

// onClock puts the store on the server's fake clock, and leaves its maintenance to the test.
func onClock(clock *testClock) func(*fixture) {
	return func(f *fixture) {
		clock.use(f)
		f.options = append(f.options, tsink.WithClock(clock.now), tsink.WithManualMaintenance(), tsink.WithPrecision(tsink.Second))
	}
}

// withoutLabelRetention serves a store that, like a cluster, can only delete.
func withoutLabelRetention(f *fixture) {
	f.wrap = func(db *tsink.DB) tsink.Store { return struct{ tsink.Store }{db} }
}

// writeAmplification has two tenants write a point a minute, and returns the bytes of all
// segments written for each byte flushed.
func writeAmplification(t *testing.T, days, series int, changes ...func(*fixture)) float64 {
	var clock testClock
	f := start(t, append(changes, onClock(&clock))...)
	random := rand.New(rand.NewPCG(1, 2))
	for range days * 48 {
		clock.pass(30 * time.Minute)
		var rows []tsink.Row
		for i := range series * 30 {
			rows = append(rows, tsink.Row{Metric: fmt.Sprint("m", i/30), Timestamp: clock.now().Unix() - int64(29-i%30)*60, Value: tsink.Float(random.Float64())})
		}
		for _, name := range []string{"acme", "other"} {
			got(got(f.server.scope(name)).store.InsertWithResult(t.Context(), rows))
		}
		f.must(f.server.expireTenants(t.Context()))
		f.must(f.db.Flush(t.Context()))
		f.must(f.db.Maintain(t.Context()))
	}
	s := f.db.Stats()
	t.Logf("%d points, %d deletes", s.Points, s.Write.Deletes)
	return float64(s.Flush.Bytes+s.Compaction.Bytes) / float64(s.Flush.Bytes)
}

func TestATenantsRetentionCostsLittleWriting(t *testing.T) {
	retention := limiting("acme", "retention", "4d")
	if without, with := writeAmplification(t, 8, 4), writeAmplification(t, 8, 4, retention); with > 1.5*without {
		t.Errorf("write amplification is %.1f, and %.1f without a retention", with, without)
	}
}

func TestAStoreThatCanOnlyDeleteExpiresInSteps(t *testing.T) {
	var clock testClock
	f := start(t, onClock(&clock), withoutLabelRetention, limiting("acme", "retention", "32h"))
	for range 40 * 6 {
		clock.pass(10 * time.Minute)
		f.writes("acme", fmt.Sprint("m value=1 ", clock.now().Unix())).is(204)
		f.must(f.server.expireTenants(t.Context()))
	}
	// Each step deletes points and exemplars.
	if deletes := f.db.Stats().Write.Deletes; deletes < 7 || deletes > 2*8 {
		t.Errorf("8 hours took %d deletes", deletes)
	}
	if n := f.points(); n < 32*6 || n > 33*6+1 {
		t.Errorf("%d points are left", n)
	}
}

// points counts what the store itself shows.
func (f *fixture) points() (n int) {
	for s, err := range f.db.Select(f.Context(), tsink.Query{}) {
		f.must(err)
		n += s.Len()
	}
	return n
}

func TestATenantsRetentionHoldsAtOnceAndAMistakeCanBeUndone(t *testing.T) {
	var clock testClock
	f := start(t, onClock(&clock), func(f *fixture) { f.config.State = state.Memory() })
	now := clock.now().Unix()
	f.writes("acme", fmt.Sprintf("m value=1 %d\nm value=2 %d\nm value=3 %d", now-7200, now-3600, now)).is(204)
	f.must(f.db.Flush(t.Context()))
	const path, series = "/api/v1/system/tenants/acme", `m{__tsink_tenant__="acme"}`
	f.post(path+"?retention=6m", "").is(204)
	f.holds("m", series+" 3")
	f.must(f.server.expireTenants(t.Context()))
	f.must(f.db.Maintain(t.Context()))
	f.get("/metrics").is(200, "tsink_expiry_grace_seconds 86400", "tsink_expiry_pending_points ", "tsink_retention_seconds 0", "tsink_reserve_bytes", "tsink_pinned_bytes")
	if a := f.get("/metrics"); strings.Contains(a.body, "tsink_expiry_pending_until_timestamp_seconds 0") {
		t.Error("no expiry is pending")
	}
	f.crash()
	f.holds("m", series+" 3")
	f.do("DELETE", path, nil).is(204)
	f.holds("m", series+" 1 2 3")
}

func TestATenantsExemplarsExpireWithItsPoints(t *testing.T) {
	var clock testClock
	f := start(t, onClock(&clock), limiting("default", "retention", "1h"))
	f.post("/api/v1/import/prometheus", fmt.Sprintf("m_total 1 %d # {id=\"a\"} 1 %[1]d\n# EOF\n", clock.now().Unix())).is(204)
	f.get("/api/v1/query_exemplars", "query", "m_total").is(200, `"id":"a"`)
	clock.pass(2 * time.Hour)
	f.must(f.server.expireTenants(t.Context()))
	f.holds("__tsink_server__")
}

func TestRollupsReachATenantMarkedAndWithoutItsLabel(t *testing.T) {
	var clock testClock
	f := start(t, onClock(&clock), limiting("acme", "retention", "100h"), func(f *fixture) { f.options = append(f.options, tsink.WithRetention(3*time.Hour)) })
	f.must(f.db.AddRollup(t.Context(), tsink.Rollup{Name: "h", Selector: "m", Resolution: time.Hour, Funcs: []tsink.Func{tsink.Sum}}))
	hour := clock.now().Truncate(time.Hour).Unix() - 3600
	f.writes("acme", fmt.Sprintf("m value=1 %d\nm value=2 %d", hour+60, hour+3000)).is(204)
	clock.pass(10 * time.Hour)
	f.must(f.db.Compact(t.Context()))
	get := func(tenant, path string) answer { return f.as("", tenant, "GET", "/api/v1/"+path, "") }
	if a := get("acme", "aggregate?func=sum").is(200, `"values":[3]`); strings.Contains(a.body, "inexact") {
		t.Errorf("an exact answer is marked: %s", a.body)
	}
	get("acme", "aggregate?func=sum&step=30m").is(200, `{"metric":{"__name__":"m"},"inexact":[`)
	get("acme", "export?rollups=true").is(200, `{"metric":{"__name__":"m:h:sum"},"values":[3]`)
	get("acme", "export?rollups=maybe").is(400)
	get("acme", "query?query=sum_over_time(m[1d])").is(200, "only rollups")
	for tenant, want := range map[string]string{"acme": "omitted", "other": ""} {
		if a := get(tenant, "export").is(200); a.header.Get(rollupsHeader) != want {
			t.Errorf("%s: the header is %q", tenant, a.header.Get(rollupsHeader))
		}
	}
	if a := get("other", "export?rollups=true").is(200); a.body != "" {
		t.Errorf("another tenant gets %s", a.body)
	}
	f.as("", "acme", "POST", fmt.Sprintf("/api/v1/admin/delete_series?match[]=m&end=%d", hour+100), "").is(400, "bucket")
	clock.pass(100 * time.Hour)
	if a := get("acme", "export?rollups=true").is(200); a.body != "" {
		t.Errorf("past the tenant's retention there is %s", a.body)
	}
}

func TestAccountsAndSettingsOutlastRetentionAndADiskLimit(t *testing.T) {
	var clock testClock
	f := start(t, onClock(&clock), func(f *fixture) {
		f.config.State, f.config.Tenant.Retention = FileState(f.fs, f.dir), 48*time.Hour
		f.options = append(f.options, tsink.WithRetention(72*time.Hour), tsink.WithDiskLimit(1<<20), tsink.WithExpiryGrace(-1))
	})
	f.post("/api/v1/system/tenants/acme?max-queries=3", "").is(204)
	token := got(f.server.credentials.accounts.Create(t.Context(), accounts.Account{Name: "ops", Roles: []string{"admin"}, Tenants: []string{"*"}}))
	random := rand.New(rand.NewPCG(1, 2))
	for range 30 {
		clock.pass(3 * time.Hour)
		rows := make([]tsink.Row, 10_000)
		for i := range rows {
			rows[i] = tsink.Row{Metric: "m", Timestamp: clock.now().Unix() - int64(len(rows)-i), Value: tsink.Uint(random.Uint64())}
		}
		f.must(errors.Join(f.db.Insert(t.Context(), rows), f.db.Flush(t.Context()), f.db.Maintain(t.Context())))
	}
	if n := f.points(); n == 0 || n > 140_000 {
		t.Errorf("the disk limit left %d points", n)
	}
	clock.pass(1000 * time.Hour)
	f.must(errors.Join(f.server.expireTenants(t.Context()), f.db.Compact(t.Context())))
	f.close()
	f.open()
	f.holds("m")
	f.get("/api/v1/system/tenants").is(401)
	f.as(token, "", "GET", "/api/v1/system/tenants", "").is(200, `"max-queries":"3"`)
}
