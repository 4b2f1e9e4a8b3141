package accounts

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// claimFor is how long other servers leave a scheduled rotation to the one that began it,
// and so also the pause after a failure.
const claimFor = time.Minute

// Rotate returns a new token for an account. Its others end within overlap.
func (r *Registry) Rotate(ctx context.Context, name string, overlap time.Duration) (string, error) {
	token, h := newToken(name)
	return issued(token, r.change(ctx, name, func(_ *document, a *record) error {
		a.promote(h, r.now(), overlap)
		return nil
	}))
}

// promote makes h the current token, which comes first.
func (a *record) promote(h hashed, now time.Time, overlap time.Duration) {
	tokens := []hashed{h}
	for _, old := range a.Tokens {
		if end := now.Add(overlap); old.Until.IsZero() || old.Until.After(end) {
			old.Until = end
		}
		if now.Before(old.Until) && !bytes.Equal(old.Hash, h.Hash) && len(tokens) < maxTokens {
			tokens = append(tokens, old)
		}
	}
	a.Tokens, a.Rotated = tokens, now
}

func (a *record) due(now time.Time) bool {
	return a.RotateEvery > 0 && !a.Disabled && !a.expired(now) && now.Sub(a.Rotated) >= a.RotateEvery && now.Sub(a.Claimed) >= claimFor
}

var errOvertaken = errors.New("another rotation came first")

// RotateDue rotates the accounts whose period has passed, and returns their names. A new
// token works before deliver gets it, and the old one begins to end only once deliver has
// succeeded, so neither a failure nor a crash locks a client out.
func (r *Registry) RotateDue(ctx context.Context, overlap time.Duration, deliver func(name, token string) error) (rotated []string, err error) {
	for name, a := range *r.cached.Get() {
		if !a.due(r.now()) {
			continue
		}
		switch fault := r.rotateAndDeliver(ctx, name, overlap, deliver); {
		case fault == nil:
			rotated = append(rotated, name)
		case !errors.Is(fault, errOvertaken):
			err = errors.Join(err, fmt.Errorf("account %s: %w", name, fault))
		}
	}
	return rotated, err
}

func (r *Registry) rotateAndDeliver(ctx context.Context, name string, overlap time.Duration, deliver func(name, token string) error) error {
	token, h := newToken(name)
	err := r.change(ctx, name, func(_ *document, a *record) error {
		if !a.due(r.now()) {
			return errOvertaken
		}
		// An earlier attempt may have arrived without our knowing, so the latest few stay.
		if len(a.Tokens) >= maxTokens {
			a.Tokens = slices.Delete(a.Tokens, 1, 2)
		}
		a.Tokens, a.Claimed = append(a.Tokens, h), r.now()
		return nil
	})
	if err == nil {
		err = deliver(name, token)
	}
	if err != nil {
		return err
	}
	return r.change(ctx, name, func(_ *document, a *record) error {
		if !slices.ContainsFunc(a.Tokens, func(old hashed) bool { return old.Until.IsZero() && bytes.Equal(old.Hash, h.Hash) }) {
			return errOvertaken
		}
		a.promote(h, r.now(), overlap)
		return nil
	})
}
