package rig

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"

	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/tsink"
)

// snapshot is a copy of the store, and what it must hold.
type snapshot struct {
	dir     string
	content model.Store
	rollups policies
	history []tsink.Change
	done    bool // otherwise it may also be no store at all
}

// Snapshot copies the store to a new folder.
type Snapshot struct{}

// Do implements Step.
func (Snapshot) Do(r *Rig) error {
	dir := fmt.Sprintf("/snapshots/%d", len(r.snapshots))
	err := r.flushed(r.DB.Snapshot(ctx, dir))
	r.snapshots = append(r.snapshots, snapshot{dir, r.Visible, r.rollups, slices.Clip(r.History), err == nil})
	return err
}

// Restore closes the store, and goes on with one restored from the last snapshot.
type Restore struct{}

// Do implements Step.
func (Restore) Do(r *Rig) error {
	if len(r.snapshots) == 0 {
		return nil
	}
	if err := (Close{}).Do(r); err != nil {
		return err
	}
	from, dir := r.snapshots[len(r.snapshots)-1], r.Dir+"+"
	if err := tsink.Restore(ctx, from.dir, dir, tsink.WithFS(r.Disk)); err != nil {
		return err
	}
	r.Dir, r.Promise, r.rollups, r.History = dir, model.Settled(from.content), from.rollups, from.history
	return Open{}.Do(r)
}

// CheckSnapshots checks that each snapshot is as it was taken. The store may be closed.
type CheckSnapshots struct{}

// Do implements Step.
func (CheckSnapshots) Do(r *Rig) error {
	for _, s := range r.snapshots {
		if err := s.check(r); err != nil {
			return fmt.Errorf("%s: %w", s.dir, err)
		}
	}
	return nil
}

func (s snapshot) check(r *Rig) error {
	copied := &Rig{Config: r.Config, Disk: r.Disk, Dir: s.dir, Now: r.Now, Promise: model.Settled(s.content), rollups: s.rollups}
	copied.WarmAfter = 0 // a snapshot needs no bucket
	db, err := tsink.Open(s.dir, copied.Options(tsink.ReadOnly())...)
	if err != nil {
		if _, statErr := r.Disk.Stat(path.Join(s.dir, "tsink.store")); !s.done && errors.Is(statErr, fs.ErrNotExist) {
			return nil
		}
		return err
	}
	defer db.Close()
	copied.DB = db
	return copied.Run(Read{}, Summary{}, Verify{})
}

// Inspect opens a closed store read-only, and checks that it holds what was promised
// and that not a byte of it changes.
type Inspect struct{}

// Do implements Step.
func (Inspect) Do(r *Rig) error {
	before := r.Disk.Fingerprint()
	var got model.Store
	db, err := tsink.Open(r.Dir, r.Options(tsink.ReadOnly())...)
	if err == nil {
		got, err = Select(db, tsink.Query{})
		err = errors.Join(err, db.Close())
	}
	if err != nil && !errors.Is(err, tsink.ErrNoStore) {
		return err
	}
	if r.Disk.Fingerprint() != before {
		return broken("a read-only store has changed the disk")
	}
	_, err = r.identify(got, r.AfterKill)
	return err
}
