package server

import (
	"log/slog"
	"time"

	"github.com/tsink/tsink-go/tsink/events/tenants"
	"github.com/tsink/tsink-go/tsink/server/secret"
	"github.com/tsink/tsink-go/tsink/server/settings"
	"github.com/tsink/tsink-go/tsink/server/state"
)

// Config configures a Server; start from DefaultConfig. Package settings makes a flag,
// a variable and a YAML key of each tagged field.
type Config struct {
	Listen string `key:"listen" default:"127.0.0.1:9201" help:"address of the HTTP server"`

	AllowUnauthenticated bool     `key:"allow-unauthenticated" help:"listen beyond loopback where nothing asks for credentials"`
	AllowedHosts         []string `key:"allowed-hosts" help:"name, or *.domain, by which clients may call the server (repeatable)"`
	TrustedOrigins       []string `key:"trusted-origins" help:"origin, as https://host, whose pages may send changes (repeatable)"`

	TLS  TLSConfig  `key:"tls"`
	Auth AuthConfig `key:"auth"`
	OIDC OIDCConfig `key:"oidc"`

	Tenant         TenantLimits                 `key:"tenant"`
	Tenants        map[string]map[string]string `key:"tenants" help:"limits of single tenants, as {acme: {ingest-rate: 5000, retention: 7d}}"`
	ExpiryInterval time.Duration                `key:"tenant-expiry-interval" default:"30m" check:"positive" help:"how often points past a tenant's retention are deleted"`
	StateRefresh   time.Duration                `key:"state-refresh" default:"2s" check:"positive" help:"how often to look for others' changes to accounts and tenants"`

	EventRetention time.Duration `key:"event-retention" help:"drop events older than this, unless their tenant has a retention (default: keep all)"`

	EnableAdminAPI bool   `key:"enable-admin-api" help:"serve snapshot, delete, compact, verify and rollups under /api/v1/admin/"`
	SnapshotDir    string `key:"snapshot-dir" help:"the only folder in which the admin API makes snapshots"`

	SelfMetrics         bool          `key:"self-metrics" default:"true" help:"store the server's own metrics"`
	SelfMetricsInterval time.Duration `key:"self-metrics-interval" default:"10s" check:"positive" help:"how often to store them"`
	SelfMetricsTenant   string        `key:"self-metrics-tenant" default:"default" help:"the tenant that gets them"`
	KeepNames           bool          `key:"keep-names" help:"keep dots and other characters in OTLP, StatsD and Graphite names"`

	Query    QueryConfig    `key:"query"`
	StatsD   StatsDConfig   `key:"statsd"`
	Graphite GraphiteConfig `key:"graphite"`
	Max      Limits         `key:"max"`

	QueueTimeout    time.Duration `key:"queue-timeout" default:"5s" help:"how long a request waits for its turn before it gets 503"`
	HeaderTimeout   time.Duration `key:"header-timeout" default:"10s" check:"positive" help:"time to send a request's headers"`
	BodyTimeout     time.Duration `key:"body-timeout" default:"1m" check:"positive" help:"time to send a request's body, and to take each part of an answer"`
	IdleTimeout     time.Duration `key:"idle-timeout" default:"30s" check:"positive" help:"how long an unused HTTP connection stays open"`
	ShutdownTimeout time.Duration `key:"shutdown-timeout" default:"8s" check:"positive" help:"how long requests may go on after the signal to stop"`

	// Logger gets failures that no client is told of. Nil is silent.
	Logger *slog.Logger
	// Version is that of the program, for the status routes.
	Version string
	// State keeps service accounts and tenants' settings. Nil keeps them in memory.
	State state.Store
	// Events holds the tenants' event stores, and is the caller's to close. With nil, as in
	// a cluster, the routes for events refuse.
	Events *tenants.Set
	// Secrets are the caller's own. New reads them, and they rotate with the server's.
	Secrets []secret.Reloader

	clock func() time.Time // of credentials and quotas
}

// QueryConfig bounds and tunes reads.
type QueryConfig struct {
	Timeout    time.Duration `key:"timeout" default:"2m" check:"positive" help:"longest a query or listing may run"`
	MaxSamples int           `key:"max-samples" default:"50000000" check:"positive" help:"most samples a query may hold"`
	Lookback   time.Duration `key:"lookback" default:"5m" check:"positive" help:"how far back PromQL looks for a series' latest sample"`
}

// StatsDConfig configures the StatsD listener.
type StatsDConfig struct {
	Listen        string        `key:"listen" help:"UDP address for StatsD (default: off)"`
	Tenant        string        `key:"tenant" default:"default" help:"the tenant that gets StatsD"`
	FlushInterval time.Duration `key:"flush-interval" default:"10s" check:"positive" help:"period over which StatsD is aggregated"`
	Expiry        time.Duration `key:"expiry" default:"1h" help:"forget a StatsD metric that was silent this long; 0 never does"`
	MaxSeries     int           `key:"max-series" default:"100000" check:"positive" help:"most StatsD metrics to aggregate at once"`
}

// GraphiteConfig configures the Graphite listener.
type GraphiteConfig struct {
	Listen      string        `key:"listen" help:"TCP address for Graphite plaintext (default: off)"`
	Tenant      string        `key:"tenant" default:"default" help:"the tenant that gets Graphite"`
	IdleTimeout time.Duration `key:"idle-timeout" default:"10m" check:"positive" help:"how long a silent Graphite connection stays open"`
}

// Limits bound what clients can make the server hold.
type Limits struct {
	BodySize    settings.Size `key:"body-size" default:"64MiB" check:"positive" help:"largest request body, as sent"`
	DecodedSize settings.Size `key:"decoded-size" default:"64MiB" check:"positive" help:"largest request body, decompressed"`
	Connections int           `key:"connections" default:"1024" check:"positive" help:"most open connections of each listener"`
	Reads       int           `key:"reads" default:"20" check:"positive" help:"most queries and listings at once"`
	Writes      int           `key:"writes" default:"64" check:"positive" help:"most write requests at once"`
	Tenants     int           `key:"tenants" default:"1000" check:"positive" help:"most tenants, beside those that have settings"`
	Exemplars   int           `key:"exemplars" default:"100000" help:"exemplars to keep, the newest; 0 keeps none"`
	Metadata    int           `key:"metadata" default:"100000" help:"metric families whose metadata is kept; 0 keeps none"`
}

// DefaultConfig returns the configuration of a server on loopback.
func DefaultConfig() Config {
	var c Config
	settings.Defaults(&c)
	return c
}
