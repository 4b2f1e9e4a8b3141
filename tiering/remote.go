package tiering

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	iofs "io/fs"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

const (
	attempts     = 4
	firstBackoff = 25 * time.Millisecond
	// A request gets its time-out once more for each this many bytes.
	bytesPerTimeout = 4 << 20
)

// Options configure a Remote.
type Options struct {
	// Bucket holds the catalog, mirrors and warm segments.
	Bucket Bucket
	// ColdBucket holds cold segments. The default is Bucket.
	ColdBucket Bucket
	// CacheBytes bounds the memory for fetched ranges. The default is 64 MiB.
	CacheBytes int64
	// Timeout bounds a request with its retries; a large one gets as much again for
	// each 4 MiB. The default is 10 seconds.
	Timeout time.Duration
}

// Stats counts the work of a Remote and its Writer.
type Stats struct {
	Requests        int64 `json:"requests"` // retries too
	Failures        int64 `json:"failures"` // of those
	BytesRead       int64 `json:"bytes_read"`
	BytesWritten    int64 `json:"bytes_written"`
	CacheHits       int64 `json:"cache_hits"` // reads that needed no request
	CacheMisses     int64 `json:"cache_misses"`
	CacheBytes      int64 `json:"cache_bytes"`
	Uploads         int64 `json:"uploads"` // segments
	Commits         int64 `json:"commits"` // of the catalog
	RemovedSegments int64 `json:"removed_segments"`
}

// Remote is the way to the segments in the buckets.
type Remote struct {
	buckets [tierCount]*link
	timeout time.Duration
	cache   cache
	ctx     context.Context
	cancel  context.CancelFunc

	healthMu     sync.Mutex // orders the calls of onReadHealth
	onReadHealth func(error)

	stagedMu sync.RWMutex
	staged   map[string]stagedCopy // by folder

	requests, failures, bytesRead, bytesWritten atomic.Int64
	hits, misses, uploads, commits, removed     atomic.Int64
}

// link is a bucket and how it has been answering.
type link struct {
	Bucket
	timedOut   atomic.Pointer[time.Time] // nil once a request succeeds
	failedRead atomic.Pointer[failedRead]
}

// NewRemote returns a Remote. It makes no request.
func NewRemote(o Options) (*Remote, error) {
	if o.Bucket == nil || o.CacheBytes < 0 || o.Timeout < 0 {
		return nil, errors.New("tiering needs a bucket, and a cache size and a time-out that are not negative")
	}
	r := &Remote{timeout: cmp.Or(o.Timeout, 10*time.Second), staged: make(map[string]stagedCopy)}
	first := &link{Bucket: o.Bucket}
	if r.buckets = [tierCount]*link{first, first, first}; o.ColdBucket != nil {
		r.buckets[Cold] = &link{Bucket: o.ColdBucket}
	}
	r.cache.limit = cmp.Or(o.CacheBytes, 64<<20)
	r.ctx, r.cancel = context.WithCancel(context.Background())
	return r, nil
}

// OnReadHealth has report given the error when reads of segments start to fail, and nil when they
// work again. It comes before any read. report must not block, or call the Remote.
func (r *Remote) OnReadHealth(report func(error)) { r.onReadHealth = report }

// Close ends the reads of segments, also those under way.
func (r *Remote) Close() { r.cancel() }

// Stats returns the counters.
func (r *Remote) Stats() Stats {
	return Stats{
		r.requests.Load(), r.failures.Load(), r.bytesRead.Load(), r.bytesWritten.Load(),
		r.hits.Load(), r.misses.Load(), r.cache.size(), r.uploads.Load(), r.commits.Load(), r.removed.Load(),
	}
}

func (r *Remote) bucket(t Tier) *link { return r.buckets[min(t, Cold)] }

func (r *Remote) hasColdBucket() bool { return r.buckets[Cold] != r.buckets[Warm] }

// links returns each bucket once.
func (r *Remote) links() []*link {
	if r.hasColdBucket() {
		return r.buckets[Warm:]
	}
	return r.buckets[Cold:]
}

func (b *link) name(key string) string { return b.String() + "/" + key }

// requestError hides its cause from errors.Is. Seen through, a dropped connection
// would be the end of a file and a wrong prefix a lost one, which readers take for damage.
type requestError struct {
	what  string
	cause error
}

func (e *requestError) Error() string {
	return fmt.Sprintf("%v: %s: %v", ErrUnavailable, e.what, e.cause)
}

func (e *requestError) Unwrap() error { return ErrUnavailable }

func causedBy(err, cause error) bool {
	e, ok := errors.AsType[*requestError](err)
	return ok && errors.Is(e.cause, cause)
}

// do makes a request that moves size bytes, and retries it with back-off.
func (r *Remote) do(ctx context.Context, b *link, verb, key string, size int64, request func(context.Context) error) error {
	limited, cancel := context.WithTimeout(ctx, r.timeout*time.Duration(1+size/bytesPerTimeout))
	defer cancel()
	var err error
	for attempt := 0; attempt < attempts && (attempt == 0 || sleep(limited, firstBackoff<<(attempt-1))); attempt++ {
		r.requests.Add(1)
		if err = request(limited); err == nil {
			b.timedOut.Store(nil)
			return nil
		} else if errors.Is(err, iofs.ErrNotExist) || errors.Is(err, ErrConflict) {
			break // an answer
		}
		if r.failures.Add(1); errors.Is(err, iofs.ErrPermission) || errors.Is(err, iofs.ErrInvalid) {
			break
		}
	}
	if ctx.Err() != nil {
		return ctx.Err()
	} else if limited.Err() != nil {
		b.timedOut.Store(new(time.Now()))
	}
	return &requestError{verb + " " + b.name(key), err}
}

// sleep waits for about d, unevenly so that callers spread out, and reports whether
// ctx still lives.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d/2 + rand.N(d))
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
	return ctx.Err() == nil
}

func (r *Remote) readAt(ctx context.Context, b *link, key string, p []byte, offset int64) error {
	err := r.do(ctx, b, "read", key, int64(len(p)), func(ctx context.Context) error { return b.ReadAt(ctx, key, p, offset) })
	if err == nil {
		r.bytesRead.Add(int64(len(p)))
	}
	return err
}

func (r *Remote) load(ctx context.Context, b *link, key, known string) (data []byte, version string, err error) {
	err = r.do(ctx, b, "read", key, 0, func(ctx context.Context) (err error) {
		data, version, err = b.Load(ctx, key, known)
		return err
	})
	r.bytesRead.Add(int64(len(data)))
	return data, version, err
}

func (r *Remote) swap(ctx context.Context, b *link, key string, data []byte, old string) (version string, err error) {
	err = r.do(ctx, b, "write", key, int64(len(data)), func(ctx context.Context) (err error) {
		version, err = b.Swap(ctx, key, data, old)
		return err
	})
	if err == nil {
		r.bytesWritten.Add(int64(len(data)))
	}
	return version, err
}

func (r *Remote) list(ctx context.Context, b *link, prefix string) (keys []string, err error) {
	const allowance = 16 * bytesPerTimeout // a listing takes many round trips
	err = r.do(ctx, b, "list", prefix, allowance, func(ctx context.Context) (err error) {
		keys, err = b.List(ctx, prefix)
		return err
	})
	return keys, err
}

func (r *Remote) delete(ctx context.Context, b *link, key string) error {
	return r.do(ctx, b, "delete", key, 0, func(ctx context.Context) error { return b.Delete(ctx, key) })
}

// Catalog returns the present catalog, which is known itself if that is still current.
// known may be nil. The error is ErrNoCatalog, with ErrUnavailable, if there is none.
func (r *Remote) Catalog(ctx context.Context, known *Catalog) (*Catalog, error) {
	b, have := r.bucket(Warm), ""
	if known != nil {
		have = known.version
	}
	data, version, err := r.load(ctx, b, catalogKey, have)
	switch {
	case causedBy(err, iofs.ErrNotExist):
		return nil, fmt.Errorf("%w: %s: %w", ErrUnavailable, b, ErrNoCatalog)
	case err != nil:
		return nil, err
	case known != nil && version == have:
		return known, nil
	}
	c, err := DecodeCatalog(b.name(catalogKey), data)
	if err == nil {
		c.version = version
	}
	return c, err
}
