package server

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// issuer is an identity provider on loopback.
type issuer struct {
	keys    atomic.Pointer[[]any] // nil while it is down
	fetches atomic.Int64
}

func (p *issuer) publish(keys ...jose.JSONWebKey) {
	public := []any{map[string]string{"kty": "of the future"}}
	for _, key := range keys {
		public = append(public, key.Public())
	}
	p.keys.Store(&public)
}

func (p *issuer) signing(algorithm string) func(*fixture) {
	return func(f *fixture) {
		provider := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			var body any = map[string]string{"issuer": "https://" + r.Host, "jwks_uri": "https://" + r.Host + "/keys"}
			keys := p.keys.Load()
			if keys == nil {
				http.Error(w, "down", http.StatusBadGateway)
				return
			} else if r.URL.Path == "/keys" {
				p.fetches.Add(1)
				body = map[string]any{"keys": keys}
			}
			_ = json.NewEncoder(w).Encode(body)
		}))
		f.Cleanup(provider.Close)
		c := &f.config.OIDC
		c.Issuer, c.Audience, c.Algorithm = provider.URL, "tsink", algorithm
		c.CAFile = f.file("", certPEM(&tls.Certificate{Leaf: provider.Certificate()}))
	}
}

func TestAJWTNeedsTheConfiguredAlgorithmIssuerAudienceAndTime(t *testing.T) {
	t.Parallel()
	rsaKey := got(rsa.GenerateKey(rand.Reader, 2048))
	keys := map[string]any{
		"RS256": jose.JSONWebKey{Key: rsaKey, KeyID: "r"}, "ES256": jose.JSONWebKey{Key: newKey(), KeyID: "e"}, "HS256": []byte(sharedKey),
	}
	for algorithm, key := range keys {
		t.Run(algorithm, func(t *testing.T) {
			t.Parallel()
			var provider issuer
			var clock testClock
			provider.publish(keys["RS256"].(jose.JSONWebKey), keys["ES256"].(jose.JSONWebKey))
			setUp := provider.signing(algorithm)
			if algorithm == "HS256" {
				setUp = withSharedKey
			}
			f := start(t, setUp, clock.use)
			in := func(seconds int64) int64 { return clock.now().Unix() + seconds }
			for _, c := range []struct {
				claims  claimSet
				refusal string
			}{
				{claims: claimSet{"aud": []string{"other", "tsink"}}},
				{claims: claimSet{"exp": in(-59)}},
				{claims: claimSet{"nbf": in(59)}},
				{claimSet{"exp": in(-61)}, "expired"},
				{claimSet{"nbf": in(61)}, "not valid yet"},
				{claimSet{"exp": nil}, "no expiry"},
				{claimSet{"aud": "other"}, "audience"},
				{claimSet{"aud": nil}, "audience"},
				{claimSet{"iss": "other"}, "issuer"},
			} {
				if token := f.signed(algorithm, key, c.claims); c.refusal == "" {
					f.reads(token, 200)
				} else {
					f.reads(token, 401, c.refusal)
				}
			}
			for other, otherKey := range keys {
				if other != algorithm {
					f.reads(f.signed(other, otherKey, nil), 401, algorithm)
				}
			}
			f.reads(f.signed("HS256", x509.MarshalPKCS1PublicKey(&rsaKey.PublicKey), nil), 401)
			good, raised := strings.Split(f.signed(algorithm, key, nil), "."), strings.Split(f.signed(algorithm, key, claimSet{"roles": "admin"}), ".")
			f.reads(base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`))+"."+good[1]+".", 401)
			f.reads(good[0]+"."+raised[1]+"."+good[2], 401, "signature")

			ending := f.signed(algorithm, key, claimSet{"exp": in(-58)})
			f.reads(ending, 200)
			clock.pass(3 * time.Second)
			f.reads(ending, 401, "expired") // though its result was remembered
		})
	}
}

func TestKeysFollowTheProvider(t *testing.T) {
	t.Parallel()
	var provider issuer
	var clock testClock
	first, second := jose.JSONWebKey{Key: newKey(), KeyID: "1"}, jose.JSONWebKey{Key: newKey(), KeyID: "2"}
	f := start(t, provider.signing("ES256"), clock.use)
	old := f.signed("ES256", first, nil)
	f.reads(old, 503, "unavailable")
	provider.publish(first)
	f.reads(old, 200)
	provider.publish(first, second)
	f.reads(f.signed("ES256", second, nil), 200)

	before := provider.fetches.Load()
	var callers sync.WaitGroup
	for range 30 {
		forged := f.signed("ES256", jose.JSONWebKey{Key: newKey(), KeyID: rand.Text()}, nil)
		callers.Go(func() { f.reads(forged, 401) })
	}
	if callers.Wait(); provider.fetches.Load()-before > 10 {
		t.Errorf("30 made-up tokens made %d fetches", provider.fetches.Load()-before)
	}

	// A withdrawn key ends with the refresh that a later request starts.
	provider.publish(second)
	clock.pass(f.config.OIDC.KeysRefresh + time.Second)
	for deadline := time.Now().Add(time.Minute); f.as(old, "", "GET", "/api/v1/labels", "").status != 401; {
		if time.Now().After(deadline) {
			t.Fatal("the withdrawn key is still good")
		}
	}
	provider.keys.Store(nil)
	f.server.credentials.oidc.Fetch(t.Context())
	f.reads(f.signed("ES256", second, claimSet{"sub": "during the outage"}), 200)
}

func TestClaimsGiveOnlyWhatTheyAreMappedTo(t *testing.T) {
	f := start(t, withSharedKey, func(f *fixture) {
		c := &f.config.OIDC
		c.RolesClaim, c.TenantsClaim = "realm.groups", "https://example.com/teams"
		c.Map = map[string]Binding{"staff": {Roles: []string{"reader"}}, "ci": {Roles: []string{"writer"}, Tenants: []string{"builds"}}}
	})
	token := f.signed("HS256", []byte(sharedKey), claimSet{
		"realm": claimSet{"groups": []any{"staff", "ci", "admin", 7}}, "https://example.com/teams": []string{"acme", "*"},
	})
	for tenant, want := range map[string][2]int{"acme": {200, 403}, "builds": {403, 204}, "default": {403, 403}} {
		f.as(token, tenant, "GET", "/api/v1/labels", "").is(want[0])
		f.as(token, tenant, "POST", "/write", "m value=1").is(want[1])
	}
	f.as(token, "", "GET", "/metrics", "").is(403, "oidc:ada")
}
