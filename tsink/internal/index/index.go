// Package index owns the series index: the registry, the stamps that tie its files to the
// manifest, which series are in memory, and the limits on their number.
//
// The index is only a cache of what the segments say. It must know every series that a reader
// can meet, and is rebuilt from the segments if it does not.
package index

import (
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
)

// idleAfter is how long after its last flush a series stays in memory.
const idleAfter = 30 * time.Minute

// Index is the series of a store. It is safe for concurrent use.
type Index struct {
	*registry.Registry
	Limiter          *Limiter
	Evicted, Dropped atomic.Int64 // series, from memory and from the index

	cfg     *config.Config
	sources []Source
	damage  error // what Open found wrong with the files

	mu       sync.Mutex // for changes to the files, and what follows
	stamp    uint64
	flushing *roaring64.Bitmap // saved for segments that are not live yet
	flushed  []flushedEpoch
}

// flushedEpoch is when the writes of an epoch were flushed.
type flushedEpoch struct {
	epoch uint32
	at    time.Time
}

// Source is a tree whose series the index must know.
type Source interface {
	// HeldSeries returns those that any reader can meet.
	HeldSeries() (*roaring64.Bitmap, error)
}

// Derived is a Source beside the raw segments.
type Derived interface {
	Source
	// Tables returns the labels of its series.
	Tables() ([]*registry.Table, error)
}

// Open opens the index, and rebuilds it unless it knows the series of all segments.
func Open(cfg *config.Config, m *manifest.Manifest, derived Derived, report *recovery.Report) (*Index, error) {
	v, state := m.Current(), m.State()
	defer v.Release()
	needed, err := derived.HeldSeries()
	if err != nil && !errors.Is(err, errs.ErrCorrupt) {
		return nil, err
	}
	for _, s := range v.Segments {
		if s.Tier != 0 && !s.HasIDs() {
			continue
		}
		if ids, err := s.IDs(); err == nil {
			needed.Or(ids)
		} else if errors.Is(err, errs.ErrCorrupt) {
			cfg.Logger.Error("segment quarantined", "error", err)
		} else {
			return nil, err
		}
	}
	x := &Index{cfg: cfg, sources: []Source{derived, m.Tree()}, Limiter: newLimiter(cfg)}
	o := registry.Options{FS: cfg.FS, Cache: cfg.Cache, Owner: m.File().ID, NextID: state.NextSeries, ReadOnly: cfg.ReadOnly}
	for _, t := range v.Tombstones.All() {
		if !t.Series.IsEmpty() {
			o.NextID = max(o.NextID, t.Series.Maximum()+1)
		}
	}
	if !needed.IsEmpty() {
		o.NextID = max(o.NextID, needed.Maximum()+1)
	}
	if x.Limiter != nil {
		o.Admitter = x.Limiter
	}
	if x.Registry, err = registry.Open(cfg.Dir, o); err != nil {
		return nil, err
	}
	x.stamp, x.damage = max(state.Stamp, x.Stamp()), x.Problem()
	needed.AndNot(x.Stored())
	if x.damage == nil && x.Stamp() >= state.Stamp && needed.IsEmpty() {
		return x, nil
	}
	cfg.Logger.Warn("rebuilding the series index from the segments", "cause", x.damage)
	if err := x.rebuild(v, derived); err != nil {
		return nil, errors.Join(fmt.Errorf("rebuild the series index: %w", err), x.Close())
	}
	report.Did("rebuilt the series index from the segments")
	return x, nil
}

func (x *Index) rebuild(v *compaction.Version, derived Derived) error {
	tables, err := derived.Tables()
	if err != nil {
		return err
	}
	for _, s := range v.Segments {
		if x.cfg.Repair && errors.Is(s.EachSeries(func(registry.Entry) error { return nil }), errs.ErrCorrupt) {
			continue
		}
		t, err := s.Labels()
		if err != nil {
			return err
		}
		tables = append(tables, t)
	}
	x.stamp++
	return x.Rebuild(tables, x.stamp)
}

// Save stores series for segments that are about to be committed; nil is all that are in
// memory. They are not dropped before Committed.
func (x *Index) Save(ids *roaring64.Bitmap) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.stamp++
	x.flushing = ids
	return x.Registry.Save(ids, x.stamp)
}

// Committed says that the segments of the last Save are live, or never will be.
func (x *Index) Committed() {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.flushing = nil
}

// Flushed says that all writes of an epoch are in segments, so its series may leave memory.
func (x *Index) Flushed(epoch uint32) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.flushed = append(x.flushed, flushedEpoch{epoch: epoch, at: x.cfg.Clock()})
}

// EvictIdle takes series out of memory that were last written before the epoch inUse: all of
// them, or else after a while, or as soon as they are flushed if they crowd it.
func (x *Index) EvictIdle(inUse uint32, all bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if len(x.flushed) == 0 {
		return
	}
	crowded, n := x.MemoryBytes() > x.cfg.MemoryBudget, 0
	for ; n < len(x.flushed) && x.flushed[n].epoch < inUse; n++ {
		if idle := x.cfg.Clock().Sub(x.flushed[n].at) >= idleAfter; !all && !idle && (!crowded || n == len(x.flushed)-1) {
			break
		}
	}
	if n > 0 {
		x.Evicted.Add(int64(x.Evict(x.flushed[n-1].epoch + 1)))
		x.flushed = x.flushed[n:]
		x.shrunk()
	}
}

// Forget takes series that have no points out of memory. No write may be under way.
func (x *Index) Forget(ids *roaring64.Bitmap) {
	x.EvictSeries(ids)
	x.shrunk()
}

// shrunk tells the limiter that series may have left the index.
func (x *Index) shrunk() {
	if x.Limiter == nil {
		return
	}
	if all, err := x.All(); err == nil { // or else at the next recount
		x.Limiter.keepOnly(all)
	}
}

// DropEmpty removes the series that no segment holds. That rewrites the index, so unless
// thorough it waits until they are a tenth of all.
func (x *Index) DropEmpty(thorough bool) error {
	keep, ok := x.heldSeries()
	stored := x.Stored()
	if !ok || !thorough && 10*(stored.GetCardinality()-stored.AndCardinality(keep)) <= stored.GetCardinality() {
		return nil
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	// Asked again, now that no flush can save a series. The first time loaded what it takes, so
	// this one does not keep a flush waiting.
	if keep, ok = x.heldSeries(); !ok {
		return nil
	}
	if x.flushing != nil {
		keep.Or(x.flushing)
	}
	if err := x.keepOnly(keep); err != nil {
		return fmt.Errorf("rewrite the series index: %w", err)
	}
	stored.AndNot(keep)
	x.Dropped.Add(int64(stored.GetCardinality()))
	return nil
}

// KeepOnly drops all other series. It is for a replica, which has no flushes.
func (x *Index) KeepOnly(keep *roaring64.Bitmap) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.keepOnly(keep)
}

func (x *Index) keepOnly(keep *roaring64.Bitmap) error {
	defer x.shrunk()
	x.stamp++
	return x.Checkpoint(keep, x.stamp)
}

// heldSeries reports false if a segment cannot be read, as that may need any series.
func (x *Index) heldSeries() (*roaring64.Bitmap, bool) {
	all := roaring64.New()
	for _, source := range x.sources {
		held, err := source.HeldSeries()
		if err != nil {
			return nil, false
		}
		all.Or(held)
	}
	return all, true
}

// Verify reads the files back.
func (x *Index) Verify() []error {
	if x.cfg.ReadOnly { // otherwise Open has replaced the damaged files
		return []error{x.damage, x.Registry.Verify()}
	}
	return []error{x.Registry.Verify()}
}

// VerifyNames checks that the index agrees with a segment about its series.
func (x *Index) VerifyNames(s *compaction.Segment) error {
	names := x.NewReader()
	var labels registry.Labels
	return s.EachSeries(func(want registry.Entry) error {
		got, ok, err := names.Entry(want.ID, labels)
		labels = got.Labels
		if err == nil && (!ok || got.Type != want.Type || got.Compare(want.Identity) != 0) {
			return binio.Corrupt(filepath.Join(x.cfg.Dir, "series_index.bin"), -1, "disagrees with %s about series %s", s.Dir(), want.Identity)
		}
		return err
	})
}

// Entry returns the labels of a series that has points, in buf if that has room.
func Entry(names *registry.Reader, id uint64, buf registry.Labels) (registry.Entry, error) {
	e, ok, err := names.Entry(id, buf)
	if err == nil && !ok {
		err = fmt.Errorf("series %d has points, but the series index does not know it", id)
	}
	return e, err
}
