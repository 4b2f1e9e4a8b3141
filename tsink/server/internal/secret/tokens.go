package secret

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"iter"
	"time"
)

const (
	minToken = 16
	minKey   = 32 // what HS256 asks for
)

// Tokens are bearer tokens, of which only digests stay in memory. There are none
// until the first Reload.
type Tokens struct {
	Source  Source
	digests rotating[[sha256.Size]byte]
}

// Prepare implements Reloader.
func (t *Tokens) Prepare(ctx context.Context) (Commit, error) {
	tokens, err := t.Source.Read(ctx, minToken)
	digests := make([][sha256.Size]byte, len(tokens))
	for i, token := range tokens {
		digests[i] = sha256.Sum256([]byte(token))
	}
	return func(retire time.Time) { t.digests.replace(digests, retire) }, err
}

// Accepts reports whether token is valid, in a time that says nothing of the valid ones.
func (t *Tokens) Accepts(token string, now time.Time) bool {
	all, found := t.digests.all(), 0
	if len(all) == 0 {
		return false
	}
	digest := sha256.Sum256([]byte(token))
	for i := range all {
		if all[i].validAt(now) {
			found |= subtle.ConstantTimeCompare(digest[:], all[i].value[:])
		}
	}
	return found == 1
}

// Keys are shared signing keys. There are none until the first Reload.
type Keys struct {
	Source Source
	keys   rotating[string]
}

// Prepare implements Reloader.
func (k *Keys) Prepare(ctx context.Context) (Commit, error) {
	keys, err := k.Source.Read(ctx, minKey)
	return func(retire time.Time) { k.keys.replace(keys, retire) }, err
}

// Valid yields each key that is valid now, with its end, which is zero for a current one.
func (k *Keys) Valid(now time.Time) iter.Seq2[[]byte, time.Time] {
	return func(yield func([]byte, time.Time) bool) {
		for _, key := range k.keys.all() {
			if key.validAt(now) && !yield([]byte(key.value), key.until) {
				return
			}
		}
	}
}
