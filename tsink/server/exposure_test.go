package server

import (
	"net/http/httptest"
	"strings"
	"testing"
)

// No socket is opened here: the check comes before any.
func TestListeningBeyondLoopbackNeedsAuthenticationOrTheFlag(t *testing.T) {
	f := start(t)
	for _, c := range []struct {
		http, statsd, graphite string
		authenticated, flag    bool
		refused                string
	}{
		{http: "127.0.0.1:0"},
		{http: "[::1]:0", statsd: "127.0.0.1:0"},
		{http: ":0", refused: "HTTP"},
		{http: "", refused: "HTTP"},
		{http: "0.0.0.0:0", refused: "HTTP"},
		{http: "[::]:0", refused: "HTTP"},
		{http: ":0", authenticated: true},
		{http: ":0", statsd: ":0", graphite: ":0", flag: true},
		{http: ":0", statsd: ":0", authenticated: true, refused: "StatsD"},
		{http: ":0", graphite: ":0", authenticated: true, refused: "Graphite"},
	} {
		config := f.config
		config.Listen, config.StatsD.Listen, config.Graphite.Listen = c.http, c.statsd, c.graphite
		config.Auth.Required, config.AllowUnauthenticated = c.authenticated, c.flag
		s := got(New(f.db, config))
		err := s.checkExposure()
		if err != nil {
			err = s.Listen()
		}
		explained := err != nil && strings.HasPrefix(err.Error(), c.refused) && strings.Contains(err.Error(), "--allow-unauthenticated")
		if c.refused == "" && err != nil || c.refused != "" && !explained {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestAPageOfAnotherOriginChangesNothing(t *testing.T) {
	f := start(t, func(f *fixture) { f.config.TrustedOrigins = []string{"https://ops.example"} })
	for _, rt := range f.server.routes() {
		for method := range strings.FieldsSeq(rt.methods) {
			if rt.resource == public || rt.action == read && method == "GET" {
				continue
			}
			path := strings.NewReplacer("{", "", "}", "").Replace(rt.path)
			for _, from := range [][]string{
				{"Sec-Fetch-Site", "cross-site"},
				{"Sec-Fetch-Site", "same-site"}, // another port of this machine
				{"Origin", "http://site.example"},
				{"Origin", "null"},
			} {
				if a := f.do(method, path, strings.NewReader("m value=1"), from...).is(403, "another origin"); a.header.Get("Access-Control-Allow-Origin") != "" {
					t.Errorf("%s lets other origins read", path)
				}
			}
		}
	}
	f.holds("{}")
	f.post("/write", "m value=1 1", "Sec-Fetch-Site", "same-origin", "Origin", f.url).is(204)
	f.post("/write", "m value=2 2", "Sec-Fetch-Site", "cross-site", "Origin", "https://ops.example").is(204)
}

func TestANameThatWasPointedAtThisMachineGetsNothing(t *testing.T) {
	f := start(t)
	check := func(change func(*Config), hosts map[string]int) {
		t.Helper()
		config := f.config
		change(&config)
		s := got(New(f.db, config))
		for host, want := range hosts {
			r, w := httptest.NewRequest("GET", "/api/v1/labels", nil), httptest.NewRecorder()
			r.Host = host
			if s.ServeHTTP(w, r); w.Code != want {
				t.Errorf("%s gets %d, want %d", host, w.Code, want)
			}
		}
	}
	check(func(*Config) {}, map[string]int{
		"localhost:9201": 200, "LOCALHOST.": 200, "[::1]:9201": 200, "127.0.0.1": 200, "app.localhost": 200,
		"site.example:9201": 403, "localhost.site.example": 403, "127.0.0.1.site.example": 403, "tsink": 403,
	})
	check(func(c *Config) { c.AllowUnauthenticated = true }, map[string]int{"tsink:9201": 200, "tsink.ops.svc": 200, "site.example": 403})
	check(func(c *Config) { c.AllowedHosts = []string{"db.example", "*.ops.example"} }, map[string]int{
		"db.example:9201": 200, "a.ops.example": 200, "a.db.example": 403, "xops.example": 403,
	})
	check(func(c *Config) { c.Auth.Required = true }, map[string]int{"site.example": 401})
}

func TestAServerWithoutAuthenticationIsNotReconfiguredUnasked(t *testing.T) {
	f := start(t, func(f *fixture) { f.config.EnableAdminAPI = false })
	f.post("/api/v1/system/tenants/default?retention=1s", "").is(403, "--enable-admin-api")
	start(t).post("/api/v1/system/accounts/first?role=reader", "").is(409, "turns authentication on")
}
