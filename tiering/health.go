package tiering

import (
	"context"
	"errors"
	iofs "io/fs"
	"path"
	"slices"
)

// failedRead is the last read of a segment that a bucket failed.
type failedRead struct {
	key    string
	offset int64
	err    error
}

// recordRead keeps track of whether a bucket serves the reads of segments.
func (r *Remote) recordRead(b *link, key string, offset int64, err error) {
	switch last := b.failedRead.Load(); {
	case errors.Is(err, ErrUnavailable):
		r.setFailedRead(b, &failedRead{key: key, offset: offset, err: err})
	case err != nil || last == nil:
	case last.key != key && causedBy(last.err, iofs.ErrNotExist): // one object says nothing about another
		_ = r.retryRead(r.ctx, b, last) // recorded
	default:
		r.setFailedRead(b, nil)
	}
}

func (r *Remote) setFailedRead(b *link, f *failedRead) {
	r.healthMu.Lock()
	defer r.healthMu.Unlock()
	if old := b.failedRead.Swap(f); (old == nil) != (f == nil) && r.onReadHealth != nil {
		r.onReadHealth(r.readHealth())
	}
}

func (r *Remote) readHealth() (err error) {
	for _, b := range r.links() {
		if f := b.failedRead.Load(); f != nil {
			err = errors.Join(err, f.err)
		}
	}
	return err
}

func (r *Remote) retryRead(ctx context.Context, b *link, f *failedRead) error {
	err := r.readAt(ctx, b, f.key, make([]byte, 1), f.offset)
	if err == nil {
		r.setFailedRead(b, nil)
	}
	return err
}

// RetryReads repeats the last read of a segment that each bucket has failed, and fails if
// that does again. It forgets a segment that the catalog no longer names, and makes no
// request while reads work.
func (r *Remote) RetryReads(ctx context.Context, c *Catalog) (err error) {
	for _, b := range r.links() {
		switch f := b.failedRead.Load(); {
		case f == nil:
		case slices.ContainsFunc(c.Segments, func(e Entry) bool { return e.folder() == path.Dir(f.key) }):
			err = errors.Join(err, r.retryRead(ctx, b, f))
		default:
			r.setFailedRead(b, nil)
		}
	}
	return err
}
