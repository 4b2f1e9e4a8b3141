// Package rollup keeps aggregates of series, one a bucket of time, in segment trees of their own.
//
// Each part of a bucket is a column, kept as the series field<<56 | ID, so it compresses like raw
// data and a query reads only the parts it needs. A tree's note holds a cursor: the stored buckets
// are right for all writes and deletes up to that sequence. What came later is found in the
// snapshot itself, and those buckets are counted anew from raw points, by queries and by Advance
// alike. So no write has to tell a rollup anything.
//
// Counting anew needs the raw points. A rollup is a hold, so none expires before it was read. If
// expiry splits a bucket, a checkpoint keeps what its first part came to. A bucket that is changed
// where its raw points are gone is marked inexact, and so is every answer that uses it.
package rollup

import (
	"encoding/json"
	"fmt"
	"math"
	"path/filepath"
	"strconv"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/aggregate"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/retention"
	"github.com/tsink/tsink-go/tsink/internal/timebase"
)

const dirName = "rollups"

// Rollup is an open rollup. It is safe for concurrent use.
type Rollup struct {
	Funcs []aggregate.Func

	set      *Set
	policy   manifest.RollupPolicy
	needs    aggregate.Needs
	selector *registry.Selector
	step     int64
	grid     aggregate.Grid
	tree     *compaction.Tree
}

// state is the note of a rollup's own tree.
type state struct {
	Policy manifest.RollupPolicy `json:"policy"` // a copy, for Repair
	progress
}

// progress is how far the stored buckets are right.
type progress struct {
	Cursor uint64 `json:"cursor"`
	// Deletes is the cursor for deletes, where a repair has set the other back.
	Deletes uint64 `json:"deletes,omitempty"`
}

func (s *Set) newRollup(p manifest.RollupPolicy) (r *Rollup, err error) {
	unit := s.cfg.Unit
	r = &Rollup{set: s, policy: p, step: unit.Count(p.Resolution)}
	if r.selector, err = index.ParseSelector(p.Selector); err != nil {
		return nil, err
	}
	for _, name := range p.Funcs {
		f, err := aggregate.ParseFunc(name)
		if err != nil {
			return nil, err
		} else if aggregate.NeedsOf(f)&aggregate.NeedPoints != 0 {
			return nil, errs.Invalid("a %s needs every point, so no rollup can hold it", name)
		}
		r.Funcs, r.needs = append(r.Funcs, f), r.needs|aggregate.NeedsOf(f)
	}
	switch {
	case p.Name == "" || len(p.Name) > 256:
		return nil, errs.Invalid("the name must have 1 to 256 bytes")
	case r.step <= 0 || p.Resolution%unit.Duration() != 0:
		return nil, errs.Invalid("the resolution must be a positive whole number of %s", unit)
	case p.Retention < 0:
		return nil, errs.Invalid("the retention is negative")
	}
	r.grid = aggregate.Fixed(r.step, 0)
	return r, nil
}

// Policy returns the rollup as it was asked for.
func (r *Rollup) Policy() manifest.RollupPolicy { return r.policy }

// Tree returns the tree of its buckets.
func (r *Rollup) Tree() *compaction.Tree { return r.tree }

// Hold says which raw points it has yet to read.
func (r *Rollup) Hold() retention.Hold {
	return retention.Hold{Name: fmt.Sprintf("rollup %q", r.policy.Name), Seq: r.progress().Cursor, Step: r.step}
}

// Columns returns the series of its tree that belong to some raw ones.
func (r *Rollup) Columns(raw *roaring64.Bitmap) *roaring64.Bitmap {
	return columnsOf(raw, buckets, checkpoints)
}

// Dir returns its folder in a store.
func (r *Rollup) Dir(store string) string {
	return filepath.Join(store, dirName, strconv.FormatUint(r.policy.ID, 10))
}

func (r *Rollup) options() compaction.Options {
	c := r.set.cfg
	return compaction.Options{FS: c.FS, Cache: c.Cache, Salt: r.set.manifest.File().LogID + r.policy.ID, ReadOnly: c.ReadOnly}
}

func (r *Rollup) encode(p progress) []byte {
	b, _ := json.Marshal(state{Policy: r.policy, progress: p}) // plain data
	return b
}

func progressOf(v *compaction.Version) (p progress) {
	_ = json.Unmarshal(v.Note, &p) // without one, nothing is trusted
	p.Deletes = max(p.Deletes, p.Cursor)
	return p
}

func (r *Rollup) progress() progress {
	v := r.tree.Acquire()
	defer v.Release()
	return progressOf(v)
}

// covers reports whether a series is rolled up.
func (r *Rollup) covers(e *registry.Entry) bool {
	return codec.Kind(e.Type).Numeric() && r.selector.Matches(e.Identity)
}

// floor and ceil return the first and the last time of the bucket in which t lies.
func (r *Rollup) floor(t int64) int64 { return timebase.Floor(t, r.step) }

func (r *Rollup) ceil(t int64) int64 { return r.end(r.floor(t)) }

// end is ceil for the start of a bucket, without a division.
func (r *Rollup) end(start int64) int64 {
	if start > math.MinInt64 {
		return timebase.Add(start, r.step-1)
	}
	_, last := r.grid(start)
	return last
}
