package tsink

import (
	"context"
	"sync"
)

// turn is a lock for long work, which a caller can give up waiting for. The zero value is free.
type turn struct {
	once  sync.Once
	token chan struct{}
}

// take waits for the lock until ctx ends. A free lock is taken whatever ctx says.
func (t *turn) take(ctx context.Context) error {
	t.once.Do(func() { t.token = make(chan struct{}, 1) })
	select {
	case t.token <- struct{}{}:
		return nil
	default:
	}
	select {
	case t.token <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t *turn) Lock() { _ = t.take(context.Background()) } // which never ends

func (t *turn) Unlock() { <-t.token }
