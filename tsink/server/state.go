package server

import (
	"context"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/server/internal/state"
)

// State holds the few small documents that servers must agree on: service accounts and
// tenants' settings. It changes one only by compare-and-set, so several servers and
// commands can share it. It must be safe for concurrent use.
type State interface {
	// Load returns a document and its revision, or nil and 0 if there is none.
	Load(ctx context.Context, key string) (data []byte, revision uint64, err error)
	// Swap durably replaces the document that has the revision given, or for 0 creates it,
	// and returns a higher one. If the revision is another, the error is ErrConflict.
	Swap(ctx context.Context, key string, data []byte, revision uint64) (uint64, error)
}

// ErrConflict means that a document of a State has changed since it was loaded.
var ErrConflict = state.ErrConflict

// FileState returns the State of the store in dir. It is in the folder "server" there,
// which the first Swap makes. Several processes may use it at once.
func FileState(fs vfs.FS, dir string) State { return state.Files(fs, dir) }

// CopyState gives to each document that from has and to lacks. A store's Snapshot and
// Restore leave them out.
func CopyState(ctx context.Context, to, from State) error { return state.Copy(ctx, to, from) }
