package tiering

import (
	"context"
	"errors"
	"io"
)

var (
	// ErrConflict means that Swap found another version than the one it was given.
	ErrConflict = errors.New("the object has changed")
	// ErrUnavailable means that a bucket did not give or take an object. A retry may succeed.
	ErrUnavailable = errors.New("bucket is unavailable")
	// ErrNoCatalog means that no writer has used the bucket.
	ErrNoCatalog = errors.New("the bucket has no catalog")
	// ErrSecondWriter means that the bucket belongs to another writer.
	ErrSecondWriter = errors.New("the bucket belongs to another writer")
	// ErrWrongBucket means that a bucket is not the one that was used before, as when a
	// folder is not mounted. It comes with ErrUnavailable; see Writer.Adopt.
	ErrWrongBucket = errors.New("is not the store's bucket")
)

// MaxLoad is the size of the largest object that a Bucket's Load returns.
const MaxLoad = 256 << 20

// Bucket is a store of objects, whose keys are paths with slashes. It is safe for
// concurrent use. A write is atomic, and durable when it returns; one that fails may
// still take effect. A missing object gives fs.ErrNotExist, and a refusal
// fs.ErrPermission. A Bucket need not retry: its callers do.
type Bucket interface {
	// Put creates or replaces an object.
	Put(ctx context.Context, key string, data io.ReaderAt, size int64) error
	// ReadAt fills all of p from an offset in an object, or fails.
	ReadAt(ctx context.Context, key string, p []byte, offset int64) error
	// Load returns a small object and its version. If that version is known, it
	// returns no data.
	Load(ctx context.Context, key, known string) (data []byte, version string, err error)
	// Swap replaces a small object if it is at the version old, or creates it if old is
	// empty and there is none. Otherwise it fails with ErrConflict.
	Swap(ctx context.Context, key string, data []byte, old string) (version string, err error)
	// List returns the keys under a prefix that ends in a slash, sorted.
	List(ctx context.Context, prefix string) ([]string, error)
	// Delete removes an object, if there is one.
	Delete(ctx context.Context, key string) error
	// String says where the bucket is, without any secret.
	String() string
}
