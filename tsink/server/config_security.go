package server

import "time"

// TLSConfig turns HTTPS on.
type TLSConfig struct {
	CertFile       string `key:"cert-file" help:"PEM certificate chain; turns HTTPS on"`
	KeyFile        string `key:"key-file" help:"its PEM key"`
	ClientCAFile   string `key:"client-ca-file" help:"PEM authorities; every client must have a certificate of one"`
	ClientOptional bool   `key:"client-optional" help:"also take clients that have no certificate"`
}

// Binding gives roles on tenants, of which "*" is all.
type Binding struct{ Roles, Tenants []string }

// AuthConfig says who may do what. Any source of credentials turns authentication on.
type AuthConfig struct {
	Required          bool     `key:"required" help:"ask for credentials even if none are configured"`
	TokenFile         string   `key:"token-file" help:"file of public tokens, one a line"`
	TokenCommand      []string `key:"token-command" help:"program that prints them, then each argument (repeatable)"`
	TokenRoles        []string `key:"token-roles" help:"roles of a public token (repeatable)"`
	TokenTenants      []string `key:"token-tenants" help:"its tenants, or * (repeatable)"`
	AdminTokenFile    string   `key:"admin-token-file" help:"file of admin tokens, which may do everything"`
	AdminTokenCommand []string `key:"admin-token-command" help:"program that prints them, then each argument (repeatable)"`

	Roles        map[string][]string `key:"roles" help:"more roles, as {auditor: ['read:system', 'read:tenant/acme']}"`
	Certificates map[string]Binding  `key:"certificates" help:"rights of client certificates by name, as {agent: {roles: [writer], tenants: [acme]}}"`

	Overlap        time.Duration `key:"overlap" help:"how long a secret stays valid once it is replaced"`
	ReloadInterval time.Duration `key:"reload-interval" help:"also read tokens and certificates again this often (default: only on SIGHUP or request)"`

	DeliveryDir     string   `key:"delivery-dir" help:"folder that gets NAME.token when an account rotates on its schedule"`
	DeliveryCommand []string `key:"delivery-command" help:"program that gets the account's name as its last argument and the token as input (repeatable)"`
}

// OIDCConfig takes the tokens of an identity provider.
type OIDCConfig struct {
	Issuer        string        `key:"issuer" help:"URL of the identity provider; turns OIDC on"`
	Audience      string        `key:"audience" help:"audience that a token must have"`
	Algorithm     string        `key:"algorithm" help:"the only signature taken: RS256, ES256 or HS256"`
	SecretFile    string        `key:"secret-file" help:"file of HS256 keys, one a line"`
	SecretCommand []string      `key:"secret-command" help:"program that prints them, then each argument (repeatable)"`
	KeysURL       string        `key:"keys-url" help:"URL of the provider's keys (default: by discovery)"`
	KeysRefresh   time.Duration `key:"keys-refresh" check:"positive" help:"age at which they are fetched again"`
	CAFile        string        `key:"ca-file" help:"PEM authorities of the provider's certificate (default: the system's)"`

	RolesClaim   string             `key:"roles-claim" help:"claim with the caller's roles or groups; dots reach into objects"`
	TenantsClaim string             `key:"tenants-claim" help:"claim with the caller's tenants"`
	Tenants      []string           `key:"tenants" help:"tenants of every caller, beside those (repeatable)"`
	Map          map[string]Binding `key:"map" help:"rights by value of the roles claim, as {sre: {roles: [owner]}} (default: the values are roles)"`
}
