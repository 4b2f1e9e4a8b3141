package server

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tsink/tsink-go/tsink/server/internal/tenant"
)

type tenantJSON struct {
	Name   string            `json:"name"`
	Limits map[string]string `json:"limits"` // those in force
	Series int               `json:"series"`
	tenant.Usage
}

func (s *Server) describeTenant(ctx context.Context, name string) (t tenantJSON, err error) {
	part, limits := s.existingPart(name), s.limitsOf(name)
	t = tenantJSON{Name: name, Limits: limits.texts(), Usage: part.Usage()}
	t.Series, err = part.Count(ctx)
	return t, err
}

func (s *Server) ownUsage(c *call) error {
	t, err := s.describeTenant(c.context(), c.scope.tenant)
	if err != nil {
		return err
	}
	return c.succeed(t)
}

func (s *Server) listTenants(c *call) error {
	names, err := s.knownTenants(c.context())
	list := make([]tenantJSON, len(names))
	for i := 0; err == nil && i < len(names); i++ {
		list[i], err = s.describeTenant(c.context(), names[i])
	}
	if err != nil {
		return err
	}
	return c.succeed(list)
}

// setTenant stores the limits that are given, and forgets those given empty. DELETE forgets all.
func (s *Server) setTenant(c *call) error {
	name := c.r.PathValue("name")
	if err := tenant.CheckName(name); err != nil {
		return badRequest("%w", err)
	}
	if c.r.Form.Has("retention") || c.r.Method == http.MethodDelete { // a shorter retention deletes
		c.tenant = name
		if err := c.permitOn(erase, onTenant); err != nil {
			return err
		}
	}
	err := s.tenancy.stored.Update(c.context(), func(d *tenantSettings) error {
		values, given := map[string]string{}, map[string]string{}
		if c.r.Method != http.MethodDelete {
			maps.Copy(values, (*d)[name])
		}
		for param := range c.r.Form {
			key, text := limitKey(param), c.r.Form.Get(param)
			if delete(values, key); text != "" || !slices.Contains(limitNames, key) {
				given[key] = text
			}
		}
		if err := new(TenantLimits).set(given); err != nil {
			return badRequest("%w", err)
		}
		if *d == nil {
			*d = tenantSettings{}
		}
		maps.Copy(values, given)
		if (*d)[name] = values; len(values) == 0 {
			delete(*d, name)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := s.applyLimits(); err != nil {
		return err
	}
	return c.noContent()
}

// usageCollector is gathered for /metrics alone. The metrics that the server stores
// go to one tenant, who must not learn of the others.
type usageCollector struct{ scopes *sync.Map }

func (usageCollector) Describe(chan<- *prometheus.Desc) {}

func (u usageCollector) Collect(out chan<- prometheus.Metric) {
	for name, sc := range u.scopes.Range {
		emit := func(metric, help string, n int64, class string) {
			labels := prometheus.Labels{"tenant": name.(string)}
			if class != "" {
				labels["class"] = class
			}
			desc := prometheus.NewDesc("tsink_tenant_"+metric+"_total", help, nil, labels)
			out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(n))
		}
		usage := sc.(*scope).part.Usage()
		for class := range usage.Requests {
			emit("requests", "Requests admitted.", usage.Requests[class], class)
			emit("throttled", "Requests refused for a limit.", usage.Throttled[class], class)
		}
		emit("samples", "Samples stored.", usage.SamplesStored, "")
		emit("refused_samples", "Samples refused.", usage.SamplesRefused, "")
		emit("received_bytes", "Bytes of request bodies.", usage.BytesReceived, "")
		emit("read_points", "Points read.", usage.PointsRead, "")
	}
}
