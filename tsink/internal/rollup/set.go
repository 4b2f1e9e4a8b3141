package rollup

import (
	"encoding/json"
	"errors"
	"fmt"
	iofs "io/fs"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
	"github.com/tsink/tsink-go/tsink/internal/scan"
)

// Set is the rollups of a store. Its reads are safe for concurrent use; its caller makes one change
// at a time, and runs no merge or expiry beside it.
type Set struct {
	// Scanner reads the raw points. It is set once the series index is open.
	Scanner *scan.Scanner
	// Work counts passes, and Buckets what they wrote.
	Work    manifest.Work
	Buckets atomic.Int64

	cfg      *config.Config
	manifest *manifest.Manifest
	list     atomic.Pointer[[]*Rollup]
	// viewMu is shared while a view takes the buckets and then the raw points. Once publish has had
	// it, no view pairs older buckets with raw points that have lost what those need.
	viewMu sync.RWMutex
}

// Open opens the rollups that the manifest names, and removes the folders of others. If the
// manifest was lost, it finds them in their folders.
func Open(cfg *config.Config, m *manifest.Manifest, report *recovery.Report) (s *Set, err error) {
	s = &Set{cfg: cfg, manifest: m}
	s.list.Store(new([]*Rollup))
	root := filepath.Join(cfg.Dir, dirName)
	folders, err := cfg.FS.List(root)
	if err != nil && !errors.Is(err, iofs.ErrNotExist) {
		return nil, err
	}
	folders = slices.DeleteFunc(folders, func(name string) bool { return strings.Trim(name, "0123456789") != "" })
	lost := !m.HasState()
	for i := 0; lost && i < len(folders); i++ {
		note, err := manifest.ReadNote(cfg.FS, filepath.Join(root, folders[i]))
		if err != nil {
			return nil, err
		}
		var found state
		if json.Unmarshal(note, &found) == nil {
			m.Amend(func(s *manifest.State) { s.Rollups = append(slices.Clip(s.Rollups), found.Policy) })
		}
	}
	for _, p := range m.State().Rollups {
		r, err := s.newRollup(p)
		if err == nil {
			err = r.open(lost, report)
		}
		if r != nil && r.tree != nil {
			s.list.Store(new(append(s.List(), r)))
		}
		if err != nil {
			s.Close()
			return nil, fmt.Errorf("rollup %q: %w", p.Name, err)
		}
		folders = slices.DeleteFunc(folders, func(name string) bool { return name == filepath.Base(r.Dir(cfg.Dir)) })
	}
	for i := 0; i < len(folders) && !cfg.ReadOnly; i++ {
		_ = vfs.RemoveAll(cfg.FS, filepath.Join(root, folders[i])) // or at the next Open
	}
	s.publish(s.List())
	return s, nil
}

// open opens the tree. With recount, nothing says any more which of its buckets have expired.
func (r *Rollup) open(recount bool, report *recovery.Report) (err error) {
	c := r.set.cfg
	dir := r.Dir(c.Dir)
	list := filepath.Join(dir, manifest.ListFileName)
	exists, err := c.Exists(list)
	switch {
	case err != nil:
		return err
	case !c.Repair && !exists:
		return binio.Corrupt(list, -1, "the file is missing")
	case !c.Repair:
		r.tree, err = compaction.Open(dir, r.options())
		return err
	}
	if err := vfs.MkdirAll(c.FS, dir); err != nil {
		return err
	}
	var lost []compaction.Loss
	if r.tree, lost, err = compaction.Recover(dir, r.options()); err != nil || exists && len(lost) == 0 && !recount {
		return err
	}
	report.LoseSegments(lost, nil)
	if !exists && len(lost) == 0 {
		report.Lose(recovery.Loss{File: dir, Offset: -1, Reason: "the buckets of rollup " + r.policy.Name + " are missing"})
	}
	return r.tree.Commit(compaction.Edit{Note: r.encode(progress{Deletes: r.progress().Deletes})})
}

// List returns the rollups. It must not be changed.
func (s *Set) List() []*Rollup { return slices.Clip(*s.list.Load()) }

// publish makes a list the rollups, and has the raw tree keep the deletes that any has yet to see.
func (s *Set) publish(list []*Rollup) {
	seen := uint64(math.MaxUint64)
	for _, r := range list {
		seen = min(seen, r.progress().Deletes)
	}
	s.viewMu.Lock()
	defer s.viewMu.Unlock()
	s.list.Store(&list)
	s.manifest.Tree().KeepDeletesAfter(seen)
}

func (s *Set) find(name string) int {
	return slices.IndexFunc(s.List(), func(r *Rollup) bool { return r.policy.Name == name })
}

// Add stores a policy, unless the set has the same already.
func (s *Set) Add(p manifest.RollupPolicy) error {
	if i := s.find(p.Name); i >= 0 {
		o := s.List()[i].policy
		if o.Selector == p.Selector && o.Resolution == p.Resolution && o.Retention == p.Retention && slices.Equal(o.Funcs, p.Funcs) {
			return nil
		}
		return errs.Invalid("there is another of that name")
	}
	p.ID, p.Created = max(manifest.RandomID()>>32, 1), s.cfg.Clock().Unix()
	expiry := s.manifest.State().Expiry
	p.Missed = expiry.Untracked
	for _, h := range expiry.Horizons {
		if h.Rollup == 0 && (p.Missed == nil || h.Last > *p.Missed) {
			p.Missed = new(h.Last)
		}
	}
	r, err := s.newRollup(p)
	if err != nil {
		return err
	}
	if err := vfs.MkdirAll(s.cfg.FS, r.Dir(s.cfg.Dir)); err != nil {
		return err
	}
	if r.tree, err = compaction.Open(r.Dir(s.cfg.Dir), r.options()); err != nil {
		return err
	}
	if err := r.tree.Commit(compaction.Edit{Note: r.encode(progress{})}); err != nil {
		return err
	}
	return s.store(append(s.List(), r))
}

// Drop removes a policy and its buckets.
func (s *Set) Drop(name string) error {
	i := s.find(name)
	if i < 0 {
		return errs.Invalid("there is none of that name")
	}
	r := s.List()[i]
	if err := s.store(slices.Delete(slices.Clone(s.List()), i, i+1)); err != nil {
		return err
	}
	// What a reader still holds, or cannot be removed now, goes at the next Open.
	r.tree.Close()
	if len(r.tree.Held()) == 0 {
		_ = vfs.RemoveAll(s.cfg.FS, r.Dir(s.cfg.Dir))
	}
	return nil
}

func (s *Set) store(list []*Rollup) error {
	err := s.manifest.Update(func(e *manifest.Edit) error {
		x := &e.Expiry
		x.Horizons = slices.DeleteFunc(slices.Clone(x.Horizons), func(h manifest.Horizon) bool {
			return !slices.ContainsFunc(list, func(r *Rollup) bool { return h.Rollup == 0 || h.Rollup == r.policy.ID })
		})
		if x.Tracked = len(list) > 0; !x.Tracked {
			x.Untracked = nil
		}
		e.Rollups = nil
		for _, r := range list {
			e.Rollups = append(e.Rollups, r.policy)
		}
		return nil
	})
	if err == nil {
		s.publish(list)
	}
	return err
}

// HeldSeries returns the raw series that have buckets.
func (s *Set) HeldSeries() (*roaring64.Bitmap, error) {
	all := roaring64.New()
	for _, r := range s.List() {
		held, err := r.tree.HeldSeries()
		if err != nil {
			return all, err
		}
		all.Or(rawSeries(held))
	}
	return all, nil
}

// Bytes returns the size of all buckets on disk.
func (s *Set) Bytes() (n int64) {
	for _, r := range s.List() {
		v := r.tree.Acquire()
		n += manifest.LocalBytes(v)
		v.Release()
	}
	return n
}

// Close closes the trees; views keep what they hold.
func (s *Set) Close() {
	for _, r := range s.List() {
		r.tree.Close()
	}
}
