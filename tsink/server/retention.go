package server

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/server/internal/kept"
	"github.com/tsink/tsink-go/tsink/server/internal/tenant"
)

// retainedTenants returns the tenants that may have a retention. After an error it lacks some.
func (s *Server) retainedTenants(ctx context.Context) ([]string, error) {
	if s.config.Tenant.Retention > 0 {
		return s.knownTenants(ctx)
	}
	return s.namedTenants(), nil
}

// setRetention tells a store that expires by label the present retention of some tenants, and
// keeps that of the others. The caller holds tenancy.mu.
func (s *Server) setRetention(names ...string) error {
	store, ok := s.store.(tenant.Expirer)
	if !ok {
		return nil
	}
	next := map[string]time.Duration{}
	maps.Copy(next, s.tenancy.retention)
	for _, name := range names {
		if keep := s.limitsOf(name).Retention; keep > 0 {
			next[tenant.LabelValue(name)] = keep
		} else {
			delete(next, tenant.LabelValue(name))
		}
	}
	if maps.Equal(next, s.tenancy.retention) {
		return nil
	}
	if err := store.SetRetentionByLabel(tenant.Label, next); err != nil {
		return fmt.Errorf("set the tenants' retention: %w", err)
	}
	s.tenancy.retention = next
	return nil
}

// expireTenants deletes what reads already leave out, and the store does not expire itself.
func (s *Server) expireTenants(ctx context.Context) error {
	names, err := s.retainedTenants(ctx)
	s.tenancy.mu.Lock()
	faults := []error{err, s.setRetention(names...)} // the library may have written a new tenant's series
	s.tenancy.mu.Unlock()

	all := tsink.Query{Matchers: []tsink.Matcher{{Name: tsink.MetricLabel, Op: tsink.NotEqual}}}
	_, expiresPoints := s.store.(tenant.Expirer)
	for _, name := range names {
		part := s.existingPart(name)
		var store tsink.Store = kept.NewView(part)
		q := all
		if expiresPoints { // but not those of reserved metrics
			store, q = part, kept.ExemplarsOf(all)
		}
		var found bool
		if q.Range, found, err = part.Expired(ctx, q); found {
			_, err = store.Delete(ctx, q)
		}
		if err != nil && !errors.Is(err, tsink.ErrReadOnly) {
			faults = append(faults, fmt.Errorf("tenant %s: %w", name, err))
		}
	}
	return errors.Join(faults...)
}
