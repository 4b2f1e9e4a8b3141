package main

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/tsink/tsink-go/benchmarks/report"
	"github.com/tsink/tsink-go/benchmarks/servers"
	"github.com/tsink/tsink-go/benchmarks/workload"
)

func init() {
	cheap := report.Below(0.05)
	register(suite{name: "security", order: 87, engines: []string{tsink}, once: true, rows: []report.Row{
		{ID: "auth-token", Title: "Remote write throughput lost to a bearer token", Metric: "auth.token", Unit: report.Percent, Target: cheap},
		{ID: "auth-account", Title: "The same, to a service account", Metric: "auth.account", Unit: report.Percent, Target: cheap},
		{ID: "auth-oidc", Title: "The same, to an OIDC token", Metric: "auth.oidc", Unit: report.Percent, Target: cheap},
		{ID: "auth-tenant", Title: "The same, to a token and a named tenant", Metric: "auth.tenant", Unit: report.Percent},
		{ID: "auth-series-limit", Title: "The same, with a series limit too", Metric: "auth.limited", Unit: report.Percent},
		{ID: "flood-refusal", Title: "A tenant floods its quota: median time to a 429", Metric: "flood.median", Unit: report.Milliseconds, Target: report.Below(0.005)},
		{ID: "flood-refusal-p99", Title: "The same, 99th percentile", Metric: "flood.p99", Unit: report.Milliseconds},
		{ID: "flood-lost", Title: "Samples of another tenant that fail meanwhile", Metric: "flood.lost", Unit: report.Plain, Target: report.Below(1)},
		{ID: "flood-rate", Title: "That tenant's rate of remote write", Metric: "flood.rate", Own: "calm.rate", OwnTitle: "no flood", Unit: report.MillionsASecond},
	}, run: func(t *trial) {
		defer os.RemoveAll(t.storeDir())
		spec := t.fleet(10)
		spec.Steps = 400
		set, err := workload.Load(spec, t.data, t.work)
		g := guarded{trial: t, secret: rand.Text() + rand.Text()}
		if t.err = errors.Join(err, os.MkdirAll(t.storeDir(), 0o700), os.WriteFile(g.path("secret"), []byte(g.secret), 0o600)); t.err != nil {
			return
		}
		g.load = servers.NewLoad(set, 2)
		if t.wants("auth-token", "auth-account", "auth-oidc") {
			t.err = errors.Join(t.err, g.compare(g.credentials, "auth.token", "auth.account", "auth.oidc"))
		}
		if t.wants("auth-tenant") {
			t.err = errors.Join(t.err, g.compare(g.tenant("calm"), "auth.tenant"))
		}
		if t.wants("auth-series-limit") {
			t.err = errors.Join(t.err, g.compare(g.tenant("limited"), "auth.limited"))
		}
		if t.wants("flood-refusal", "flood-refusal-p99", "flood-lost", "flood-rate") {
			t.err = errors.Join(t.err, g.serve(true, g.alone), g.serve(true, g.flood))
		}
	}})
}

// guarded runs servers for which one secret is both the admin token and the key of OIDC.
type guarded struct {
	*trial
	secret string
	load   *servers.Load
}

func (g guarded) path(name string) string { return filepath.Join(g.storeDir(), name) }

func (g guarded) serve(authenticated bool, use func(*servers.Server) error) error {
	command, dir := servers.Tsink(filepath.Join(g.runners, "tsink"), false), g.path(rand.Text())
	defer os.RemoveAll(dir)
	if authenticated {
		command = command.With("--auth-admin-token-file", g.path("secret"),
			"--oidc-issuer", "bench", "--oidc-audience", "tsink", "--oidc-algorithm", "HS256", "--oidc-secret-file", g.path("secret"),
			"--tenants", "{noisy: {ingest-rate: 10000, ingest-burst: 10000}, limited: {series-limit: 1000000}}")
	}
	_, err := servers.Run(g.ctx, command, dir, use)
	return err
}

type callers func(*servers.Server) ([]*servers.Server, error)

// compare sets a metric for each of the callers of an authenticated server.
func (g guarded) compare(of callers, metrics ...string) error {
	return g.serve(false, func(plain *servers.Server) error {
		return g.serve(true, func(s *servers.Server) error {
			ways, err := of(s)
			if err != nil {
				return err
			}
			costs, err := servers.Costs(g.load, plain, ways...)
			for i, cost := range costs {
				g.metrics[metrics[i]] = cost
			}
			return err
		})
	})
}

func (g guarded) tenant(name string) callers {
	return func(s *servers.Server) ([]*servers.Server, error) {
		return []*servers.Server{s.As(g.secret, name)}, nil
	}
}

func (g guarded) credentials(s *servers.Server) ([]*servers.Server, error) {
	admin := s.As(g.secret, "default")
	var account struct{ Data struct{ Token string } }
	answer, err := admin.Post("/api/v1/system/accounts/bench?role=writer")
	if err = errors.Join(err, json.Unmarshal(answer, &account)); err != nil {
		return nil, err
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.HS256, Key: []byte(g.secret)}, nil)
	if err != nil {
		return nil, err
	}
	signed, err := jwt.Signed(signer).Claims(map[string]any{
		"iss": "bench", "aud": "tsink", "exp": time.Now().Add(time.Hour).Unix(), "roles": "writer", "tenants": "default",
	}).Serialize()
	return []*servers.Server{admin, s.As(account.Data.Token, "default"), s.As(signed, "default")}, err
}

func (g guarded) timeWrite(s *servers.Server, metric string) error {
	start := time.Now()
	err := s.As(g.secret, "calm").Write(g.load)
	g.metrics[metric] = float64(g.load.Samples) / time.Since(start).Seconds()
	return err
}

func (g guarded) alone(s *servers.Server) error { return g.timeWrite(s, "calm.rate") }

func (g guarded) flood(s *servers.Server) error {
	const connections = 4
	refusals, err := s.Apart(connections).As(g.secret, "noisy").Flood(g.load, connections, func() error { return g.timeWrite(s, "flood.rate") })
	if err != nil {
		return err
	}
	stored, err := s.As(g.secret, "calm").Count(g.load)
	if stored > g.load.Samples {
		err = fmt.Errorf("a tenant that wrote %d samples has %d", g.load.Samples, stored)
	}
	g.metrics["flood.lost"] = float64(g.load.Samples - stored)
	g.metrics["flood.median"], g.metrics["flood.p99"] = servers.Quantile(refusals, 0.5), servers.Quantile(refusals, 0.99)
	g.note(fmt.Sprintf("refused %d requests of the flood", len(refusals)))
	return err
}
