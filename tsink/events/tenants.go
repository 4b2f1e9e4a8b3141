package events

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
)

// DefaultTenant is the tenant whose store is the folder itself, so that a program that
// knows no tenants reads and writes that one.
const DefaultTenant = "default"

const (
	tenantDir    = "tenants"
	tenantPrefix = "t-"
	maxTenant    = 128
)

// Encoded, no name can lead out of the folder, or meet another where case is ignored.
var tenantEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

func tenantPath(root, tenant string) string {
	if tenant == DefaultTenant {
		return root
	}
	return filepath.Join(root, tenantDir, tenantPrefix+tenantEncoding.EncodeToString([]byte(tenant)))
}

// Tenants is a folder with a store for each tenant, as a server keeps it. It opens each
// store when that is first wanted, and owns it. It is safe for concurrent use.
type Tenants struct {
	root string
	opts options

	mu     sync.RWMutex // Close excludes all else
	closed bool
	slots  sync.Map // tenant to *tenantSlot
}

type tenantSlot struct {
	mu    sync.Mutex
	store *Store
}

// NewTenants returns the stores in dir, each to be opened with the options. It touches no file.
func NewTenants(dir string, opts ...Option) *Tenants {
	return &Tenants{root: dir, opts: newOptions(opts)}
}

// Store returns a tenant's store, or ErrNoStore.
func (t *Tenants) Store(tenant string) (*Store, error) { return t.open(tenant, true) }

// Create returns a tenant's store, which it makes if there is none. A name has 1 to 128 bytes.
func (t *Tenants) Create(tenant string) (*Store, error) { return t.open(tenant, t.opts.mustExist) }

func (t *Tenants) open(tenant string, mustExist bool) (_ *Store, err error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	switch {
	case t.closed:
		return nil, ErrClosed
	case t.root == "":
		return nil, errNoFolder
	case tenant == "" || len(tenant) > maxTenant:
		return nil, invalid("a tenant's name has 1 to %d bytes", maxTenant)
	}
	dir := tenantPath(t.root, tenant)
	x, known := t.slots.Load(tenant)
	if !known {
		// Asking for tenants that have no store must not fill the memory.
		if mustExist && errors.Is(findStore(t.opts.fs, dir), ErrNoStore) {
			return nil, fmt.Errorf("open event store %s: %w", dir, ErrNoStore)
		}
		x, _ = t.slots.LoadOrStore(tenant, new(tenantSlot))
	}
	slot := x.(*tenantSlot)
	slot.mu.Lock()
	defer slot.mu.Unlock()
	if slot.store == nil {
		o := t.opts
		o.mustExist = mustExist
		slot.store, err = start(dir, o)
	}
	return slot.store, err
}

// eachName visits the tenants that may have a store, and forgives those that have none.
func (t *Tenants) eachName(visit func(tenant string) error) error {
	folders, errs := t.opts.fs.List(filepath.Join(t.root, tenantDir))
	if errors.Is(errs, iofs.ErrNotExist) {
		errs = nil
	}
	names := []string{DefaultTenant}
	for _, folder := range folders {
		encoded, ok := strings.CutPrefix(folder, tenantPrefix)
		if name, err := tenantEncoding.DecodeString(encoded); ok && err == nil && string(name) != DefaultTenant {
			names = append(names, string(name))
		}
	}
	slices.Sort(names[1:])
	for _, name := range names {
		if err := visit(name); !errors.Is(err, ErrNoStore) {
			errs = errors.Join(errs, err)
		}
	}
	return errs
}

// Each visits every store, that of DefaultTenant first and then by name. It goes on past
// failures, and the error joins them.
func (t *Tenants) Each(visit func(tenant string, s *Store) error) error {
	return t.eachName(func(tenant string) error {
		s, err := t.Store(tenant)
		if err != nil {
			return err
		}
		return visit(tenant, s)
	})
}

// Stats describes every store, by tenant.
func (t *Tenants) Stats() (map[string]Stats, error) {
	all := map[string]Stats{}
	return all, t.Each(func(tenant string, s *Store) error {
		all[tenant] = s.Stats()
		return nil
	})
}

// Repair repairs every store, none of which may be open, and reports by tenant.
func (t *Tenants) Repair(ctx context.Context) (map[string]RepairReport, error) {
	all := map[string]RepairReport{}
	return all, t.eachName(func(tenant string) error {
		report, err := repair(ctx, tenantPath(t.root, tenant), t.opts)
		if err == nil || len(report.Actions)+len(report.Lost) > 0 {
			all[tenant] = report
		}
		return err
	})
}

// Snapshot copies every store into dest, which must not exist, and makes nothing if there
// is no store. After an error or a crash dest is complete or missing.
func (t *Tenants) Snapshot(ctx context.Context, dest string) error {
	fs := t.opts.fs
	dest, err := absolute(fs, dest)
	if err != nil {
		return err
	} else if _, err := fs.Stat(dest); err == nil {
		return fmt.Errorf("snapshot of events to %s: %w", dest, iofs.ErrExist)
	}
	parent := filepath.Dir(dest)
	staging, made := filepath.Join(parent, "."+filepath.Base(dest)+".all"), false
	if err := vfs.RemoveAll(fs, staging); err != nil {
		return err
	}
	defer func() { _ = vfs.RemoveAll(fs, staging) }() // the next attempt removes a leftover
	err = t.Each(func(tenant string, s *Store) error {
		made = true
		return s.Snapshot(ctx, tenantPath(staging, tenant))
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
func (t *Tenants) Close() (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	for _, x := range t.slots.Range {
		if s := x.(*tenantSlot).store; s != nil {
			err = errors.Join(err, s.Close())
		}
	}
	return err
}
