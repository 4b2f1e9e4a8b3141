// Package tenants keeps one event store for each tenant below one folder.
//
// The store of Default is the folder itself, so a program that knows no tenants reads
// and writes that one. A Set is safe for concurrent use, and owns the stores it returns.
package tenants

import (
	"context"
	"encoding/base32"
	"errors"
	"fmt"
	iofs "io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/events"
)

// Default is the tenant of those who name none.
const Default = "default"

const (
	subfolder = "tenants"
	prefix    = "t-"
	maxName   = 128
)

// Encoded, no name can lead out of the folder, or meet another where case is ignored.
var encoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// Path returns the folder of a tenant's store.
func Path(root, tenant string) string {
	if tenant == Default {
		return root
	}
	return filepath.Join(root, subfolder, prefix+encoding.EncodeToString([]byte(tenant)))
}

// Set is the stores below one folder. It opens each when it is first wanted.
type Set struct {
	root    string
	options events.Options
	mu      sync.RWMutex // Close excludes all else
	closed  bool
	slots   sync.Map // tenant to *slot
}

type slot struct {
	mu    sync.Mutex
	store *events.Store
}

// New returns the set in root. It touches no file.
func New(root string, o events.Options) *Set {
	if o.FS == nil {
		o.FS = vfs.OS()
	}
	return &Set{root: root, options: o}
}

// Store returns a tenant's store. If there is none it makes one, or fails with
// events.ErrNoStore.
func (s *Set) Store(tenant string, create bool) (_ *events.Store, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.closed {
		return nil, events.ErrClosed
	} else if tenant == "" || len(tenant) > maxName {
		return nil, fmt.Errorf("%w: a tenant's name has 1 to %d bytes", events.ErrInvalid, maxName)
	}
	x, _ := s.slots.LoadOrStore(tenant, new(slot))
	slot := x.(*slot)
	slot.mu.Lock()
	defer slot.mu.Unlock()
	if slot.store == nil {
		o := s.options
		o.MustExist = !create
		slot.store, err = events.Open(Path(s.root, tenant), o)
	}
	return slot.store, err
}

// Names lists the tenants that may have a store, Default first.
func (s *Set) Names() ([]string, error) {
	folders, err := s.options.FS.List(filepath.Join(s.root, subfolder))
	if err != nil && !errors.Is(err, iofs.ErrNotExist) {
		return nil, err
	}
	names := []string{Default}
	for _, folder := range folders {
		encoded, ok := strings.CutPrefix(folder, prefix)
		if name, err := encoding.DecodeString(encoded); ok && err == nil {
			names = append(names, string(name))
		}
	}
	slices.Sort(names[1:])
	return names, nil
}

// Each visits every store, and goes on past failures. The error joins them.
func (s *Set) Each(visit func(tenant string, store *events.Store) error) error {
	names, errs := s.Names()
	for _, name := range names {
		store, err := s.Store(name, false)
		if err == nil {
			err = visit(name, store)
		}
		if !errors.Is(err, events.ErrNoStore) {
			errs = errors.Join(errs, err)
		}
	}
	return errs
}

// Stats describes every store, by tenant.
func (s *Set) Stats() (map[string]events.Stats, error) {
	all := map[string]events.Stats{}
	return all, s.Each(func(tenant string, store *events.Store) error {
		all[tenant] = store.Stats()
		return nil
	})
}

// Verify verifies every store.
func (s *Set) Verify(ctx context.Context) error {
	return s.Each(func(_ string, store *events.Store) error { return store.Verify(ctx) })
}

// Compact compacts every store.
func (s *Set) Compact(ctx context.Context) error {
	return s.Each(func(_ string, store *events.Store) error { return store.Compact(ctx) })
}

// Snapshot copies every store into dest, which must not exist, and makes nothing if there
// is no store. After an error or a crash dest is complete or missing.
func (s *Set) Snapshot(ctx context.Context, dest string) error {
	fs, parent := s.options.FS, filepath.Dir(dest)
	if _, err := fs.Stat(dest); err == nil {
		return fmt.Errorf("%s %w", dest, events.ErrExists)
	}
	staging, made := filepath.Join(parent, "."+filepath.Base(dest)+".all"), false
	if err := vfs.RemoveAll(fs, staging); err != nil {
		return err
	}
	defer func() { _ = vfs.RemoveAll(fs, staging) }() // the next attempt removes a leftover
	err := s.Each(func(tenant string, store *events.Store) error {
		made = true
		return store.Snapshot(ctx, Path(staging, tenant))
	})
	if err != nil || !made {
		return err
	}
	if err := fs.Rename(staging, dest); err != nil {
		return err
	}
	return fs.SyncDir(parent)
}

// Close closes every store that was opened.
func (s *Set) Close() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for _, x := range s.slots.Range {
		if store := x.(*slot).store; store != nil {
			err = errors.Join(err, store.Close())
		}
	}
	return err
}
