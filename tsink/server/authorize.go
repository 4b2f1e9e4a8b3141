package server

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/tsink/tsink-go/tsink/server/internal/access"
	"github.com/tsink/tsink-go/tsink/server/internal/oidc"
	"github.com/tsink/tsink-go/tsink/server/internal/tenant"
)

const (
	kindUnauthorized = "unauthorized"
	kindForbidden    = "forbidden"
)

// erase is what a delete of a tenant's data needs, so that an agent that writes cannot.
const erase action = "delete"

func forbidden(format string, args ...any) error {
	return &failure{http.StatusForbidden, kindForbidden, fmt.Errorf(format, args...)}
}

// need returns the action that a route's caller must have a right to.
func (rt *route) need() action {
	if rt.class == classDelete && rt.resource == onTenant {
		return erase
	}
	return rt.action
}

// authorize finds a call's principal and tenant, and lets it pass only with the right
// that its route needs.
func (s *Server) authorize(c *call) (err error) {
	if c.route.resource == public {
		return nil
	}
	if err := s.checkOrigin(c); err != nil {
		return c.decide(c.route.need(), c.route.resource, err)
	}
	if c.principal, err = s.authenticate(c); errors.Is(err, oidc.ErrUnavailable) {
		err = &failure{http.StatusServiceUnavailable, kindUnavailable, err}
	} else if err != nil {
		// Not Basic, at which a browser would open a dialog and then send the answer unasked.
		c.w.Header().Set("WWW-Authenticate", `Bearer realm="tsink"`)
		err = &failure{http.StatusUnauthorized, kindUnauthorized, err}
	} else {
		c.tenant, err = tenantOf(c.r.Header)
	}
	if err != nil {
		return c.decide(c.route.need(), c.route.resource, err)
	}
	return c.permit(c.route.need())
}

func tenantOf(h http.Header) (name string, err error) {
	for _, header := range [...]string{"X-Tsink-Tenant", "X-Scope-Orgid"} {
		for _, value := range h[header] {
			if err := tenant.CheckName(value); err != nil {
				return "", badRequest("%s: %w", header, err)
			}
			if name != "" && name != value {
				return "", badRequest("X-Tsink-Tenant and X-Scope-OrgID name more than one tenant")
			}
			name = value
		}
	}
	return cmp.Or(name, tenant.Default), nil
}

// permit checks an action on the route's resource. A handler calls it when the body asks
// for more than the route does.
func (c *call) permit(a action) error { return c.permitOn(a, c.route.resource) }

func (c *call) permitOn(a action, on resource) error {
	need := access.Right{Action: string(a), Resource: string(on)}
	if on == onTenant {
		need.Tenant = c.tenant
	}
	if c.principal.Has(need) {
		return c.decide(a, on, nil)
	}
	return c.decide(a, on, forbidden("permission denied: %s lacks %s", c.principal.Name, need))
}

// decide records a decision, and returns it.
func (c *call) decide(a action, on resource, refusal error) error {
	d := access.Decision{
		Time: c.server.config.clock(), Address: c.r.RemoteAddr, Route: c.r.Pattern,
		Action: string(a), Resource: string(on), Allowed: refusal == nil,
	}
	if c.principal != nil {
		d.Principal = c.principal.Name
	}
	if on == onTenant {
		d.Tenant = c.tenant
	}
	if refusal != nil {
		d.Reason = refusal.Error()
	}
	c.server.decisions.Add(d)
	return refusal
}

// audit logs what a known caller did, or tried, to the store or the server.
func (s *Server) audit(c *call, err error) {
	if c.principal == nil || c.route.need() != erase && (c.route.resource == onTenant || c.route.action == read && c.route.resource == onSystem) {
		return
	}
	params := maps.Clone(c.r.Form)
	maps.DeleteFunc(params, func(name string, _ []string) bool {
		return !slices.Contains(audited, name) && !slices.Contains(limitNames, limitKey(name))
	})
	attrs := []any{"principal", c.principal.Name, "address", c.r.RemoteAddr, "method", c.r.Method,
		"path", fmt.Sprintf("%.300s", c.r.URL.Path), "params", fmt.Sprintf("%.2000s", params.Encode())}
	if c.route.resource == onTenant {
		attrs = append(attrs, "tenant", c.tenant)
	}
	if err != nil {
		s.log.Warn("admin action failed", append(attrs, "status", classify(err).status)...)
	} else {
		s.log.Info("admin action", attrs...)
	}
}

// audited are the parameters that the log shows, beside limits. A client may have put a secret in any other.
var audited = []string{
	"match[]", "start", "end", "name", "selector", "resolution", "funcs", "role", "tenant", "rotate_every", "expires", "overlap",
	"node", "replace", "trust", "renew_logs",
}

func (s *Server) listDecisions(c *call) error { return c.succeed(s.decisions.Latest()) }
