package server

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/tsink/tsink-go/tsink/server/internal/access"
	"github.com/tsink/tsink-go/tsink/server/internal/accounts"
	"github.com/tsink/tsink-go/tsink/server/internal/tenant"
)

func (s *Server) systemRoutes() []route {
	routes := []route{
		{"GET", "/api/v1/status/usage", read, onTenant, classListing, asPrometheus, s.ownUsage},
		{"GET", "/api/v1/system/decisions", read, onSystem, classControl, asPrometheus, s.listDecisions},
		{"POST", "/api/v1/system/reload", write, onSystem, classControl, asPrometheus, s.reloadSecrets},

		{"GET", "/api/v1/system/tenants", read, onSystem, classListing, asPrometheus, s.listTenants},
		{"POST PUT DELETE", "/api/v1/system/tenants/{name}", write, onSystem, classControl, asPrometheus, s.setTenant},

		{"GET", "/api/v1/system/accounts", read, onSystem, classControl, asPrometheus, s.listAccounts},
		{"POST", "/api/v1/system/accounts/{name}", write, onSystem, classControl, asPrometheus, s.createAccount},
		{"DELETE", "/api/v1/system/accounts/{name}", write, onSystem, classControl, asPrometheus, s.onAccount(s.deleteAccount)},
		{"POST", "/api/v1/system/accounts/{name}/rotate", write, onSystem, classControl, asPrometheus, s.onAccount(s.rotateAccount)},
		{"POST", "/api/v1/system/accounts/{name}/disable", write, onSystem, classControl, asPrometheus, s.onAccount(s.setDisabled(true))},
		{"POST", "/api/v1/system/accounts/{name}/enable", write, onSystem, classControl, asPrometheus, s.onAccount(s.setDisabled(false))},
	}
	for i, rt := range routes {
		if rt.action == write && !s.config.EnableAdminAPI {
			routes[i].handle = func(c *call) error {
				if !s.credentials.on() { // so anyone could
					return adminIsOff(c)
				}
				return rt.handle(c)
			}
		}
	}
	return routes
}

// overlap is how long the call lets the secrets that it replaces live on.
func (s *Server) overlap(c *call) (time.Duration, error) {
	switch c.r.Form.Get("overlap") {
	case "":
		return s.config.Auth.Overlap, nil
	case "0", "0s":
		return 0, nil
	}
	return c.duration("overlap", 0)
}

func (s *Server) reloadSecrets(c *call) error {
	overlap, err := s.overlap(c)
	if err != nil {
		return err
	}
	if err := s.reload(c.context(), overlap); err != nil {
		return &failure{http.StatusUnprocessableEntity, kindExecution, err}
	}
	return c.noContent()
}

func (s *Server) listAccounts(c *call) error {
	if err := s.credentials.accounts.Refresh(c.context()); err != nil {
		return err
	}
	return c.succeed(s.credentials.accounts.List())
}

// mayManage keeps a caller from gaining rights through an account.
func (s *Server) mayManage(c *call, a *accounts.Account) error {
	if c.principal.Covers(s.credentials.ofAccount(a)) {
		return nil
	}
	return c.decide(write, onSystem, forbidden("permission denied: the account has rights that %s lacks", c.principal.Name))
}

func (s *Server) createAccount(c *call) (err error) {
	if !s.credentials.on() {
		return refuse(http.StatusConflict, "the first account turns authentication on; make it with 'tsink account create -d', or start the server with --auth-admin-token-file")
	}
	form := c.r.Form
	a := accounts.Account{Name: c.r.PathValue("name"), Roles: form["role"], Tenants: form["tenant"]}
	if a.Tenants == nil {
		a.Tenants = []string{tenant.Default}
	}
	if err := s.credentials.roles.Check(access.Binding{Roles: a.Roles, Tenants: a.Tenants}); err != nil {
		return badRequest("%w", err)
	}
	if form.Get("rotate_every") != "" {
		if a.RotateEvery, err = c.duration("rotate_every", 0); err == nil && !s.canDeliver() {
			err = invalid("rotate_every", errNoDelivery)
		}
	}
	if err == nil {
		a.Expires, err = c.time("expires")
	}
	if err == nil && (a.Expires.Year() > 9999 || a.Expires.Year() < 1) {
		err = invalid("expires", errors.New("out of range"))
	}
	if err = cmp.Or(err, s.mayManage(c, &a)); err != nil {
		return err
	}
	token, err := s.credentials.accounts.Create(c.context(), a)
	if errors.Is(err, accounts.ErrExists) {
		return refuse(http.StatusConflict, "%w", err)
	}
	return c.sendToken(a.Name, token, err)
}

func (c *call) sendToken(name, token string, err error) error {
	if err != nil {
		return err
	}
	c.w.Header().Set("Cache-Control", "no-store")
	return c.succeed(map[string]string{"name": name, "token": token})
}

func (s *Server) onAccount(change func(c *call, name string) error) func(*call) error {
	return func(c *call) error {
		registry, name := s.credentials.accounts, c.r.PathValue("name")
		if err := registry.Refresh(c.context()); err != nil {
			return err
		}
		all, err := registry.List(), fmt.Errorf("%.64q: %w", name, accounts.ErrNotFound)
		if i := slices.IndexFunc(all, func(a accounts.Account) bool { return a.Name == name }); i >= 0 {
			if err = s.mayManage(c, &all[i]); err == nil {
				err = change(c, name)
			}
		}
		if errors.Is(err, accounts.ErrNotFound) {
			return &failure{http.StatusNotFound, kindNotFound, err}
		}
		return err
	}
}

func (s *Server) rotateAccount(c *call, name string) error {
	overlap, err := s.overlap(c)
	if err != nil {
		return err
	}
	token, err := s.credentials.accounts.Rotate(c.context(), name, overlap)
	return c.sendToken(name, token, err)
}

func (s *Server) setDisabled(disabled bool) func(*call, string) error {
	return func(c *call, name string) error {
		if err := s.credentials.accounts.SetDisabled(c.context(), name, disabled); err != nil {
			return err
		}
		return c.noContent()
	}
}

func (s *Server) deleteAccount(c *call, name string) error {
	if err := s.credentials.accounts.Delete(c.context(), name); err != nil {
		return err
	}
	return c.noContent()
}
