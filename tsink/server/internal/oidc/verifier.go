// Package oidc checks the JSON Web Tokens of one identity provider. Discovery is go-oidc's,
// and all parsing and cryptography go-jose's.
package oidc

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/tsink/tsink-go/tsink/server/internal/secret"
)

const (
	skew = time.Minute
	// A result is remembered this long, since a signature costs as much as hundreds of samples.
	rememberFor   = 30 * time.Second
	maxRemembered = 4096
	maxTokenSize  = 32 << 10
)

// ErrUnavailable means that the provider's keys could not be had: the token may be good.
var ErrUnavailable = errors.New("the identity provider's keys are unavailable")

// Options say which tokens are good.
type Options struct {
	Issuer, Audience string
	Algorithm        string       // RS256, ES256 or HS256; a token's own header has no say
	Secrets          *secret.Keys // for HS256
	KeysURL          string       // empty: ask the issuer
	Refresh          time.Duration
	Client           *http.Client
	Now              func() time.Time
	OnFetchError     func(error)
}

// Claims are those of a good token.
type Claims map[string]any

// Strings returns a claim that is a list, or words in a string. A name that is no
// claim is taken as a path with dots.
func (c Claims) Strings(name string) (all []string) {
	value, ok := c[name]
	if first, rest, nested := strings.Cut(name, "."); !ok && nested {
		inner, _ := c[first].(map[string]any)
		return Claims(inner).Strings(rest)
	}
	if words, ok := value.(string); ok {
		return strings.Fields(words)
	}
	list, _ := value.([]any)
	for _, item := range list {
		if text, ok := item.(string); ok {
			all = append(all, text)
		}
	}
	return all
}

// Verifier turns good tokens into a T. It is safe for concurrent use.
type Verifier[T any] struct {
	Options
	admit func(Claims) T
	keys  *keySet // nil for HS256

	mu         sync.RWMutex
	remembered map[[sha256.Size]byte]cachedResult[T]
	epoch      int // counts the calls of Forget
}

type cachedResult[T any] struct {
	value T
	until time.Time
}

// New returns a verifier. It does not yet talk to the provider, which may be down.
func New[T any](o Options, admit func(Claims) T) (*Verifier[T], error) {
	v := &Verifier[T]{Options: o, admit: admit, remembered: map[[sha256.Size]byte]cachedResult[T]{}}
	switch shared := o.Algorithm == "HS256"; {
	case o.Audience == "":
		return nil, errors.New("an audience is needed, or a token for any other service would do")
	case !shared && o.Algorithm != "RS256" && o.Algorithm != "ES256":
		return nil, errors.New("the algorithm is not RS256, ES256 or HS256")
	case shared != o.Secrets.Source.IsSet():
		return nil, errors.New("a secret goes with HS256, and only with that")
	case shared:
		return v, nil
	}
	var err error
	v.keys, err = newKeySet(o, v.Forget)
	return v, err
}

// Fetch asks the provider for its keys now.
func (v *Verifier[T]) Fetch(ctx context.Context) {
	if v.keys != nil {
		_, _ = v.keys.fresh(ctx) // OnFetchError hears of a failure
	}
}

// Forget has every token checked again, as it must be once a key is gone.
func (v *Verifier[T]) Forget() {
	v.mu.Lock()
	defer v.mu.Unlock()
	clear(v.remembered)
	v.epoch++
}

// Verify checks a token. Its errors quote nothing of it.
func (v *Verifier[T]) Verify(ctx context.Context, token string) (value T, err error) {
	if len(token) > maxTokenSize {
		return value, errors.New("the token is too long")
	}
	digest := sha256.Sum256([]byte(token))
	v.mu.RLock()
	known, ok := v.remembered[digest]
	epoch := v.epoch
	v.mu.RUnlock()
	if ok && v.Now().Before(known.until) {
		return known.value, nil
	}
	claims, until, err := v.check(ctx, token)
	if err != nil {
		return value, err
	}
	value = v.admit(claims)
	v.mu.Lock()
	defer v.mu.Unlock()
	if len(v.remembered) >= maxRemembered {
		clear(v.remembered)
	}
	if epoch == v.epoch {
		v.remembered[digest] = cachedResult[T]{value, until}
	}
	return value, nil
}

var errSignature = errors.New("the token's signature is wrong")

func (v *Verifier[T]) check(ctx context.Context, token string) (claims Claims, until time.Time, err error) {
	parsed, err := jwt.ParseSigned(token, []jose.SignatureAlgorithm{jose.SignatureAlgorithm(v.Algorithm)})
	if err != nil {
		return nil, until, fmt.Errorf("the token is unknown, and no JWT signed with %s", v.Algorithm)
	}
	var standard jwt.Claims
	signedBy := func(key any) bool { return parsed.Claims(key, &standard, &claims) == nil }
	if until, err = v.findSigner(ctx, parsed.Headers[0].KeyID, signedBy); err != nil {
		return nil, until, err
	}
	now := v.Now()
	err = standard.ValidateWithLeeway(jwt.Expected{Issuer: v.Issuer, AnyAudience: jwt.Audience{v.Audience}, Time: now}, skew)
	switch {
	case errors.Is(err, jwt.ErrInvalidIssuer):
		return nil, until, errors.New("the token is of another issuer")
	case errors.Is(err, jwt.ErrInvalidAudience):
		return nil, until, errors.New("the token is for another audience")
	case errors.Is(err, jwt.ErrExpired):
		return nil, until, errors.New("the token has expired")
	case err != nil:
		return nil, until, errors.New("the token is not valid yet")
	case standard.Expiry == nil:
		return nil, until, errors.New("the token has no expiry")
	}
	for _, end := range [...]time.Time{standard.Expiry.Time().Add(skew), now.Add(rememberFor)} {
		if until.IsZero() || end.Before(until) {
			until = end
		}
	}
	return claims, until, nil
}

// findSigner returns the end of the key that signed, if it has one.
func (v *Verifier[T]) findSigner(ctx context.Context, id string, signedBy func(key any) bool) (until time.Time, err error) {
	if v.keys != nil {
		return until, v.keys.verify(ctx, id, signedBy)
	}
	for key, end := range v.Secrets.Valid(v.Now()) {
		if signedBy(key) {
			return end, nil
		}
	}
	return until, errSignature
}
