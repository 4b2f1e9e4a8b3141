package tiering

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/segfmt"
)

const (
	pageSize = blockfile.PageSize

	// A reader that has gone straight on for this many pages is scanning, and gets
	// half as many again ahead of need.
	scanPages     = 64
	maxAheadPages = 1024

	// After a time-out reads fail at once for this long. Otherwise those that queued
	// behind the first would each wait their turn, and then a time-out of their own.
	coolOff = 250 * time.Millisecond
)

// Opener returns the name of a segment in a tier, and what segfmt.New needs to read it
// there. Neither makes a request until bytes are read.
func (r *Remote) Opener(m *segfmt.Manifest, t Tier) (name string, open segfmt.Opener) {
	manifest, dir, b := *m, folder(m, t), r.bucket(t)
	return b.name(dir), func(path string) (vfs.Reader, error) {
		for _, f := range objectsOf(&manifest) {
			if f.Name == filepath.Base(path) {
				return &object{remote: r, bucket: b, folder: dir, file: f, manifest: &manifest, pages: make(pageSet)}, nil
			}
		}
		return nil, fmt.Errorf("%s: %w", path, iofs.ErrNotExist)
	}
}

// object reads one file of a segment. Its cached pages are its own, so that a segment
// that is opened afresh to be verified sees the bucket.
type object struct {
	remote   *Remote
	bucket   *link
	folder   string
	file     segfmt.File
	manifest *segfmt.Manifest
	pages    pageSet

	next, streak atomic.Int64 // the page after the last read; the pages that led up to it
}

func (o *object) key() string { return o.folder + "/" + o.file.Name }

func (o *object) Size() int64 { return o.file.Size }

func (o *object) Close() error {
	o.remote.cache.drop(o.pages)
	return nil
}

func (o *object) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 0 {
		return 0, fmt.Errorf("offset %d: %w", offset, iofs.ErrInvalid)
	}
	n := int(max(min(int64(len(p)), o.file.Size-offset), 0))
	if n > 0 && !o.readStaged(p[:n], offset) {
		if err := o.read(p[:n], offset); err != nil {
			return 0, err
		}
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// read takes what it can from the cache at both ends, and the rest in one request.
func (o *object) read(p []byte, offset int64) error {
	place := func(data []byte, page int64) bool {
		if at := page*pageSize - offset; data != nil {
			copy(p[max(at, 0):], data[max(-at, 0):])
		}
		return data != nil
	}
	r := o.remote
	first, end := offset/pageSize, (offset+int64(len(p))-1)/pageSize+1
	if o.next.Swap(end) != first {
		o.streak.Store(0)
	}
	streak, limit := o.streak.Add(end-first)-(end-first), end
	for first < limit && place(r.cache.get(o.pages, first), first) {
		first++
	}
	if first == limit {
		r.hits.Add(1)
		return nil
	}
	for limit-1 > first && place(r.cache.get(o.pages, limit-1), limit-1) {
		limit--
	}
	if limit == end && streak >= scanPages {
		limit += min(streak/2, maxAheadPages, r.cache.limit/pageCost/8)
	}
	r.misses.Add(1)
	data, err := o.fetch(first, limit)
	r.recordRead(o.bucket, o.key(), first*pageSize, err)
	place(data, first)
	return err
}

// fetch returns the pages [first, limit), and caches those that are valid. Bytes that
// are wrong twice in the same way are what the bucket holds: they are returned, for the
// segment's reader to name the damage.
func (o *object) fetch(first, limit int64) ([]byte, error) {
	r, key := o.remote, o.key()
	if at := o.bucket.timedOut.Load(); at != nil && time.Since(*at) < coolOff {
		return nil, &requestError{"read " + o.bucket.name(key), errors.New("a request has just timed out")}
	}
	var previous []byte
	for range attempts {
		data := make([]byte, min(limit*pageSize, o.file.Size)-first*pageSize)
		if err := r.readAt(r.ctx, o.bucket, key, data, first*pageSize); err != nil {
			return nil, err
		}
		number, valid := first, true
		for page := range slices.Chunk(data, pageSize) {
			if o.validPage(number, page) {
				r.cache.add(o.pages, number, page)
			} else {
				valid = false
			}
			number++
		}
		if valid || bytes.Equal(data, previous) {
			return data, nil
		}
		previous = data
		r.failures.Add(1)
	}
	return nil, &requestError{"read " + o.bucket.name(key), errors.New("the bytes are garbled on the way")}
}

func (o *object) validPage(number int64, page []byte) bool {
	if o.file.Name == segfmt.ManifestFile {
		return bytes.Equal(page, o.manifest.Encode())
	}
	return blockfile.SoundPage(o.manifest.Salt, o.file.Size, number, page)
}
