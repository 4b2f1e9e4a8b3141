package registry

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/binio/vfs"
)

const defaultCacheBytes = 64 << 20

// Options configures a Registry. The zero value is usable.
type Options struct {
	// FS defaults to the operating system's.
	FS vfs.FS
	// Cache holds decoded blocks. The default is a private one of 64 MiB.
	Cache *blockfile.Cache
	// Limit is the most series, active or not, that Resolve allows; 0 is none.
	Limit int
	// Admitter, if set, is asked before Resolve creates a series.
	Admitter Admitter
	// Owner is stored in every file. Files of another owner are not used.
	Owner uint64
	// NextID is a lower bound for new IDs.
	NextID uint64
	// ReadOnly makes Save and Checkpoint fail, and Rebuild work in memory.
	ReadOnly bool

	// unmapped reads the files into memory. Windows neither replaces nor removes a mapped
	// file, and a reader may hold the old checkpoint while the new one takes its name.
	unmapped bool
}

// Admitter has a say in which series are created.
type Admitter interface {
	// AdmitNew may refuse a series, given its ID and the number of series so far. It runs under a
	// lock, and must not call the registry.
	AdmitNew(id uint64, series int) error
}

// Registry gives each series an ID and finds series by their labels. All
// methods are safe for concurrent use.
type Registry struct {
	options  Options
	problem  error
	view     atomic.Pointer[view] // replaced under mu and every shard's lock
	interner atomic.Pointer[interner]
	stamp    atomic.Uint64
	shards   [1 << shardBits]shard

	nextID      atomic.Uint64
	active      atomic.Int64
	idle        atomic.Int64 // saved series that are not active
	activeBytes atomic.Int64

	restoreMu sync.Mutex
	restorer  Resolver

	mu   sync.Mutex // for maintenance, and what follows
	disk disk
	mark uint8 // see pair
}

// Open reads the registry in dir, which need not exist. It checks every page of
// the files, loads no series and writes nothing.
//
// Files that are damaged, belong to another owner or do not form a chain are no
// error: the registry is then empty, Stamp is 0 and Problem says why. I/O errors
// and binio.ErrVersion are errors.
func Open(dir string, o Options) (*Registry, error) {
	if o.FS == nil {
		o.FS = vfs.OS()
	}
	o.unmapped = o.unmapped || runtime.GOOS == "windows"
	if o.Cache == nil {
		o.Cache = blockfile.NewCache(defaultCacheBytes)
	}
	r := &Registry{options: o, disk: disk{fs: o.FS, dir: dir}}
	r.restorer.registry = r
	r.nextID.Store(max(o.NextID, 1))
	r.interner.Store(newInterner(minInternerSets))
	r.view.Store(&view{unsaved: new(unsaved)})
	files, err := r.openChain()
	if errors.Is(err, binio.ErrCorrupt) {
		r.problem, r.disk.stale = err, true
		return r, nil
	}
	if err != nil {
		return nil, err
	}
	r.install(files, nil)
	return r, nil
}

// install makes files the saved content, along with any other change to the view.
func (r *Registry) install(files []*file, change func(*view)) {
	for _, f := range files {
		r.reserve(max(f.nextID, 1) - 1)
		if f.table.rows > 0 {
			r.reserve(f.ids.bitmap.Maximum())
		}
	}
	// The new content stands even if an old file cannot be unmapped.
	_ = r.replaceView(func(v *view) {
		if v.files = files; change != nil {
			change(v)
		}
	})
	if len(files) > 0 {
		r.stamp.Store(files[len(files)-1].stamp)
	}
}

func (r *Registry) shardOf(hash uint64) *shard { return &r.shards[hash>>(64-shardBits)] }

// Stamp returns the stamp of the last Save, Checkpoint or Rebuild that changed
// the saved content. An owner that records it elsewhere can tell after Open
// whether the files are behind.
func (r *Registry) Stamp() uint64 { return r.stamp.Load() }

// Problem returns why Open did not use the files it found, or nil.
func (r *Registry) Problem() error { return r.problem }

// NextID returns the ID that the next new series will get.
func (r *Registry) NextID() uint64 { return r.nextID.Load() }

// Len returns the number of series, active or not.
func (r *Registry) Len() int {
	v := r.view.Load()
	return v.stored + len(v.unsaved.snapshot())
}

// Active returns the number of series in memory.
func (r *Registry) Active() int { return int(r.active.Load()) }

// MemoryBytes estimates the registry's heap, without Options.Cache.
func (r *Registry) MemoryBytes() int64 {
	v := r.view.Load()
	n := r.activeBytes.Load() + v.unsaved.heapBytes() + 16*int64(len(r.interner.Load().sets))
	for _, f := range v.files {
		n += f.heapBytes()
	}
	return n
}

// DiskBytes returns the size of the files in use.
func (r *Registry) DiskBytes() (n int64) {
	for _, f := range r.view.Load().files {
		if !f.unwritten {
			n += f.data.size
		}
	}
	return n
}

// Stored returns the IDs of the saved series. The caller owns the set.
func (r *Registry) Stored() *roaring64.Bitmap { return storedIn(r.view.Load().files) }

func storedIn(files []*file) *roaring64.Bitmap {
	ids := roaring64.New()
	for _, f := range files {
		ids.Or(f.ids.bitmap)
	}
	return ids
}

// Close releases the files, each once the last call using it has returned. It
// saves nothing. Later calls that can fail do, with fs.ErrClosed.
func (r *Registry) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.replaceView(func(v *view) {
		*v = view{unsaved: new(unsaved), closed: true}
		for i := range r.shards {
			for s := range r.shards[i].all() {
				s.state.Store(evicted)
			}
			r.shards[i].groups.Store(nil)
		}
		r.active.Store(0)
		r.activeBytes.Store(0)
	})
}
