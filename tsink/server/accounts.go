package server

import (
	"context"
	"time"

	"github.com/tsink/tsink-go/tsink/server/internal/accounts"
)

// Errors of changes to accounts, beside tsink.ErrInvalid.
var (
	ErrAccountExists = accounts.ErrExists
	ErrNoAccount     = accounts.ErrNotFound
)

// Account is a service account: a named holder of roles, with a random token.
type Account struct {
	Name     string   `json:"name"`
	Roles    []string `json:"roles"`
	Tenants  []string `json:"tenants"` // "*" is all
	Disabled bool     `json:"disabled"`
	// RotateEvery is how often a server replaces and delivers the token; zero is never.
	RotateEvery time.Duration `json:"rotate_every_ns,omitzero"`
	Expires     time.Time     `json:"expires,omitzero"`
	Created     time.Time     `json:"created"`
	Rotated     time.Time     `json:"rotated"`
}

// Accounts changes the service accounts of a State directly, with no server and no
// credentials. Servers that share the State follow within their StateRefresh. The first
// account turns their authentication on for good. It is safe for concurrent use.
type Accounts struct{ registry *accounts.Registry }

// OpenAccounts reads the accounts of a State.
func OpenAccounts(ctx context.Context, state State) (*Accounts, error) {
	registry, err := accounts.Open(ctx, state, time.Now)
	if err != nil {
		return nil, err
	}
	return &Accounts{registry}, nil
}

// List returns the accounts in order of their names.
func (a *Accounts) List(ctx context.Context) ([]Account, error) {
	if err := a.registry.Refresh(ctx); err != nil {
		return nil, err
	}
	list := []Account{}
	for _, account := range a.registry.List() {
		list = append(list, Account(account))
	}
	return list, nil
}

// Create adds an account, and returns its token, which is not stored. It sets Created and Rotated.
func (a *Accounts) Create(ctx context.Context, account Account) (token string, err error) {
	return a.registry.Create(ctx, accounts.Account(account))
}

// Rotate returns a new token for an account. Its others end within overlap.
func (a *Accounts) Rotate(ctx context.Context, name string, overlap time.Duration) (token string, err error) {
	return a.registry.Rotate(ctx, name, overlap)
}

// SetDisabled refuses an account's tokens from now on, or takes them again.
func (a *Accounts) SetDisabled(ctx context.Context, name string, disabled bool) error {
	return a.registry.SetDisabled(ctx, name, disabled)
}

// Delete removes an account.
func (a *Accounts) Delete(ctx context.Context, name string) error {
	return a.registry.Delete(ctx, name)
}
