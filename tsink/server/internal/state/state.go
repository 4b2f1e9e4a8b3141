// Package state keeps the few small documents that servers must agree on: service
// accounts and tenants' settings.
//
// A Store changes a document only by compare-and-set, so several servers and commands
// can share one. Files is that of a single node; a cluster brings its own.
package state

import (
	"context"
	"errors"
	"fmt"
)

// The keys of the server's documents.
const (
	Accounts = "accounts"
	Tenants  = "tenants"
)

// ErrConflict means that a document has changed since it was loaded.
var ErrConflict = errors.New("the document was changed by someone else")

// Store holds versioned documents. It is safe for concurrent use.
type Store interface {
	// Load returns a document and its version, or nil and 0 if there is none.
	Load(ctx context.Context, key string) (data []byte, version uint64, err error)
	// Swap durably replaces the document that has the version given, or for 0 creates it,
	// and returns a higher one. If the version is another, the error is ErrConflict.
	Swap(ctx context.Context, key string, data []byte, version uint64) (uint64, error)
}

// update replaces a document by what change makes of it, and starts again after a conflict.
func update(ctx context.Context, s Store, key string, change func(old []byte) ([]byte, error)) (data []byte, version uint64, err error) {
	for ctx.Err() == nil {
		if data, version, err = s.Load(ctx, key); err != nil {
			return nil, 0, err
		}
		if data, err = change(data); err != nil {
			return nil, 0, err
		}
		if version, err = s.Swap(ctx, key, data, version); !errors.Is(err, ErrConflict) {
			return data, version, err
		}
	}
	return nil, 0, ctx.Err()
}

// Copy gives to each document that from has and to lacks.
func Copy(ctx context.Context, to, from Store) error {
	for _, key := range [...]string{Accounts, Tenants} {
		data, version, err := from.Load(ctx, key)
		if err == nil && version > 0 {
			_, err = to.Swap(ctx, key, data, 0)
		}
		if err != nil && !errors.Is(err, ErrConflict) {
			return fmt.Errorf("copy the %s: %w", key, err)
		}
	}
	return nil
}
