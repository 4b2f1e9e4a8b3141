package oidc

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
)

const (
	// fetchGap keeps made-up tokens from being turned into load on the provider. One that
	// comes too soon waits for the next fetch, so a new key is never refused.
	fetchGap     = 500 * time.Millisecond
	fetchTimeout = 10 * time.Second
	maxKeysSize  = 1 << 20
)

// keySet is the provider's public keys. Unlike go-oidc's it also refreshes them by age,
// or a key that the provider has withdrawn would stay good until a restart.
type keySet struct {
	Options
	onChange func()
	fetchMu  sync.Mutex // held by the fetch under way; guards KeysURL and began
	began    time.Time

	mu      sync.Mutex
	keys    []jose.JSONWebKey
	checked time.Time
	next    *fetch // yet to begin
}

type fetch struct {
	done chan struct{}
	keys []jose.JSONWebKey
	err  error
}

func newKeySet(o Options, onChange func()) (*keySet, error) {
	client := *o.Client
	client.CheckRedirect = func(r *http.Request, via []*http.Request) error {
		if len(via) >= 5 {
			return errors.New("too many redirects")
		}
		return checkURL(r.URL.String())
	}
	o.Client = &client
	return &keySet{Options: o, onChange: onChange}, checkURL(cmp.Or(o.KeysURL, o.Issuer))
}

// checkURL refuses to take keys from where they could be swapped on the way.
func checkURL(text string) error {
	u, err := url.Parse(text)
	if err != nil || u.Host == "" {
		return errors.New("the provider's address is not a URL")
	}
	addr, _ := netip.ParseAddr(u.Hostname())
	if u.Scheme == "https" || u.Scheme == "http" && (addr.IsLoopback() || u.Hostname() == "localhost") {
		return nil
	}
	return fmt.Errorf("%s must be https, or on loopback", u.Redacted())
}

func (k *keySet) verify(ctx context.Context, id string, signedBy func(key any) bool) error {
	k.mu.Lock()
	keys := k.keys
	if k.Now().Sub(k.checked) > k.Refresh {
		k.schedule()
	}
	k.mu.Unlock()
	signer := func(key jose.JSONWebKey) bool { return (id == "" || key.KeyID == id) && signedBy(key.Key) }
	if slices.ContainsFunc(keys, signer) {
		return nil
	}
	// A provider may put a new key under an old ID, so any miss is worth a look.
	latest, err := k.fresh(ctx)
	switch {
	case slices.ContainsFunc(latest, signer):
		return nil
	case err != nil && !slices.ContainsFunc(keys, func(key jose.JSONWebKey) bool { return key.KeyID == id }):
		return ErrUnavailable
	}
	return errSignature
}

// fresh returns the keys of a fetch that begins after the call.
func (k *keySet) fresh(ctx context.Context) ([]jose.JSONWebKey, error) {
	k.mu.Lock()
	f := k.schedule()
	k.mu.Unlock()
	select {
	case <-f.done:
		return f.keys, f.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// schedule needs k.mu.
func (k *keySet) schedule() *fetch {
	if k.checked = k.Now(); k.next == nil {
		k.next = &fetch{done: make(chan struct{})}
		go k.run(k.next)
	}
	return k.next
}

func (k *keySet) run(f *fetch) {
	defer close(f.done)
	k.fetchMu.Lock()
	defer k.fetchMu.Unlock()
	time.Sleep(fetchGap - time.Since(k.began))
	k.mu.Lock()
	k.began, k.next = time.Now(), nil
	k.mu.Unlock()
	if f.keys, f.err = k.download(); f.err != nil {
		k.OnFetchError(f.err) // the old keys stay in force
		return
	}
	k.mu.Lock()
	k.keys = f.keys
	k.mu.Unlock()
	k.onChange()
}

func (k *keySet) discover(ctx context.Context) error {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, k.Client), k.Issuer)
	if err != nil {
		return err
	}
	var found struct {
		URL string `json:"jwks_uri"`
	}
	if err = errors.Join(provider.Claims(&found), checkURL(found.URL)); err == nil {
		k.KeysURL = found.URL
	}
	return err
}

func (k *keySet) download() (keys []jose.JSONWebKey, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	if k.KeysURL == "" {
		if err := k.discover(ctx); err != nil {
			return nil, fmt.Errorf("discovery: %.300s", err.Error())
		}
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, k.KeysURL, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Cache-Control", "no-cache")
	response, err := k.Client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var set struct{ Keys []json.RawMessage }
	if response.StatusCode != http.StatusOK || json.NewDecoder(io.LimitReader(response.Body, maxKeysSize)).Decode(&set) != nil || set.Keys == nil {
		return nil, fmt.Errorf("the answer, %s, is no key set", response.Status)
	}
	// One key of a kind that we do not know must not spoil the others.
	for _, raw := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) == nil && key.IsPublic() && key.Use != "enc" && cmp.Or(key.Algorithm, k.Algorithm) == k.Algorithm {
			keys = append(keys, key)
		}
	}
	return keys, nil
}
