// Package rig runs the engine beside the model, on a simulated disk and clock.
//
// A Rig is one store and its model. A Step is one thing that happens to both, and
// a Source draws steps from a seed or from rapid. PowerCuts and Faults run a list
// of steps with a failure at every file system operation.
//
// Nothing here fails a test. It returns errors, so that tests can also show that
// the rig notices a broken promise. A Rig is for one goroutine.
package rig

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/tsink"
)

var ctx = context.Background()

// ErrBroken marks an answer that the model rules out, as against an error of the engine.
var ErrBroken = errors.New("broken promise")

func broken(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrBroken, fmt.Errorf(format, args...))
}

// Rig is a store and what it has promised.
type Rig struct {
	Config
	Tuning
	model.Promise
	Disk *vfs.Mem
	Dir  string
	Now  time.Time
	DB   *tsink.DB // nil while the store is closed
	// History is every acknowledged write and delete.
	History []tsink.Change

	rollups   policies
	snapshots []snapshot
	handles   map[string]*tsink.Handle
}

// New returns a rig with an empty disk. Its first step is Open.
func New(c Config, t Tuning) *Rig {
	return &Rig{Config: c, Tuning: t, Promise: model.Settled(nil), Disk: vfs.NewMem(), Dir: "/data/store", Now: c.Start}
}

// Options returns the options with which the rig opens its store, and then more.
func (r *Rig) Options(more ...tsink.Option) []tsink.Option {
	return slices.Concat(r.Config.options(), r.Tuning.options(r.Dir), []tsink.Option{
		tsink.WithFS(r.Disk), tsink.WithClock(func() time.Time { return r.Now }), tsink.WithManualMaintenance(), r.tiering(),
	}, more)
}

// Run takes steps until one fails.
func (r *Rig) Run(steps ...Step) error {
	for _, s := range steps {
		if err := s.Do(r); err != nil {
			return fmt.Errorf("%s: %w", name(s), err)
		}
	}
	return nil
}

// Want returns what a query for everything must give now.
func (r *Rig) Want() model.Store { return r.unexpired(r.Visible) }

func (r *Rig) unexpired(s model.Store) model.Store {
	if r.Retention == 0 && r.DevRetention == 0 {
		return s
	}
	return s.Keep(func(id tsink.Identity, t int64) bool { return t >= r.oldest(r.Now, id) })
}

// Crashed returns the closed rig that a crash now would leave. r lives on.
func (r *Rig) Crashed(mode vfs.CrashMode, seed uint64) *Rig {
	return r.on(r.Disk.Crash(mode, seed), mode)
}

// on returns a closed copy of r on a disk that a crash has left.
func (r *Rig) on(disk *vfs.Mem, mode vfs.CrashMode) *Rig {
	c := *r
	c.Disk, c.DB, c.History, c.snapshots = disk, nil, slices.Clip(r.History), slices.Clip(r.snapshots)
	if mode != vfs.KeepAll || r.DB != nil && r.Sync == tsink.NoLog {
		c.Promise = c.Unlogged()
	}
	return &c
}

// Abandon frees an open store without letting it write again. Its disk is dead afterwards.
func (r *Rig) Abandon() {
	if r.DB != nil {
		dead := errors.New("the machine is off")
		r.Disk.SetHook(func(vfs.Op) error { return dead })
		_ = r.DB.Close() // fails, of course
		r.DB = nil
	}
}

// identify returns the state among those allowed that a recovered store is in.
func (r *Rig) identify(got model.Store, allowed []model.Store) (model.Store, error) {
	for _, s := range slices.Backward(allowed) {
		if model.Equal(r.unexpired(s), got) {
			return s, nil
		}
	}
	nearest := slices.MinFunc(allowed, func(a, b model.Store) int {
		return len(model.Differences(r.unexpired(a), got)) - len(model.Differences(r.unexpired(b), got))
	})
	return nil, broken("the store is in none of the %d states allowed; from the nearest, %w", len(allowed), model.Compare(r.unexpired(nearest), got))
}

// Audit checks all that an open store holds, on disk and in its answers.
func (r *Rig) Audit() error { return r.Run(Read{}, Summary{}, Feed{}, Verify{}) }
