package state

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/tsink/tsink-go/binio"
)

// documentVersion is in the JSON itself, since not every Store has a file around it. A change
// drops the members that it does not know, so one that matters needs a new version.
const documentVersion = 1

// Cached is the latest known value of a JSON document, for readers that cannot wait.
type Cached[T any] struct {
	store Store
	key   string
	value atomic.Pointer[T]

	mu      sync.Mutex // held from loading to publishing, so that no old value follows a new one
	version atomic.Uint64
}

// NewCached loads a document.
func NewCached[T any](ctx context.Context, store Store, key string) (*Cached[T], error) {
	c := &Cached[T]{store: store, key: key}
	c.value.Store(new(T))
	return c, c.Refresh(ctx)
}

// Get returns the value, which must not be changed. The pointer changes when the value does.
func (c *Cached[T]) Get() *T { return c.value.Load() }

// Exists reports whether the document was ever written.
func (c *Cached[T]) Exists() bool { return c.version.Load() > 0 }

// Refresh takes up what others have changed. A document that has vanished or cannot be
// read leaves the value as it was.
func (c *Cached[T]) Refresh(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	data, version, err := c.store.Load(ctx, c.key)
	if err != nil || version == 0 || version == c.version.Load() {
		return err
	}
	return c.publish(data, version)
}

// Update changes the document. It calls change again after a conflict.
func (c *Cached[T]) Update(ctx context.Context, change func(*T) error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	data, version, err := update(ctx, c.store, c.key, func(old []byte) ([]byte, error) {
		value, err := c.decode(old)
		if err == nil {
			err = change(value)
		}
		if err != nil {
			return nil, err
		}
		return json.Marshal(map[string]any{"version": documentVersion, c.key: value})
	})
	if err != nil {
		return err
	}
	return c.publish(data, version)
}

func (c *Cached[T]) publish(data []byte, version uint64) error {
	value, err := c.decode(data)
	if err == nil {
		c.value.Store(value)
		c.version.Store(version)
	}
	return err
}

func (c *Cached[T]) decode(data []byte) (*T, error) {
	value := new(T)
	if len(data) == 0 {
		return value, nil
	}
	var members map[string]json.RawMessage
	var version int
	err := json.Unmarshal(data, &members)
	if err == nil {
		err = json.Unmarshal(members["version"], &version)
	}
	if version > documentVersion {
		return nil, fmt.Errorf("the stored %s: %w: they have version %d, and this release reads %d", c.key, binio.ErrVersion, version, documentVersion)
	} else if err == nil {
		err = json.Unmarshal(members[c.key], value)
	}
	if err != nil {
		return nil, fmt.Errorf("the stored %s: %w: %w", c.key, binio.ErrCorrupt, err)
	}
	return value, nil
}
