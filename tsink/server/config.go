package server

import (
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/events"
	"github.com/tsink/tsink-go/tsink/server/internal/tenant"
)

// Config configures a Server. Start from DefaultConfig, as later releases may add fields.
// A field's tags give its meaning, and the key by which errors and tsink serve know it.
type Config struct {
	Listen string `key:"listen" help:"address of the HTTP server"`

	AllowUnauthenticated bool     `key:"allow-unauthenticated" help:"listen beyond loopback where nothing asks for credentials"`
	AllowedHosts         []string `key:"allowed-hosts" help:"name, or *.domain, by which clients may call the server (repeatable)"`
	TrustedOrigins       []string `key:"trusted-origins" help:"origin, as https://host, whose pages may send changes (repeatable)"`

	TLS  TLSConfig  `key:"tls"`
	Auth AuthConfig `key:"auth"`
	OIDC OIDCConfig `key:"oidc"`

	Tenant               TenantLimits                 `key:"tenant"`
	Tenants              map[string]map[string]string `key:"tenants" help:"limits of single tenants, as {acme: {ingest-rate: 5000, retention: 7d}}"`
	TenantExpiryInterval time.Duration                `key:"tenant-expiry-interval" check:"positive" help:"how often to delete exemplars and events past a tenant's retention, and in a cluster points"`
	StateRefresh         time.Duration                `key:"state-refresh" check:"positive" help:"how often to look for others' changes to accounts and tenants"`

	EventRetention time.Duration `key:"event-retention" help:"drop events older than this, unless their tenant has a retention (default: keep all)"`

	EnableAdminAPI bool   `key:"enable-admin-api" help:"serve snapshot, delete, compact, verify and rollups under /api/v1/admin/"`
	SnapshotDir    string `key:"snapshot-dir" help:"the only folder in which the admin API makes snapshots"`

	SelfMetrics         bool          `key:"self-metrics" help:"store the server's own metrics"`
	SelfMetricsInterval time.Duration `key:"self-metrics-interval" check:"positive" help:"how often to store them"`
	SelfMetricsTenant   string        `key:"self-metrics-tenant" help:"the tenant that gets them"`
	KeepNames           bool          `key:"keep-names" help:"keep dots and other characters in OTLP, StatsD and Graphite names"`

	Query    QueryConfig    `key:"query"`
	StatsD   StatsDConfig   `key:"statsd"`
	Graphite GraphiteConfig `key:"graphite"`
	Max      Limits         `key:"max"`

	QueueTimeout    time.Duration `key:"queue-timeout" help:"how long a request waits for a slot before it gets 503"`
	HeaderTimeout   time.Duration `key:"header-timeout" check:"positive" help:"time to send a request's headers"`
	BodyTimeout     time.Duration `key:"body-timeout" check:"positive" help:"time to send a request's body, and to take each part of an answer"`
	IdleTimeout     time.Duration `key:"idle-timeout" check:"positive" help:"how long an unused HTTP connection stays open"`
	ShutdownTimeout time.Duration `key:"shutdown-timeout" check:"positive" help:"how long requests may go on after the signal to stop"`

	// Logger gets failures that no client is told of. Nil is silent.
	Logger *slog.Logger
	// Version is that of the program, for the status routes.
	Version string
	// State keeps service accounts and tenants' settings. Nil keeps them in memory.
	State State
	// Events holds the tenants' event stores, and is the caller's to close. With nil, as in
	// a cluster, the routes for events refuse.
	Events *events.Tenants

	clock func() time.Time // of credentials and quotas
}

// QueryConfig bounds and tunes reads.
type QueryConfig struct {
	Timeout    time.Duration `key:"timeout" check:"positive" help:"longest a query or listing may run"`
	MaxSamples int           `key:"max-samples" check:"positive" help:"most samples a query may hold"`
	Lookback   time.Duration `key:"lookback" check:"positive" help:"how far back PromQL looks for a series' latest sample"`
}

// StatsDConfig configures the StatsD listener.
type StatsDConfig struct {
	Listen        string        `key:"listen" help:"UDP address for StatsD (default: off)"`
	Tenant        string        `key:"tenant" help:"the tenant that gets StatsD"`
	FlushInterval time.Duration `key:"flush-interval" check:"positive" help:"period over which StatsD is aggregated"`
	Expiry        time.Duration `key:"expiry" help:"forget a StatsD metric that was silent this long; 0 never does"`
	MaxSeries     int           `key:"max-series" check:"positive" help:"most StatsD metrics to aggregate at once"`
}

// GraphiteConfig configures the Graphite listener.
type GraphiteConfig struct {
	Listen      string        `key:"listen" help:"TCP address for Graphite plaintext (default: off)"`
	Tenant      string        `key:"tenant" help:"the tenant that gets Graphite"`
	IdleTimeout time.Duration `key:"idle-timeout" check:"positive" help:"how long a silent Graphite connection stays open"`
}

// Limits bound what clients can make the server hold.
type Limits struct {
	BodySize    int64 `key:"body-size" unit:"bytes" check:"positive" help:"largest request body, as sent"`
	DecodedSize int64 `key:"decoded-size" unit:"bytes" check:"positive" help:"largest request body, decompressed"`
	Connections int   `key:"connections" check:"positive" help:"most open connections of each listener"`
	Reads       int   `key:"reads" check:"positive" help:"most queries and listings at once"`
	Writes      int   `key:"writes" check:"positive" help:"most write requests at once"`
	Tenants     int   `key:"tenants" check:"positive" help:"most tenants, beside those that have settings"`
	Exemplars   int   `key:"exemplars" help:"exemplars to keep, the newest; 0 keeps none"`
	Metadata    int   `key:"metadata" help:"metric families whose metadata is kept; 0 keeps none"`
}

// DefaultConfig returns the configuration of a server on loopback.
func DefaultConfig() Config {
	return Config{
		Listen: "127.0.0.1:9201",
		Auth:   AuthConfig{TokenRoles: []string{"editor"}, TokenTenants: []string{tenant.Default}, Overlap: 5 * time.Minute},
		OIDC:   OIDCConfig{Algorithm: "RS256", KeysRefresh: 5 * time.Minute, RolesClaim: "roles", TenantsClaim: "tenants"},

		TenantExpiryInterval: 30 * time.Minute,
		StateRefresh:         2 * time.Second,
		SelfMetrics:          true,
		SelfMetricsInterval:  10 * time.Second,
		SelfMetricsTenant:    tenant.Default,

		Query:    QueryConfig{Timeout: 2 * time.Minute, MaxSamples: 50_000_000, Lookback: 5 * time.Minute},
		StatsD:   StatsDConfig{Tenant: tenant.Default, FlushInterval: 10 * time.Second, Expiry: time.Hour, MaxSeries: 100_000},
		Graphite: GraphiteConfig{Tenant: tenant.Default, IdleTimeout: 10 * time.Minute},
		Max: Limits{
			BodySize: 64 << 20, DecodedSize: 64 << 20, Connections: 1024, Reads: 20, Writes: 64,
			Tenants: 1000, Exemplars: 100_000, Metadata: 100_000,
		},

		QueueTimeout:    5 * time.Second,
		HeaderTimeout:   10 * time.Second,
		BodyTimeout:     time.Minute,
		IdleTimeout:     30 * time.Second,
		ShutdownTimeout: 8 * time.Second,
	}
}

// Check refuses numbers and tenants that are out of range, with tsink.ErrInvalid. It reads
// no file, so it can come before a store is opened. New does it too.
func (c *Config) Check() error {
	faults := checkNumbers(reflect.ValueOf(*c), "")
	for name, values := range c.Tenants {
		if err := errors.Join(tenant.CheckName(name), new(TenantLimits).set(values)); err != nil {
			faults = append(faults, fmt.Errorf("tenants: %s: %w", name, err))
		}
	}
	for _, o := range [...][2]string{{"self-metrics-tenant", c.SelfMetricsTenant}, {"statsd-tenant", c.StatsD.Tenant}, {"graphite-tenant", c.Graphite.Tenant}} {
		if err := tenant.CheckName(o[1]); err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", o[0], err))
		}
	}
	if faults != nil {
		return fmt.Errorf("%w: %w", tsink.ErrInvalid, errors.Join(faults...))
	}
	return nil
}

func checkNumbers(section reflect.Value, prefix string) (faults []error) {
	for field, value := range section.Fields() {
		switch key := prefix + field.Tag.Get("key"); {
		case value.Kind() == reflect.Struct:
			faults = append(faults, checkNumbers(value, key+"-")...)
		case !value.CanInt():
		case value.Int() <= 0 && field.Tag.Get("check") == "positive":
			faults = append(faults, fmt.Errorf("%s must be more than 0", key))
		case value.Int() < 0:
			faults = append(faults, fmt.Errorf("%s must not be negative", key))
		}
	}
	return faults
}
