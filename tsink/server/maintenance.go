package server

import (
	"context"
	"errors"
	"time"

	"github.com/tsink/tsink-go/tsink/internal/sched"
)

// runMaintenance does what is due by the clock. Each job has a loop of its own, so that a slow
// delete or delivery never delays the end of a disabled account.
func (s *Server) runMaintenance(stop, work context.Context) error {
	// A job that has panicked is not run again, and a server must not go on with stale accounts.
	running, fail := context.WithCancel(stop)
	defer fail()
	jobs, c := sched.New(running, s.log), &s.config
	var all []*sched.Job
	every := func(interval time.Duration, name string, run func(context.Context) error) *sched.Job {
		job := &sched.Job{Name: name, Interval: interval, Run: run}
		job.Failed = func() {
			if job.Failure().Fatal {
				fail()
			}
		}
		all = append(all, job)
		return jobs.Register(job)
	}
	every(c.StateRefresh, "reading the accounts and tenants' settings", s.refreshState)
	every(c.StateRefresh, "rotating tokens on their schedule", s.rotateDue)
	every(c.StateRefresh, "logging the store's health", s.healthLogger()).Trigger()
	every(c.StateRefresh, "counting tenants' series", s.recountTenants)
	every(c.TenantExpiryInterval, "deleting tenants' expired points", s.expireTenants)
	every(c.TenantExpiryInterval, "expiring events", s.expireEvents)
	every(c.Auth.ReloadInterval, "reloading the secrets", s.Reload)
	if c.SelfMetrics {
		every(c.SelfMetricsInterval, "storing the server's own metrics", func(context.Context) error { return s.storeOwnMetrics(work) })
	}
	if provider := s.credentials.oidc; provider != nil {
		// A request would start a refresh too, but be judged by the keys from before it.
		every(c.OIDC.KeysRefresh, "fetching the identity provider's keys", func(ctx context.Context) error { provider.Fetch(ctx); return nil }).Trigger()
	}
	jobs.Start()
	if c.SelfMetrics { // even a server that is stopped at once leaves them
		if err := s.storeOwnMetrics(work); err != nil {
			s.log.Warn("cannot store the server's own metrics", "err", err)
		}
	}
	jobs.Wait()
	for _, job := range all {
		if f := job.Failure(); f != nil && f.Fatal {
			return f.Err
		}
	}
	return nil
}

func (s *Server) refreshState(ctx context.Context) error {
	return errors.Join(s.credentials.accounts.Refresh(ctx), s.tenancy.stored.Refresh(ctx), s.applyLimits())
}
