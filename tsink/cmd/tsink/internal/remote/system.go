package remote

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/tsink/tsink-go/tsink/server"
)

func seconds(d time.Duration) string { return strconv.FormatFloat(d.Seconds(), 'f', -1, 64) }

// overlapping leaves a negative overlap to the server.
func overlapping(overlap time.Duration) url.Values {
	if overlap < 0 {
		return nil
	}
	return url.Values{"overlap": {seconds(overlap)}}
}

func accountPath(name string) string { return "system/accounts/" + url.PathEscape(name) }

// Accounts lists the service accounts.
func (c *Client) Accounts(ctx context.Context) (all []server.Account, err error) {
	err = c.call(ctx, http.MethodGet, "system/accounts", nil, &all)
	return all, err
}

// Create adds a service account and returns its token.
func (c *Client) Create(ctx context.Context, a server.Account) (string, error) {
	params := url.Values{"role": a.Roles, "tenant": a.Tenants}
	if a.RotateEvery != 0 {
		params.Set("rotate_every", seconds(a.RotateEvery))
	}
	if !a.Expires.IsZero() {
		params.Set("expires", a.Expires.Format(time.RFC3339Nano))
	}
	return c.token(ctx, accountPath(a.Name), params)
}

// Rotate returns a new token of a service account. A negative overlap is the server's own.
func (c *Client) Rotate(ctx context.Context, name string, overlap time.Duration) (string, error) {
	return c.token(ctx, accountPath(name)+"/rotate", overlapping(overlap))
}

func (c *Client) token(ctx context.Context, path string, params url.Values) (string, error) {
	var made struct{ Token string }
	err := c.call(ctx, http.MethodPost, path, params, &made)
	return made.Token, err
}

// SetDisabled has the server refuse a service account, or take it again.
func (c *Client) SetDisabled(ctx context.Context, name string, disabled bool) error {
	verb := "/enable"
	if disabled {
		verb = "/disable"
	}
	return c.call(ctx, http.MethodPost, accountPath(name)+verb, nil, nil)
}

// DeleteAccount removes a service account.
func (c *Client) DeleteAccount(ctx context.Context, name string) error {
	return c.call(ctx, http.MethodDelete, accountPath(name), nil, nil)
}

// Reload has the server read its secrets again. A negative overlap is the server's own.
func (c *Client) Reload(ctx context.Context, overlap time.Duration) error {
	return c.call(ctx, http.MethodPost, "system/reload", overlapping(overlap), nil)
}

// Decisions returns the server's latest decisions on access, oldest first.
func (c *Client) Decisions(ctx context.Context) (all []json.RawMessage, err error) {
	err = c.call(ctx, http.MethodGet, "system/decisions", nil, &all)
	return all, err
}

// Tenant is the limits of a tenant, and what it has used since the server started.
type Tenant struct {
	Name          string            `json:"name"`
	Limits        map[string]string `json:"limits"`
	Series        int               `json:"series"`
	SamplesStored int64             `json:"samples_stored"`
	PointsRead    int64             `json:"points_read"`
	Throttled     map[string]int64  `json:"throttled"`
}

// Tenants lists the tenants.
func (c *Client) Tenants(ctx context.Context) (all []Tenant, err error) {
	err = c.call(ctx, http.MethodGet, "system/tenants", nil, &all)
	return all, err
}

// SetTenant stores limits of a tenant. One that is empty goes back to the configured one.
func (c *Client) SetTenant(ctx context.Context, name string, limits url.Values) error {
	return c.call(ctx, http.MethodPut, "system/tenants/"+url.PathEscape(name), limits, nil)
}
