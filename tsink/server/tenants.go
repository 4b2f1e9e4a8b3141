package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/tsink/tsink-go/tsink/server/internal/state"
	"github.com/tsink/tsink-go/tsink/server/internal/tenant"
)

// tenantSettings is the stored document: for each tenant, fields of TenantLimits by key.
type tenantSettings map[string]map[string]string

type tenancy struct {
	stored *state.Cached[tenantSettings]

	mu      sync.Mutex // held to add a scope or to change limits
	applied *tenantSettings
	scopes  int
	// retention is what the store was last told, by the value of the tenants' label.
	retention map[string]time.Duration
}

func (s *Server) loadTenants(ctx context.Context) (err error) {
	if s.tenancy.stored, err = state.NewCached[tenantSettings](ctx, s.config.State, state.Tenants); err != nil {
		return err
	}
	if _, ok := s.store.(tenant.Expirer); !ok {
		return nil
	}
	// A store whose tenants cannot be listed is served all the same, and the next expiry says why.
	names, _ := s.retainedTenants(ctx)
	return s.setRetention(names...)
}

// limitsOf lays a tenant's stored settings over its configured ones, and those over everyone's.
func (s *Server) limitsOf(name string) *TenantLimits {
	l := s.config.Tenant
	// Both were checked when they were given, but the stored ones perhaps by a later release.
	_, _ = l.set(s.config.Tenants[name]), l.set((*s.tenancy.stored.Get())[name])
	return &l
}

// partOf returns a tenant's part of the store, with counters that start at zero.
func (s *Server) partOf(name string) *tenant.Store {
	quota := tenant.NewQuota(s.config.clock)
	quota.SetLimits(s.limitsOf(name).internal())
	return tenant.NewStore(s.store, name, quota)
}

// addScope bounds what callers with a right to every tenant can make the server hold.
// A tenant that the operator has named always gets in.
func (s *Server) addScope(name string) (*scope, error) {
	t, c := &s.tenancy, &s.config
	t.mu.Lock()
	defer t.mu.Unlock()
	if known, ok := s.scopes.Load(name); ok {
		return known.(*scope), nil
	}
	if t.scopes >= c.Max.Tenants && !slices.Contains(s.namedTenants(), name) {
		return nil, forbidden("the server has %d tenants already; see max-tenants", t.scopes)
	}
	if err := s.setRetention(name); err != nil {
		return nil, err
	}
	sc := s.newScope(name, s.partOf(name))
	s.scopes.Store(name, sc)
	t.scopes++
	return sc, nil
}

func (s *Server) namedTenants() []string {
	c := &s.config
	names := []string{tenant.Default, c.SelfMetricsTenant, c.StatsD.Tenant, c.Graphite.Tenant}
	return slices.AppendSeq(slices.AppendSeq(names, maps.Keys(c.Tenants)), maps.Keys(*s.tenancy.stored.Get()))
}

// knownTenants returns those that have settings, series or requests.
func (s *Server) knownTenants(ctx context.Context) ([]string, error) {
	names, err := tenant.Names(ctx, s.store)
	names = append(names, s.namedTenants()...)
	for name := range s.scopes.Range {
		names = append(names, name.(string))
	}
	slices.Sort(names)
	return slices.Compact(names), err
}

func (s *Server) applyLimits() error {
	t := &s.tenancy
	t.mu.Lock()
	defer t.mu.Unlock()
	stored := t.stored.Get()
	if stored == t.applied {
		return nil
	}
	names := s.namedTenants()
	for value := range t.retention {
		names = append(names, cmp.Or(value, tenant.Default))
	}
	for name, sc := range s.scopes.Range {
		sc.(*scope).part.SetLimits(s.limitsOf(name.(string)).internal())
		names = append(names, name.(string))
	}
	err := s.setRetention(names...)
	if err == nil {
		t.applied = stored
	}
	return err
}

var kindsOfClasses = map[class]tenant.Kind{
	classIngest: tenant.Ingest, classQuery: tenant.Query, classListing: tenant.Listing, classDelete: tenant.Delete,
}

// enter admits a request of a class within the tenant's limits. It comes before the
// server's own limiters, so that a tenant over its limits takes no one's place there.
func (s *Server) enter(ctx context.Context, sc *scope, of class) (leave func(), err error) {
	kind, limited := kindsOfClasses[of]
	if !limited {
		return func() {}, nil
	}
	leave, err = sc.part.Enter(ctx, kind, s.config.QueueTimeout)
	if _, over := errors.AsType[*tenant.Exceeded](err); over {
		err = &failure{http.StatusTooManyRequests, kindUnavailable, err}
	}
	return leave, err
}

// existingPart is for looking at a tenant without making a scope for it.
func (s *Server) existingPart(name string) *tenant.Store {
	if sc, ok := s.scopes.Load(name); ok {
		return sc.(*scope).part
	}
	return s.partOf(name)
}

func (s *Server) recountTenants(ctx context.Context) error {
	var faults []error
	for name, sc := range s.scopes.Range {
		if err := sc.(*scope).part.Recount(ctx); err != nil {
			faults = append(faults, fmt.Errorf("tenant %s: %w", name, err))
		}
	}
	return errors.Join(faults...)
}
