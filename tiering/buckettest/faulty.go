package buckettest

import (
	"context"
	"errors"
	"io"
	"sync/atomic"

	"github.com/tsink/tsink-go/tiering"
)

// What a hook may return for a fault that is more than a failed request.
var (
	// ErrLostAnswer carries the request out, and then fails it.
	ErrLostAnswer = errors.New("the answer was lost")
	// ErrGarble changes a byte of a Put or a ReadAt, which then succeeds.
	ErrGarble = errors.New("garble the bytes")
	// ErrHang keeps the request waiting until its context ends.
	ErrHang = errors.New("hang")
)

// Request is a call of a bucket. Verb is the name of the method.
type Request struct{ Verb, Key string }

// Faulty is a bucket whose requests a test can watch and fail.
type Faulty struct {
	tiering.Bucket
	hook atomic.Pointer[func(Request) error]
}

// SetHook has hook called before each request; an error fails it. nil removes the hook.
func (f *Faulty) SetHook(hook func(Request) error) { f.hook.Store(&hook) }

func (f *Faulty) do(ctx context.Context, r Request, request func(garble bool) error) error {
	var fault error
	if hook := f.hook.Load(); hook != nil && *hook != nil {
		fault = (*hook)(r)
	}
	switch {
	case fault == nil || errors.Is(fault, ErrGarble):
		return request(fault != nil)
	case errors.Is(fault, ErrLostAnswer):
		_ = request(false) // that is the answer which is lost
	case errors.Is(fault, ErrHang):
		<-ctx.Done()
		return ctx.Err()
	}
	return fault
}

type garbled struct{ io.ReaderAt }

func (g garbled) ReadAt(p []byte, offset int64) (int, error) {
	n, err := g.ReaderAt.ReadAt(p, offset)
	if n > 0 && offset == 0 {
		p[0] ^= 1
	}
	return n, err
}

// Put implements tiering.Bucket.
func (f *Faulty) Put(ctx context.Context, key string, data io.ReaderAt, size int64) error {
	return f.do(ctx, Request{"Put", key}, func(garble bool) error {
		if garble {
			data = garbled{data}
		}
		return f.Bucket.Put(ctx, key, data, size)
	})
}

// ReadAt implements tiering.Bucket.
func (f *Faulty) ReadAt(ctx context.Context, key string, p []byte, offset int64) error {
	return f.do(ctx, Request{"ReadAt", key}, func(garble bool) error {
		err := f.Bucket.ReadAt(ctx, key, p, offset)
		if garble && len(p) > 0 {
			p[len(p)/2] ^= 1
		}
		return err
	})
}

// Load implements tiering.Bucket.
func (f *Faulty) Load(ctx context.Context, key, known string) (data []byte, version string, err error) {
	err = f.do(ctx, Request{"Load", key}, func(bool) (err error) {
		data, version, err = f.Bucket.Load(ctx, key, known)
		return err
	})
	return data, version, err
}

// Swap implements tiering.Bucket.
func (f *Faulty) Swap(ctx context.Context, key string, data []byte, old string) (version string, err error) {
	err = f.do(ctx, Request{"Swap", key}, func(bool) (err error) {
		version, err = f.Bucket.Swap(ctx, key, data, old)
		return err
	})
	return version, err
}

// List implements tiering.Bucket.
func (f *Faulty) List(ctx context.Context, prefix string) (keys []string, err error) {
	err = f.do(ctx, Request{"List", prefix}, func(bool) (err error) {
		keys, err = f.Bucket.List(ctx, prefix)
		return err
	})
	return keys, err
}

// Delete implements tiering.Bucket.
func (f *Faulty) Delete(ctx context.Context, key string) error {
	return f.do(ctx, Request{"Delete", key}, func(bool) error { return f.Bucket.Delete(ctx, key) })
}
