package rig

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/tsink"
)

// Step is one thing that happens to a store. Do keeps the model in step also when
// the engine returns an error, so a run may go on after one.
type Step interface{ Do(*Rig) error }

func name(s Step) string { return reflect.TypeOf(s).Name() }

// Open opens a closed store, and checks that it holds what was promised. From then
// on, that is durable.
type Open struct{}

// Do implements Step.
func (Open) Do(r *Rig) error {
	db, err := tsink.Open(r.Dir, r.Options()...)
	if err != nil {
		return err
	}
	got, err := Select(db, tsink.Query{})
	if err == nil {
		got, err = r.identify(got, r.AfterKill)
	}
	if err == nil {
		r.rollups, err = r.rollups.settle(db)
	}
	if err != nil {
		return errors.Join(err, db.Close())
	}
	last := db.Stats().Sequence
	r.History = slices.DeleteFunc(slices.Clone(r.History), func(c tsink.Change) bool { return c.Sequence > last })
	r.DB, r.Promise, r.handles = db, model.Settled(got), map[string]*tsink.Handle{}
	return nil
}

// Close closes the store.
type Close struct{}

// Do implements Step.
func (Close) Do(r *Rig) error {
	err := r.flushed(r.DB.Close())
	if r.DB = nil; r.Sync == tsink.NoLog {
		r.Promise = r.Unlogged()
	}
	return err
}

// Reopen closes the store and opens it with other options.
type Reopen struct{ Tuning }

// Do implements Step.
func (s Reopen) Do(r *Rig) error {
	if err := (Close{}).Do(r); err != nil {
		return err
	}
	r.Tuning = s.Tuning
	return Open{}.Do(r)
}

// Crash kills the process or cuts the power, and opens what is left with other options.
type Crash struct {
	Mode vfs.CrashMode
	Seed uint64
	Tuning
}

// Do implements Step.
func (s Crash) Do(r *Rig) error {
	next := r.Crashed(s.Mode, s.Seed)
	r.Abandon()
	*r = *next
	r.Tuning = s.Tuning
	return Open{}.Do(r)
}

// Flush writes the buffer out.
type Flush struct{}

// Do implements Step.
func (Flush) Do(r *Rig) error { return r.flushed(r.DB.Flush(ctx)) }

// Compact merges as far as it goes.
type Compact struct{}

// Do implements Step.
func (Compact) Do(r *Rig) error { return r.flushed(r.DB.Compact(ctx)) }

func (r *Rig) flushed(err error) error {
	if err == nil {
		r.Promise = model.Settled(r.Visible)
	}
	return err
}

// Sync makes all writes durable.
type Sync struct{}

// Do implements Step.
func (Sync) Do(r *Rig) error {
	err := r.DB.Sync(context.Background())
	if err == nil {
		r.Promise = r.Synced()
	}
	return err
}

// Wait moves the clock on, and does the background work that is due then.
type Wait struct{ For time.Duration }

// Do implements Step.
func (s Wait) Do(r *Rig) error {
	r.Now = r.Now.Add(s.For)
	return r.DB.Maintain(ctx)
}

// Verify has the engine check every stored byte.
type Verify struct{}

// Do implements Step.
func (Verify) Do(r *Rig) error {
	_, err := r.DB.Verify(ctx)
	return err
}

// Delete deletes what a query chooses.
type Delete struct{ tsink.Query }

// Do implements Step.
func (s Delete) Do(r *Rig) error {
	change := func(m model.Store) model.Store { return m.Delete(s.Query) }
	want, before := len(r.Want().Select(s.Query)), r.DB.Stats().Sequence
	most, rolledUp := want, r.rolledUp(s.Query)
	if rolledUp {
		most = len(r.Visible.Select(tsink.Query{Metric: s.Metric, Matchers: s.Matchers}))
	}
	got, err := r.DB.Delete(ctx, s.Query)
	if rolledUp && errors.Is(err, tsink.ErrSplitsBucket) {
		return nil
	} else if err != nil {
		r.Promise = r.Fail(change)
		return err
	}
	if seq := r.DB.Stats().Sequence; seq != before {
		r.acknowledge(change, r.Sync == tsink.SyncAlways, tsink.Change{Sequence: seq, Delete: &s.Query})
	}
	// A delete that cannot read may count too many.
	if got < want || got > most && r.DB.Stats().Query.Errors == 0 {
		return broken("the delete reports %d series, want %d", got, want)
	}
	return nil
}

// rolledUp reports whether a rollup may count expired points of the series that q matches.
// What a delete then does is for package lifetime to judge.
func (r *Rig) rolledUp(q tsink.Query) bool {
	q.Range = tsink.Range{}
	return len(r.rollups.may) > 0 && r.Visible.Select(q).Len() > r.Want().Select(q).Len()
}

// GoString keeps a log of steps readable.
func (s Delete) GoString() string { return fmt.Sprintf("Delete{%s}", describe(s.Query)) }

func (r *Rig) acknowledge(c model.Change, durable bool, e tsink.Change) {
	if r.Promise = r.Acknowledge(c); durable {
		r.Promise = r.Synced()
	}
	r.History = append(r.History, e)
}
