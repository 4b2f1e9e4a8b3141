// Package accounts keeps service accounts: named holders of roles, each with a random token.
//
// A token is 32 random bytes. It is shown once, when it is made; what is stored is its
// HMAC-SHA256 under a key that is made with it. The accounts are one document of a
// state.Store, so servers and commands that share the store share them.
package accounts

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/server/internal/state"
	"github.com/tsink/tsink-go/tsink/server/internal/tenant"
)

// Prefix starts every token, which goes on with its account's name, _ and the random part.
const Prefix = "tsink_"

const (
	secretBytes  = 32
	secretLength = 43 // in base64
	maxAccounts  = 2000
	maxTokens    = 8 // of one account, during overlaps
	minPeriod    = time.Minute
)

// Errors of changes to accounts, beside tsink.ErrInvalid.
var (
	ErrExists   = errors.New("there is an account of that name already")
	ErrNotFound = errors.New("there is no account of that name")
)

var errUnknown = errors.New("the token is unknown")

// A name is also that of a file, on systems that ignore case too.
var validName = regexp.MustCompile(`^[a-z0-9][a-z0-9_.-]{0,63}$`)

// Account is all of an account but its tokens.
type Account struct {
	Name     string   `json:"name"`
	Roles    []string `json:"roles"`
	Tenants  []string `json:"tenants"` // "*" is all
	Disabled bool     `json:"disabled"`
	// RotateEvery is the period of RotateDue; zero is never.
	RotateEvery time.Duration `json:"rotate_every_ns,omitzero"`
	Expires     time.Time     `json:"expires,omitzero"`
	Created     time.Time     `json:"created"`
	Rotated     time.Time     `json:"rotated"`
}

type record struct {
	Account
	Tokens []hashed `json:"tokens"` // the current one first
	// Claimed is when a server last began a scheduled rotation.
	Claimed time.Time `json:"claimed,omitzero"`
}

type hashed struct {
	Key   []byte    `json:"key"`
	Hash  []byte    `json:"hash"`
	Until time.Time `json:"until,omitzero"`
}

func hash(key []byte, token string) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(token))
	return mac.Sum(nil)
}

func newToken(name string) (string, hashed) {
	var random [2][secretBytes]byte
	for i := range random {
		_, _ = rand.Read(random[i][:]) // never fails
	}
	token := Prefix + name + "_" + base64.RawURLEncoding.EncodeToString(random[0][:])
	return token, hashed{Key: random[1][:], Hash: hash(random[1][:], token)}
}

type document map[string]*record

// Registry is the accounts of a state.Store. It is safe for concurrent use.
type Registry struct {
	cached *state.Cached[document]
	now    func() time.Time
}

// Open loads the accounts.
func Open(ctx context.Context, store state.Store, now func() time.Time) (*Registry, error) {
	cached, err := state.NewCached[document](ctx, store, state.Accounts)
	return &Registry{cached, func() time.Time { return now().UTC() }}, err
}

// Refresh takes up the changes of others.
func (r *Registry) Refresh(ctx context.Context) error { return r.cached.Refresh(ctx) }

// InUse reports whether there ever was an account.
func (r *Registry) InUse() bool { return r.cached.Exists() }

// Verify returns the account whose token this is. The caller must not change it.
func (r *Registry) Verify(token string) (*Account, error) {
	rest, ok := strings.CutPrefix(token, Prefix)
	if !ok || len(rest) <= secretLength {
		return nil, errUnknown
	}
	a, now := (*r.cached.Get())[rest[:len(rest)-secretLength-1]], r.now()
	switch {
	case a == nil || !slices.ContainsFunc(a.Tokens, func(h hashed) bool {
		return hmac.Equal(hash(h.Key, token), h.Hash) && (h.Until.IsZero() || now.Before(h.Until))
	}):
		return nil, errUnknown
	case a.Disabled:
		return nil, fmt.Errorf("account %s is disabled", a.Name)
	case a.expired(now):
		return nil, fmt.Errorf("account %s has expired", a.Name)
	}
	return &a.Account, nil
}

func (a *Account) expired(now time.Time) bool { return !a.Expires.IsZero() && !now.Before(a.Expires) }

// List returns the accounts in order of their names.
func (r *Registry) List() []Account {
	all := *r.cached.Get()
	list := make([]Account, 0, len(all))
	for _, name := range slices.Sorted(maps.Keys(all)) {
		list = append(list, all[name].Account)
	}
	return list
}

func (a *Account) check() error {
	switch {
	case !validName.MatchString(a.Name):
		return errors.New("a name is up to 64 small letters, digits, dots, dashes and underscores, and starts with a letter or digit")
	case len(a.Roles) == 0:
		return errors.New("an account needs a role")
	case a.RotateEvery != 0 && a.RotateEvery < minPeriod:
		return fmt.Errorf("a token cannot rotate more often than every %s", minPeriod)
	}
	for _, name := range a.Tenants {
		if err := tenant.CheckName(name); err != nil && name != "*" {
			return err
		}
	}
	return nil
}

// Create adds an account and returns its token.
func (r *Registry) Create(ctx context.Context, a Account) (string, error) {
	if err := a.check(); err != nil {
		return "", fmt.Errorf("%w: %w", tsink.ErrInvalid, err)
	}
	a.Created = r.now()
	a.Rotated = a.Created
	token, h := newToken(a.Name)
	return issued(token, r.cached.Update(ctx, func(d *document) error {
		switch {
		case (*d)[a.Name] != nil:
			return fmt.Errorf("%s: %w", a.Name, ErrExists)
		case len(*d) >= maxAccounts:
			return fmt.Errorf("%w: there are %d accounts already", tsink.ErrInvalid, maxAccounts)
		case *d == nil:
			*d = document{}
		}
		(*d)[a.Name] = &record{Account: a, Tokens: []hashed{h}}
		return nil
	}))
}

func issued(token string, err error) (string, error) {
	if err != nil {
		return "", err
	}
	return token, nil
}

func (r *Registry) change(ctx context.Context, name string, edit func(*document, *record) error) error {
	return r.cached.Update(ctx, func(d *document) error {
		if (*d)[name] == nil {
			return fmt.Errorf("%.64q: %w", name, ErrNotFound)
		}
		return edit(d, (*d)[name])
	})
}

// SetDisabled refuses an account's tokens from now on, or takes them again.
func (r *Registry) SetDisabled(ctx context.Context, name string, disabled bool) error {
	return r.change(ctx, name, func(_ *document, a *record) error {
		a.Disabled = disabled
		return nil
	})
}

// Delete removes an account.
func (r *Registry) Delete(ctx context.Context, name string) error {
	return r.change(ctx, name, func(d *document, _ *record) error {
		delete(*d, name)
		return nil
	})
}
