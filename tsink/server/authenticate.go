package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink/server/internal/access"
	"github.com/tsink/tsink-go/tsink/server/internal/accounts"
	"github.com/tsink/tsink-go/tsink/server/internal/oidc"
	"github.com/tsink/tsink-go/tsink/server/internal/secret"
	"github.com/tsink/tsink-go/tsink/server/internal/tenant"
)

// credentials are all the ways in which a caller can say who it is.
type credentials struct {
	configured bool // there is some source beside the accounts
	roles      access.Roles
	secrets    []secret.Reloader

	anyone       *access.Principal // the caller, while authentication is off
	tokens       []staticTokens
	accounts     *accounts.Registry
	oidc         *oidc.Verifier[*access.Principal] // may be nil
	tls          *secret.TLS                       // may be nil
	certificates map[string]Binding
}

type staticTokens struct {
	*secret.Tokens
	holder *access.Principal
}

// on reports whether callers need credentials. Once it is true it stays so.
func (k *credentials) on() bool { return k.configured || k.accounts.InUse() }

var everything = access.Binding{Roles: []string{"admin"}}

func (s *Server) loadCredentials(ctx context.Context) (err error) {
	k, auth := &s.credentials, s.config.Auth
	if k.roles, err = access.NewRoles(auth.Roles); err != nil {
		return fmt.Errorf("auth-roles: %w", err)
	}
	k.anyone = k.roles.Principal("anonymous", everything)
	err = errors.Join(
		k.addTokens("token:admin", secret.Source{Name: "auth-admin-token", File: auth.AdminTokenFile, Command: auth.AdminTokenCommand}, everything),
		k.addTokens("token:public", secret.Source{Name: "auth-token", File: auth.TokenFile, Command: auth.TokenCommand},
			access.Binding{Roles: auth.TokenRoles, Tenants: auth.TokenTenants}),
		s.loadTLS(),
		s.loadOIDC())
	if err != nil {
		return err
	}
	k.configured = auth.Required || k.tokens != nil || k.oidc != nil || s.config.TLS.ClientCAFile != ""
	if k.accounts, err = accounts.Open(ctx, s.config.State, s.config.clock); err != nil {
		return err
	}
	return secret.Reload(ctx, s.config.clock, 0, k.secrets...)
}

func (k *credentials) addTokens(name string, source secret.Source, b access.Binding) error {
	if !source.IsSet() {
		return nil
	}
	if err := k.roles.Check(b); err != nil {
		return fmt.Errorf("%s: %w", source.Name, err)
	}
	tokens := &secret.Tokens{Source: source}
	k.tokens, k.secrets = append(k.tokens, staticTokens{tokens, k.roles.Principal(name, b)}), append(k.secrets, tokens)
	return nil
}

func (k *credentials) checkAll(option string, bindings map[string]Binding) error {
	for name, b := range bindings {
		if err := k.roles.Check(access.Binding(b)); err != nil {
			return fmt.Errorf("%s: %s: %w", option, name, err)
		}
	}
	return nil
}

func (s *Server) loadTLS() error {
	k, c := &s.credentials, s.config.TLS
	switch k.certificates = s.config.Auth.Certificates; {
	case c.ClientCAFile == "" && (c.ClientOptional || len(k.certificates) > 0):
		return errors.New("client certificates need tls-client-ca-file")
	case c == TLSConfig{}:
		return nil
	case c.CertFile == "" || c.KeyFile == "":
		return errors.New("TLS needs tls-cert-file and tls-key-file")
	}
	k.tls = &secret.TLS{CertFile: c.CertFile, KeyFile: c.KeyFile, ClientCAFile: c.ClientCAFile, ClientOptional: c.ClientOptional, Now: s.config.clock}
	k.secrets = append(k.secrets, k.tls)
	return k.checkAll("auth-certificates", k.certificates)
}

func (s *Server) loadOIDC() (err error) {
	k, c := &s.credentials, s.config.OIDC
	keys := &secret.Keys{Source: secret.Source{Name: "oidc-secret", File: c.SecretFile, Command: c.SecretCommand}}
	if c.Issuer == "" {
		if c.Audience != "" || c.KeysURL != "" || keys.Source.IsSet() || len(c.Map) > 0 {
			return errors.New("OIDC needs oidc-issuer")
		}
		return nil
	}
	if err := cmp.Or(k.checkAll("oidc-map", c.Map), k.roles.Check(access.Binding{Tenants: c.Tenants})); err != nil {
		return err
	}
	// Fetches are minutes apart, so a connection that is kept would only be left behind.
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true, TLSClientConfig: &tls.Config{MinVersion: tls.VersionTLS12}}
	if c.CAFile != "" {
		if transport.TLSClientConfig.RootCAs, err = secret.Pool(c.CAFile); err != nil {
			return fmt.Errorf("oidc-ca-file: %w", err)
		}
	}
	if keys.Source.IsSet() {
		k.secrets = append(k.secrets, keys)
	}
	k.oidc, err = oidc.New(oidc.Options{
		Issuer: c.Issuer, Audience: c.Audience, Algorithm: c.Algorithm, Secrets: keys, KeysURL: c.KeysURL, Refresh: c.KeysRefresh,
		Client: &http.Client{Transport: transport}, Now: s.config.clock,
		OnFetchError: func(err error) { s.log.Warn("cannot fetch the identity provider's keys", "err", err) },
	}, func(claims oidc.Claims) *access.Principal { return k.ofClaims(claims, c) })
	if err != nil {
		return fmt.Errorf("oidc: %w", err)
	}
	return nil
}

// ofClaims maps claims to rights. Only the configuration can give every tenant.
func (k *credentials) ofClaims(claims oidc.Claims, c OIDCConfig) *access.Principal {
	own := slices.DeleteFunc(claims.Strings(c.TenantsClaim), func(name string) bool { return tenant.CheckName(name) != nil })
	own = append(own, c.Tenants...)
	var bindings []access.Binding
	for _, value := range claims.Strings(c.RolesClaim) {
		b := c.Map[value]
		if len(c.Map) == 0 {
			b.Roles = []string{value}
		}
		if len(b.Tenants) == 0 {
			b.Tenants = own
		}
		bindings = append(bindings, access.Binding(b))
	}
	subject, _ := claims["sub"].(string)
	return k.roles.Principal(fmt.Sprintf("oidc:%.200s", subject), bindings...)
}

// tokenOf finds a token wherever real clients put it. The user name of basic
// authentication is theirs to choose.
func tokenOf(c *call) (token string, given bool) {
	header := c.r.Header.Get("Authorization")
	scheme, token, _ := strings.Cut(header, " ")
	switch {
	case strings.EqualFold(scheme, "Bearer"):
		return strings.TrimSpace(token), true
	case strings.EqualFold(scheme, "Token"):
		// InfluxDB 1.8 takes "user:password" here, and its clients send that.
		if _, password, ok := strings.Cut(token, ":"); ok && c.route.dialect == asInflux && !c.isStatic(token) {
			return password, true
		}
		return strings.TrimSpace(token), true
	case header != "":
		user, password, _ := c.r.BasicAuth()
		return cmp.Or(password, user), true
	case c.route.dialect == asInflux:
		token = c.r.URL.Query().Get("p")
	}
	return token, token != ""
}

func (c *call) isStatic(token string) bool { return c.server.ofStatic(token) != nil }

func (s *Server) ofStatic(token string) *access.Principal {
	now := s.config.clock()
	for _, t := range s.credentials.tokens {
		if t.Accepts(token, now) {
			return t.holder
		}
	}
	return nil
}

// authenticate returns the caller. A token speaks before a certificate.
func (s *Server) authenticate(c *call) (*access.Principal, error) {
	k := &s.credentials
	if !k.on() {
		return k.anyone, nil
	}
	var leaf *x509.Certificate
	if state := c.r.TLS; k.tls != nil && state != nil && len(state.VerifiedChains) > 0 {
		if leaf = state.VerifiedChains[0][0]; !k.tls.Trusts(state, s.config.clock()) {
			c.w.Header().Set("Connection", "close")
			return nil, errors.New("the client's certificate is no longer trusted")
		}
	}
	token, given := tokenOf(c)
	switch {
	case !given && leaf != nil:
		return k.ofCertificate(leaf)
	case !given:
		return nil, errors.New("no credentials; send a token as Authorization: Bearer")
	}
	if p := s.ofStatic(token); p != nil {
		return p, nil
	}
	if k.oidc != nil && !strings.HasPrefix(token, accounts.Prefix) {
		return k.oidc.Verify(c.context(), token)
	}
	account, err := k.accounts.Verify(token)
	if err != nil {
		return nil, err
	}
	return k.ofAccount(account), nil
}

func (k *credentials) ofAccount(a *accounts.Account) *access.Principal {
	return k.roles.Principal("account:"+a.Name, access.Binding{Roles: a.Roles, Tenants: a.Tenants})
}

// ofCertificate takes the first of a certificate's names that has rights.
func (k *credentials) ofCertificate(leaf *x509.Certificate) (*access.Principal, error) {
	var names []string
	for _, uri := range leaf.URIs {
		names = append(names, uri.String())
	}
	for _, name := range slices.Concat(names, leaf.DNSNames, leaf.EmailAddresses, []string{leaf.Subject.CommonName, access.Any}) {
		if b, ok := k.certificates[name]; ok {
			if name == access.Any {
				name = cmp.Or(leaf.Subject.CommonName, leaf.SerialNumber.String())
			}
			if len(b.Tenants) == 0 {
				b.Tenants = []string{tenant.Default}
			}
			return k.roles.Principal("certificate:"+name, access.Binding(b)), nil
		}
	}
	return nil, errors.New("no token, and the client's certificate is not in auth-certificates")
}
