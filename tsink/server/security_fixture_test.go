package server

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"encoding/pem"
	"log/slog"
	"maps"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

const (
	adminToken  = "the-admin-token-of-the-tests"
	publicToken = "the-public-token-of-the-tests"
	sharedKey   = "a-signing-key-of-thirty-two-bytes-or-more"
)

func got[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// testClock stands still until it is moved.
type testClock struct{ unix atomic.Int64 }

func (c *testClock) now() time.Time       { return time.Unix(0, c.unix.Load()) }
func (c *testClock) pass(d time.Duration) { c.unix.Add(int64(d)) }

func (c *testClock) use(f *fixture) {
	c.unix.Store(time.Now().Truncate(time.Second).UnixNano())
	f.config.clock = c.now
}

// testLog is all that a server logs.
type testLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *testLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *testLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *testLog) use(f *fixture) {
	f.config.Logger = slog.New(slog.NewTextHandler(l, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

// file writes a file, which is a new one if name is empty.
func (f *fixture) file(name, content string) string {
	if name == "" {
		name = filepath.Join(f.TempDir(), "secret")
	}
	f.must(os.WriteFile(name, []byte(content), 0o600))
	return name
}

func withTokens(f *fixture) {
	f.config.Auth.AdminTokenFile, f.config.Auth.TokenFile = f.file("", adminToken), f.file("", "# agents\n"+publicToken+"\n")
}

func withSharedKey(f *fixture) {
	c := &f.config.OIDC
	c.Issuer, c.Audience, c.Algorithm, c.SecretFile = "tests", "tsink", "HS256", f.file("", sharedKey)
}

// as sends a request with a token and for a tenant, either of which may be empty.
func (f *fixture) as(token, tenant, method, path, body string) answer {
	f.Helper()
	var headers []string
	if token != "" {
		headers = append(headers, "Authorization", "Bearer "+token)
	}
	if tenant != "" {
		headers = append(headers, "X-Tsink-Tenant", tenant)
	}
	return f.do(method, path, strings.NewReader(body), headers...)
}

func (f *fixture) admin(method, path string) answer {
	f.Helper()
	return f.as(adminToken, "", method, path, "")
}

// reads checks the status of a read of the default tenant.
func (f *fixture) reads(token string, status int, parts ...string) {
	f.Helper()
	f.as(token, "", "GET", "/api/v1/labels", "").is(status, parts...)
}

func (a answer) token() string {
	a.Helper()
	var made struct{ Data struct{ Token string } }
	if err := json.Unmarshal([]byte(a.is(200).body), &made); err != nil {
		a.Fatal(err)
	}
	return made.Data.Token
}

func (f *fixture) account(name, params string) string {
	f.Helper()
	return f.admin("POST", "/api/v1/system/accounts/"+name+"?"+params).token()
}

type claimSet = map[string]any

// signed returns a JWT of a reader of the default tenant. A change to nil drops a claim.
func (f *fixture) signed(algorithm string, key any, changes claimSet) string {
	claims := claimSet{
		"iss": f.config.OIDC.Issuer, "aud": "tsink", "sub": "ada", "exp": f.server.config.clock().Add(time.Hour).Unix(),
		"roles": []string{"reader"}, "tenants": "default",
	}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, v any) bool { return v == nil })
	signer := got(jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(algorithm), Key: key}, nil))
	return got(jwt.Signed(signer).Claims(claims).Serialize())
}

func newKey() *ecdsa.PrivateKey { return got(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

// certify returns a certificate for a day. Without a parent it is an authority's.
func certify(name string, parent *tls.Certificate) *tls.Certificate {
	key := newKey()
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
		IsCA: parent == nil, BasicConstraintsValid: true,
	}
	if parent == nil {
		parent = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der := got(x509.CreateCertificate(rand.Reader, template, parent.Leaf, key.Public(), parent.PrivateKey))
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: got(x509.ParseCertificate(der))}
}

func certPEM(c *tls.Certificate) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Leaf.Raw}))
}

func (f *fixture) serveWith(c *tls.Certificate) {
	key := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: got(x509.MarshalPKCS8PrivateKey(c.PrivateKey))})
	f.config.TLS.CertFile, f.config.TLS.KeyFile = f.file(f.config.TLS.CertFile, certPEM(c)), f.file(f.config.TLS.KeyFile, string(key))
}
