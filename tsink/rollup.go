package tsink

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/aggregate"
)

const rollupsDirName = "rollups"

// Rollup is a stored policy: keep aggregates of some series, a bucket of time each.
// Aggregate uses them by itself when its buckets are made of whole ones. Series of
// strings, bytes or histograms are not rolled up.
type Rollup struct {
	Name     string
	Selector string // such as `cpu{env="prod"}`; `{}` is all series
	// Resolution is the length of a bucket. They count from the Unix epoch.
	Resolution time.Duration
	// Funcs are the functions to serve; by default Sum, Min, Max, Avg and Count. Median and
	// Quantile cannot be, as they need every point.
	Funcs []Func
	// Retention is how long the buckets are kept, whatever becomes of the raw points. Zero
	// is for ever.
	Retention time.Duration
}

// storedRollup is a policy as the segment list holds it.
type storedRollup struct {
	ID         uint64        `json:"id"`
	Name       string        `json:"name"`
	Selector   string        `json:"selector"`
	Resolution time.Duration `json:"resolution_ns"`
	Funcs      []string      `json:"funcs"`
	Retention  time.Duration `json:"retention_ns"`
	Created    int64         `json:"created"` // Unix seconds; what had expired by then is left out
}

// rollupNote is the note of a rollup's own tree.
type rollupNote struct {
	Policy storedRollup `json:"policy"` // a copy, for Repair
	Cursor uint64       `json:"cursor"`
}

// rollupState is an open rollup. Its fields never change.
type rollupState struct {
	storedRollup
	funcs    []Func
	needs    aggregate.Needs
	selector *registry.Selector
	step     int64
	grid     aggregate.Grid
	tree     *compaction.Tree
}

func (db *DB) newRollup(p storedRollup) (*rollupState, error) {
	r := &rollupState{storedRollup: p, step: db.file.precision.units(p.Resolution)}
	matchers, err := ParseSelector(p.Selector)
	if err == nil {
		r.selector, err = compile(matchers)
	}
	if err != nil {
		return nil, err
	}
	for _, name := range p.Funcs {
		f, err := ParseFunc(name)
		if err != nil {
			return nil, err
		} else if aggregate.NeedsOf(f)&aggregate.NeedPoints != 0 {
			return nil, fmt.Errorf("%w: a %s needs every point, so no rollup can hold it", ErrInvalid, name)
		}
		r.funcs, r.needs = append(r.funcs, f), r.needs|aggregate.NeedsOf(f)
	}
	switch {
	case p.Name == "" || len(p.Name) > 256:
		return nil, fmt.Errorf("%w: the name must have 1 to 256 bytes", ErrInvalid)
	case r.step <= 0 || p.Resolution%db.file.precision.Duration() != 0:
		return nil, fmt.Errorf("%w: the resolution must be a positive whole number of %s", ErrInvalid, db.file.precision)
	case p.Retention < 0:
		return nil, fmt.Errorf("%w: the retention is negative", ErrInvalid)
	}
	r.grid = aggregate.Fixed(r.step, 0)
	return r, nil
}

func (r *rollupState) note(cursor uint64) []byte {
	b, _ := json.Marshal(rollupNote{r.storedRollup, cursor}) // plain data
	return b
}

// cursorOf returns the sequence up to which a version of a rollup's tree is right.
func cursorOf(v *compaction.Version) uint64 {
	var n struct {
		Cursor uint64 `json:"cursor"`
	}
	_ = json.Unmarshal(v.Note, &n) // without one, nothing is trusted
	return n.Cursor
}

func (r *rollupState) cursor() uint64 {
	v := r.tree.Acquire()
	defer v.Release()
	return cursorOf(v)
}

func (db *DB) rollupDir(root string, id uint64) string {
	return filepath.Join(root, rollupsDirName, strconv.FormatUint(id, 10))
}

func (db *DB) rollupOptions(id uint64) compaction.Options {
	return compaction.Options{FS: db.opts.fs, Cache: db.cache, Salt: db.file.logID + id, ReadOnly: db.opts.readOnly}
}

// rollups returns the open rollups.
func (db *DB) rollups() []*rollupState {
	db.buffers.mu.Lock()
	defer db.buffers.mu.Unlock()
	return db.buffers.rollups
}

// setRollups publishes the rollups, and has the tree keep the deletes that any of them has
// yet to see. Under that lock, no reader pairs an older cursor with a tree that has let go.
func (db *DB) setRollups(list []*rollupState) {
	seen := uint64(math.MaxUint64)
	for _, r := range list {
		seen = min(seen, r.cursor())
	}
	db.buffers.mu.Lock()
	defer db.buffers.mu.Unlock()
	db.buffers.rollups = list
	db.tree.KeepDeletesAfter(seen)
}

// AddRollup stores a policy. Its buckets are made in the background, for past points too.
// Adding the same policy again does nothing; another of the same name is refused.
func (db *DB) AddRollup(ctx context.Context, policy Rollup) error {
	p := storedRollup{Name: policy.Name, Selector: policy.Selector, Resolution: policy.Resolution, Retention: policy.Retention}
	if len(policy.Funcs) == 0 {
		policy.Funcs = []Func{Sum, Min, Max, Avg, Count}
	}
	for _, f := range slices.Compact(slices.Sorted(slices.Values(policy.Funcs))) {
		p.Funcs = append(p.Funcs, f.String())
	}
	err := db.editRollups(ctx, func(list []*rollupState) ([]*rollupState, error) {
		if i := indexOfRollup(list, p.Name); i >= 0 {
			if o := list[i]; o.Selector == p.Selector && o.Resolution == p.Resolution && o.Retention == p.Retention && slices.Equal(o.Funcs, p.Funcs) {
				return list, nil
			}
			return nil, fmt.Errorf("%w: there is another of that name", ErrInvalid)
		}
		p.ID, p.Created = randomID()>>32, db.opts.clock().Unix()
		r, err := db.newRollup(p)
		if err != nil {
			return nil, err
		}
		dir := db.rollupDir(db.dir, p.ID)
		if err := vfs.MkdirAll(db.opts.fs, dir); err != nil {
			return nil, err
		}
		if r.tree, err = compaction.Open(dir, db.rollupOptions(p.ID)); err != nil {
			return nil, err
		}
		return append(slices.Clone(list), r), r.tree.Commit(compaction.Edit{Note: r.note(0)})
	})
	if err != nil {
		return fmt.Errorf("add rollup %q: %w", policy.Name, err)
	}
	db.workers.compact.nudge()
	return nil
}

// DropRollup removes a policy and its buckets.
func (db *DB) DropRollup(ctx context.Context, name string) error {
	var dropped *rollupState
	err := db.editRollups(ctx, func(list []*rollupState) ([]*rollupState, error) {
		i := indexOfRollup(list, name)
		if i < 0 {
			return nil, fmt.Errorf("%w: there is none of that name", ErrInvalid)
		}
		dropped, db.compactor.shrunk = list[i], true
		return slices.Delete(slices.Clone(list), i, i+1), nil
	})
	if err != nil {
		return fmt.Errorf("drop rollup %q: %w", name, err)
	}
	// What a reader still holds, or cannot be removed now, goes at the next Open.
	if dropped.tree.Close(); len(dropped.tree.Held()) == 0 {
		_ = vfs.RemoveAll(db.opts.fs, db.rollupDir(db.dir, dropped.ID))
	}
	return nil
}

func indexOfRollup(list []*rollupState, name string) int {
	return slices.IndexFunc(list, func(r *rollupState) bool { return r.Name == name })
}

// editRollups commits a new list of policies.
func (db *DB) editRollups(ctx context.Context, edit func([]*rollupState) ([]*rollupState, error)) error {
	db.workers.hurry.Add(1)
	defer db.workers.hurry.Add(-1)
	if err := db.compactor.mu.take(ctx); err != nil {
		return err
	}
	defer db.compactor.mu.Unlock()
	if err := db.flusher.mu.take(ctx); err != nil {
		return err
	}
	defer db.flusher.mu.Unlock()
	if err := errors.Join(db.writable(), ctx.Err()); err != nil {
		return err
	}
	list, err := edit(db.rollups())
	if err != nil {
		return markFull(err)
	}
	n := db.flusher.note
	n.Rollups = nil
	for _, r := range list {
		n.Rollups = append(n.Rollups, r.storedRollup)
	}
	if err := db.tree.Commit(compaction.Edit{Note: n.encode()}); err != nil {
		return markFull(err)
	}
	db.flusher.note = n
	db.setRollups(list)
	return nil
}

// Rollups returns the stored policies.
func (db *DB) Rollups() []Rollup {
	var policies []Rollup
	for _, r := range db.rollups() {
		policies = append(policies, Rollup{r.Name, r.Selector, r.Resolution, slices.Clone(r.funcs), r.Retention})
	}
	return policies
}
