package server

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink/server/internal/state"
)

// over returns a client of the fixture's server that trusts root and shows own, if any.
func (f *fixture) over(root, own *tls.Certificate) *fixture {
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	if config.RootCAs.AddCert(root.Leaf); own != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return own, nil }
	}
	c := *f
	c.url, c.client = f.server.URL(), &http.Client{Transport: &http.Transport{TLSClientConfig: config}}
	f.Cleanup(c.client.CloseIdleConnections)
	return &c
}

func TestTokensAndCertificatesRotateUnderLoadWithNoFailedRequest(t *testing.T) {
	t.Parallel()
	const rounds = 5
	root := certify("root", nil)
	type generation struct {
		tokens [3]string // static, of an account, and signed
		own    *tls.Certificate
	}
	var clock testClock
	var current atomic.Pointer[generation]
	clients := certify("clients 0", nil)
	f := start(t, withTokens, withSharedKey, clock.use, func(f *fixture) {
		f.serveWith(certify("server 0", root))
		f.config.TLS.ClientCAFile = f.file("", certPEM(clients))
	})
	writer := claimSet{"roles": "editor"}
	first := &generation{own: certify("agent", clients)}
	operator := f.over(root, first.own)
	first.tokens = [...]string{publicToken, operator.account("agent", "role=editor"), f.signed("HS256", []byte(sharedKey), writer)}
	current.Store(first)

	var load sync.WaitGroup
	var done atomic.Bool
	progress, names := make([]chan struct{}, 6), new(sync.Map)
	for i := range progress {
		progress[i] = make(chan struct{})
		keepAlive := i < 3
		transport := f.over(root, nil).client.Transport.(*http.Transport)
		transport.DisableKeepAlives = !keepAlive
		transport.TLSClientConfig.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return current.Load().own, nil }
		load.Go(func() {
			defer close(progress[i])
			handshakes := 0
			ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{TLSHandshakeStart: func() { handshakes++ }})
			for n := 0; !done.Load(); n++ {
				r := got(http.NewRequestWithContext(ctx, "POST", f.server.URL()+"/write", strings.NewReader(fmt.Sprint("m value=1 ", n))))
				r.Header.Set("Authorization", "Bearer "+current.Load().tokens[i%3])
				response, err := transport.RoundTrip(r)
				if err != nil || response.StatusCode != 204 {
					t.Errorf("client %d: %v %v", i, response, err)
					return
				}
				response.Body.Close()
				names.Store(response.TLS.PeerCertificates[0].Subject.CommonName, true)
				select {
				case progress[i] <- struct{}{}:
				default:
				}
			}
			if keepAlive && handshakes != 1 {
				t.Errorf("client %d had to connect %d times", i, handshakes)
			}
		})
	}
	everyoneWrites := func() {
		var waits sync.WaitGroup
		for _, p := range progress {
			waits.Go(func() { _, _ = <-p, <-p })
		}
		waits.Wait()
	}
	for round := 1; round <= rounds; round++ {
		everyoneWrites()
		token, key := fmt.Sprint(publicToken, round), fmt.Sprint(sharedKey, round)
		clients = certify(fmt.Sprint("clients ", round), nil)
		f.file(f.config.Auth.TokenFile, token)
		f.file(f.config.OIDC.SecretFile, key)
		f.file(f.config.TLS.ClientCAFile, certPEM(clients))
		f.serveWith(certify(fmt.Sprint("server ", round), root))
		operator.admin("POST", "/api/v1/system/reload").is(204)
		account := operator.admin("POST", "/api/v1/system/accounts/agent/rotate").token()
		everyoneWrites() // with the old credentials
		current.Store(&generation{[...]string{token, account, f.signed("HS256", []byte(key), writer)}, certify("agent", clients)})
	}
	everyoneWrites()
	done.Store(true)
	load.Wait()
	for round := range rounds + 1 {
		if _, ok := names.Load(fmt.Sprint("server ", round)); !ok {
			t.Errorf("no client saw certificate %d", round)
		}
	}

	latest := f.over(root, current.Load().own)
	clock.pass(299 * time.Second)
	for _, token := range first.tokens {
		operator.reads(token, 200)
	}
	clock.pass(time.Second)
	for i, token := range first.tokens {
		latest.reads(token, 401)
		latest.reads(current.Load().tokens[i], 200)
	}
	operator.reads(adminToken, 401, "no longer trusted") // on the connection that it had
	if _, err := operator.client.Get(operator.url + "/healthz"); err == nil {
		t.Error("a certificate of the old authority still connects")
	}
}

func TestOneBadFileLeavesEveryOldSecretInForce(t *testing.T) {
	root := certify("root", nil)
	f := start(t, withTokens, func(f *fixture) {
		f.serveWith(certify("old", root))
		f.config.Auth.Overlap = 0
	})
	f.file(f.config.Auth.TokenFile, publicToken+"-new")
	f.file(f.config.TLS.CertFile, certPEM(certify("without its key", root)))
	if err := f.server.Reload(t.Context()); err == nil || !strings.Contains(err.Error(), "does not match") {
		t.Fatalf("the reload gives %v", err)
	}
	client := f.over(root, nil)
	client.reads(publicToken, 200)
	client.reads(publicToken+"-new", 401)
	client.admin("GET", "/metrics").is(200, "tsink_secrets_reload_successful 0", "tsink_tls_expiry_timestamp_seconds")

	f.serveWith(certify("new", root))
	f.must(f.server.Reload(t.Context()))
	client.reads(publicToken, 401)
	client.reads(publicToken+"-new", 200)
}

func TestAClientCertificateHasTheRightsOfItsName(t *testing.T) {
	root := certify("root", nil)
	f := start(t, withTokens, func(f *fixture) {
		f.serveWith(certify("server", root))
		f.config.TLS.ClientCAFile, f.config.TLS.ClientOptional = f.file("", certPEM(root)), true
		f.config.Auth.Certificates = map[string]Binding{"agent": {Roles: []string{"writer"}, Tenants: []string{"acme"}}}
	})
	agent := f.over(root, certify("agent", root))
	agent.as("", "acme", "POST", "/write", "m value=1").is(204)
	agent.reads("", 403, "certificate:agent")
	agent.reads(publicToken, 200)
	f.over(root, certify("stranger", root)).reads("", 401, "auth-certificates")
	f.over(root, nil).reads("", 401)
	f.over(root, nil).reads(publicToken, 200)
	if _, err := f.over(root, certify("agent", certify("root", nil))).client.Get(agent.url + "/healthz"); err == nil {
		t.Error("a certificate of another authority connects")
	}
}

func TestAnAccountLivesAndEndsOnEveryServerThatSharesTheState(t *testing.T) {
	shared := state.Memory()
	share := func(f *fixture) { f.config.State, f.config.StateRefresh = shared, time.Millisecond }
	f, other := start(t, withTokens, share), start(t, share)
	follows := func(token string, status int) {
		t.Helper()
		f.reads(token, status)
		for deadline := time.Now().Add(time.Minute); other.as(token, "", "GET", "/api/v1/labels", "").status != status; {
			if time.Now().After(deadline) {
				t.Fatalf("the other server never answers %d", status)
			}
		}
	}
	other.reads("", 200)
	token := f.account("grafana", "role=reader")
	follows("", 401)
	follows(token, 200)
	f.admin("POST", "/api/v1/system/accounts/grafana?role=reader").is(409)
	f.admin("POST", "/api/v1/system/accounts/grafana/disable").is(204)
	follows(token, 401)
	f.admin("GET", "/api/v1/system/accounts").is(200, `"name":"grafana"`, `"disabled":true`)
	f.admin("POST", "/api/v1/system/accounts/grafana/enable").is(204)
	follows(token, 200)
	next := f.admin("POST", "/api/v1/system/accounts/grafana/rotate?overlap=0").token()
	follows(token, 401)
	follows(next, 200)
	f.admin("DELETE", "/api/v1/system/accounts/grafana").is(204)
	follows(next, 401)
	follows("", 401)
	f.admin("POST", "/api/v1/system/accounts/grafana/rotate").is(404)
	for _, bad := range []string{"a", "a?role=root", "A?role=reader", "a?role=reader&tenant=a/b", "a?role=reader&rotate_every=1h", "a?role=reader&expires=1e15"} {
		f.admin("POST", "/api/v1/system/accounts/"+bad).is(400)
	}
}

func TestNoOneGainsRightsThroughAnAccount(t *testing.T) {
	f := start(t, withTokens, func(f *fixture) {
		f.config.Auth.Roles = map[string][]string{"clerk": {"write:system", "read:tenant/acme"}}
	})
	clerk := f.account("clerk", "role=clerk")
	f.account("root", "role=admin")
	for path, status := range map[string]int{
		"accounts/a?role=reader&tenant=acme": 200, "accounts/b?role=reader&tenant=*": 403, "accounts/c?role=admin": 403,
		"accounts/root/rotate": 403, "accounts/root/disable": 403, "tenants/acme?retention=1s": 403, "tenants/acme?max-queries=1": 204,
	} {
		f.as(clerk, "", "POST", "/api/v1/system/"+path, "").is(status)
	}
}

func TestAScheduledTokenIsDeliveredBeforeTheOldOneEnds(t *testing.T) {
	var clock testClock
	dir := filepath.Join(t.TempDir(), "tokens")
	f := start(t, withTokens, clock.use, func(f *fixture) { f.config.Auth.DeliveryDir, f.config.StateRefresh = dir, time.Hour })
	old := f.account("agent", "role=reader&rotate_every=1d")
	f.must(f.server.rotateDue(t.Context()))
	clock.pass(24 * time.Hour)
	for range 12 {
		if f.server.rotateDue(t.Context()) == nil {
			t.Fatal("a token went to a folder that is not there")
		}
		clock.pass(time.Hour)
		f.reads(old, 200)
	}
	f.must(os.Mkdir(dir, 0o700))
	f.must(f.server.rotateDue(t.Context()))
	file := got(os.Open(filepath.Join(dir, "agent.token")))
	defer file.Close()
	if mode := got(file.Stat()).Mode(); mode != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("the token's file has mode %v", mode)
	}
	f.reads(old, 200)
	clock.pass(f.config.Auth.Overlap)
	f.reads(old, 401)
	f.reads(strings.TrimSpace(string(got(io.ReadAll(file)))), 200)
}

func TestADeliveryCommandGetsTheNameAndTheToken(t *testing.T) {
	shell, err := exec.LookPath("sh")
	if err != nil {
		t.Skip("there is no sh to stand in for a vault's client")
	}
	var clock testClock
	dir := t.TempDir()
	f := start(t, withTokens, clock.use, func(f *fixture) {
		f.config.Auth.DeliveryCommand, f.config.StateRefresh = []string{shell, "-c", `cat > "$0/$1"`, dir}, time.Hour
	})
	old := f.account("agent", "role=reader&rotate_every=1h")
	clock.pass(time.Hour)
	f.must(f.server.rotateDue(t.Context()))
	clock.pass(f.config.Auth.Overlap)
	f.reads(old, 401)
	f.reads(strings.TrimSpace(string(got(os.ReadFile(filepath.Join(dir, "agent"))))), 200)
}
