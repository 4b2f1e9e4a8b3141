package server

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink/server/internal/access"
)

func TestEveryRouteAsksForExactlyItsRight(t *testing.T) {
	t.Parallel()
	rights := []string{"read:tenant", "write:tenant", "delete:tenant", "read:admin", "write:admin", "read:system", "write:system"}
	f := start(t, withTokens, withSharedKey, func(f *fixture) {
		f.config.Auth.Roles = map[string][]string{}
		for _, right := range rights {
			f.config.Auth.Roles[right] = []string{right}
		}
	})
	holding := func(tenant string, roles ...string) string {
		return f.signed("HS256", []byte(sharedKey), claimSet{"roles": roles, "tenants": tenant})
	}
	refused := map[string]string{
		"no":                 "",
		"wrong":              strings.ToUpper(adminToken),
		"wrongly signed":     f.signed("HS256", []byte(strings.ToUpper(sharedKey)), claimSet{"roles": "admin"}),
		"expired":            f.signed("HS256", []byte(sharedKey), claimSet{"roles": "admin", "exp": time.Now().Add(-time.Hour).Unix()}),
		"an expired account": f.account("gone", "role=admin&expires=1000"),
	}
	readOnly, otherTenant := holding("acme", "read:tenant", "read:admin", "read:system"), holding("other", "owner")

	// try returns the answer, and the router's own decision.
	try := func(method, path, token string) (int, string, bool) {
		r, w := httptest.NewRequest(method, "http://localhost"+path, nil), httptest.NewRecorder()
		if r.Header.Set("X-Tsink-Tenant", "acme"); token != "" {
			r.Header.Set("Authorization", "Bearer "+token)
		}
		f.server.decisions.Add(access.Decision{Route: "mark"})
		f.server.ServeHTTP(w, r)
		log := f.server.decisions.Latest()
		first := len(log)
		for log[first-1].Route != "mark" {
			first--
		}
		return w.Code, w.Body.String(), first < len(log) && log[first].Allowed
	}
	wildcard := regexp.MustCompile(`\{[^$}]+\}`)
	for _, rt := range f.server.routes() {
		path := strings.TrimSuffix(wildcard.ReplaceAllString(rt.path, "x"), "{$}")
		for method := range strings.FieldsSeq(rt.methods) {
			name := method + " " + rt.path
			if rt.resource == public {
				if rt.action != read || strings.HasPrefix(path, "/api/") && path != "/api/v1/status/buildinfo" {
					t.Errorf("%s is public", name)
				}
				if status, _, _ := try(method, path, ""); status == 401 || status == 403 {
					t.Errorf("%s is public, and answers %d", name, status)
				}
				continue
			}
			for what, token := range refused {
				if status, body, _ := try(method, path, token); status != 401 {
					t.Errorf("%s with %s credentials: %d %s", name, what, status, body)
				}
			}
			need := fmt.Sprintf("%s:%s", rt.need(), rt.resource)
			allOthers := slices.DeleteFunc(slices.Clone(rights), func(r string) bool { return r == need })
			for what, c := range map[string]struct {
				token   string
				allowed bool
			}{
				"read-only":         {readOnly, rt.need() == read},
				"another tenant's":  {otherTenant, false},
				"the public":        {publicToken, false},
				"every other right": {holding("acme", allOthers...), false},
				"the right":         {holding("acme", need), true},
				"the admin's":       {adminToken, true},
			} {
				status, body, allowed := try(method, path, c.token)
				denied := status == 403 && strings.Contains(body, "permission denied")
				if allowed != c.allowed || !c.allowed && !denied || status == 401 || c.token == adminToken && denied {
					t.Errorf("%s with %s credentials: %d %.200s", name, what, status, body)
				}
			}
		}
	}
}

func TestATokenIsTakenAsRealClientsSendIt(t *testing.T) {
	f := start(t, withTokens)
	basic := func(text string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(text)) }
	for _, form := range []func(string) string{
		func(token string) string { return "Bearer " + token },
		func(token string) string { return "bearer " + token },
		func(token string) string { return "Token " + token },
		func(token string) string { return "Token telegraf:" + token },
		func(token string) string { return basic("telegraf:" + token) },
		func(token string) string { return basic(token + ":") },
	} {
		f.post("/api/v2/write", "m value=1 1", "Authorization", form(publicToken)).is(204)
		f.post("/api/v2/write", "m value=2 2", "Authorization", form(publicToken+"x")).is(401, `"code":"unauthorized"`)
	}
	f.post("/write?u=me&p="+publicToken, "m value=1 1").is(204)
	f.get("/api/v1/labels", "p", publicToken).is(401)
	for _, header := range []string{"Bearer", "Bearer ", "Basic !", "Digest " + publicToken, "Bearer # agents", "Bearer tsink_"} {
		if a := f.post("/write", "m value=2 2", "Authorization", header).is(401); a.header.Get("WWW-Authenticate") == "" {
			t.Errorf("%q gets no challenge", header)
		}
	}
	f.holds("m", "m 1")
}

func TestTheTenantHeadersMustAgreeAndNameATenant(t *testing.T) {
	f := start(t)
	f.post("/write", "m value=1 1", "X-Scope-OrgID", "acme").is(204)
	f.post("/write", "m value=2 2", "X-Scope-OrgID", "acme", "X-Tsink-Tenant", "acme").is(204)
	f.post("/write", "m value=3 3", "X-Tsink-Tenant", "default").is(204)
	f.post("/write", "m value=4 4", "X-Scope-OrgID", "acme", "X-Tsink-Tenant", "other").is(400, "more than one")
	for _, name := range []string{"", "*", "a|b", "..", `a"`, strings.Repeat("a", 129)} {
		f.post("/write", "m value=4 4", "X-Tsink-Tenant", name).is(400, "a tenant's name")
	}
	f.holds("m", "m 3", `m{__tsink_tenant__="acme"} 1 2`)
}

func TestTheLast256DecisionsAndEveryAdminActionAreOnRecordWithoutSecrets(t *testing.T) {
	var log testLog
	f := start(t, withTokens, log.use)
	const wrong = "a-mistyped-token-of-some-user"
	token := f.account("agent", "role=writer")
	for range access.Kept {
		f.server.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest("GET", "/api/v1/labels", nil))
	}
	said := f.post("/write?p="+wrong, "").is(401).body
	f.as(token, "", "POST", "/api/v1/admin/delete_series?match[]=m", "").is(403)
	f.admin("POST", "/api/v1/admin/delete_series?match[]=m&token="+wrong).is(204)
	f.file(f.config.Auth.TokenFile, publicToken+" "+wrong)
	said += f.admin("POST", "/api/v1/system/reload").is(422, "line 1").body

	decisions := f.admin("GET", "/api/v1/system/decisions").is(200).body
	var list struct{ Data []access.Decision }
	f.must(json.Unmarshal([]byte(decisions), &list))
	if len(list.Data) != access.Kept {
		t.Fatalf("%d decisions", len(list.Data))
	}
	if d := list.Data[access.Kept-4]; d.Allowed || d.Principal != "account:agent" || d.Action != "delete" || d.Tenant != "default" || d.Route != "POST /api/v1/admin/delete_series" {
		t.Errorf("the refused delete is %+v", d)
	}
	for _, line := range []string{
		`"admin action" principal=token:admin .* path=/api/v1/system/accounts/agent params="role=writer"`,
		`"admin action failed" principal=account:agent .* status=403`,
		`"admin action" principal=token:admin .* params="match%5B%5D=m" tenant=default`,
	} {
		if !regexp.MustCompile(line).MatchString(log.String()) {
			t.Errorf("no %s in\n%s", line, &log)
		}
	}
	said += decisions + log.String()
	for _, path := range []string{"/metrics", "/api/v1/system/accounts", "/api/v1/system/tenants", "/api/v1/status/store"} {
		said += f.admin("GET", path).is(200).body
	}
	for _, secret := range []string{adminToken, publicToken, wrong, token[len(token)-43:]} {
		if strings.Contains(said, secret) {
			t.Errorf("%s was let out", secret)
		}
	}
}

func TestAMistakeInTheSecuritySettingsStopsTheStart(t *testing.T) {
	f := start(t, withTokens)
	oidc := func(issuer, audience, algorithm string) func(*Config) {
		return func(c *Config) { c.OIDC.Issuer, c.OIDC.Audience, c.OIDC.Algorithm = issuer, audience, algorithm }
	}
	for want, change := range map[string]func(*Config){
		"shorter than 16":     func(c *Config) { c.Auth.TokenFile = f.file("", "short") },
		"no secret":           func(c *Config) { c.Auth.TokenFile = f.file("", "\n") },
		"not both":            func(c *Config) { c.Auth.TokenCommand = []string{"x"} },
		`no role "root"`:      func(c *Config) { c.Auth.TokenRoles = []string{"root"} },
		"built in":            func(c *Config) { c.Auth.Roles = map[string][]string{"admin": nil} },
		"is not one of read:": func(c *Config) { c.Auth.Roles = map[string][]string{"r": {"read:all"}} },
		"tls-key-file":        func(c *Config) { c.TLS.CertFile = "cert.pem" },
		"tls-client-ca-file":  func(c *Config) { c.Auth.Certificates = map[string]Binding{"a": {}} },
		"oidc-issuer":         oidc("", "tsink", "RS256"),
		"audience":            oidc("https://127.0.0.1", "", "RS256"),
		"not RS256":           oidc("https://127.0.0.1", "tsink", "none"),
		"goes with HS256":     oidc("https://127.0.0.1", "tsink", "HS256"),
		"must be https":       oidc("ftp://127.0.0.1", "tsink", "RS256"),
		`"rate" is not one`:   func(c *Config) { c.Tenants = map[string]map[string]string{"a": {"rate": "1"}} },
		"trusted-origins":     func(c *Config) { c.TrustedOrigins = []string{"no scheme"} },
	} {
		config := f.config
		change(&config)
		if _, err := New(f.db, config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %s: %v", want, err)
		}
	}
}
