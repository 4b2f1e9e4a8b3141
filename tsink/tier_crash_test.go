package tsink_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tiering/buckettest"
	"github.com/tsink/tsink-go/tsink"
)

// busyRound returns a store whose next round of tiering splits, moves, rewrites and sweeps,
// and what its catalog shows before and after.
func busyRound(t *testing.T) (s *tiered, before, after []string) {
	s = newTiered(t, true)
	s.fill("a", epoch-3*day, 6*hour, 12)
	s.fill("b", epoch-3*day, 6*hour, 12)
	s.flush()
	s.config.WarmAfter = 0
	s.reopen(tsink.WithTiering(s.config))
	s.sync()
	s.reopen()
	s.sync()
	before = s.lines(s.DB)
	s.delete(within("b", tsink.Before(epoch-2*day)))
	s.flush()
	s.now.Add(9*day + 12*hour)
	return s, before, s.lines(s.DB)
}

// recovers checks what a crash or a fault has left of the store and the buckets.
func (s *tiered) recovers(local, remote *vfs.Mem, before, after []string) {
	s.t.Helper()
	n := tiersOn(remote, true)
	n.store = &store{t: s.t, fs: local, opts: []tsink.Option{tsink.WithManualMaintenance(), tsink.WithTiering(n.config)}}
	n.now.Store(s.now.Load())
	n.open()
	n.expect(all, after...)
	replica := n.replica()
	if got := n.lines(replica); !slices.Equal(got, before) && !slices.Equal(got, after) {
		s.t.Fatalf("the catalog shows %q", got)
	}
	n.sync()
	n.now.Add(hour)
	n.sync()
	n.must(replica.SyncTiers(ctx))
	n.expectIn(replica, after...)
	if segments := n.Stats().Segments; n.stored() != int64(segments) {
		s.t.Fatalf("the buckets hold %d segments for a store of %d", n.stored(), segments)
	}
	_, err := n.Verify(ctx)
	n.must(errors.Join(err, replica.Close(), n.Close()))
}

func TestPowerCutAtAnyStepOfTieringLosesNothing(t *testing.T) {
	t.Parallel()
	s, before, after := busyRound(t)
	seen := make(map[[2]uint64]bool)
	var steps uint64
	cut := func(op vfs.Op) error {
		if steps++; op.Kind == vfs.OpRename || op.Kind == vfs.OpRemove || op.Kind == vfs.OpSyncDir {
			mode := []vfs.CrashMode{vfs.Torn, vfs.LoseUnsynced, vfs.KeepAll}[steps%3]
			local, remote := s.fs.Crash(mode, steps), s.remote.Crash(mode, steps)
			if state := [2]uint64{local.Fingerprint(), remote.Fingerprint()}; !seen[state] {
				seen[state] = true
				s.recovers(local, remote, before, after)
			}
		}
		return nil
	}
	s.fs.SetHook(cut)
	s.remote.SetHook(cut)
	s.sync()
	s.remote.SetHook(nil)
	if tier := s.Stats().Tier; len(seen) < 50 || tier.Rewrites < 2 || tier.Moves < 2 || tier.RemovedSegments == 0 {
		t.Errorf("%d states of a round with %+v", len(seen), tier)
	}
}

func TestFaultAtAnyRequestLosesNothing(t *testing.T) {
	t.Parallel()
	base, before, after := busyRound(t)
	for _, fault := range []error{errRefused, errors.Join(buckettest.ErrLostAnswer, errRefused), buckettest.ErrGarble} {
		for at, left := 0, -1; left < 0; at++ {
			s := base.clone()
			left = at
			s.setHook(func(buckettest.Request) error {
				if left--; left == -1 {
					return fault
				}
				return nil
			})
			if err := s.SyncTiers(ctx); err != nil && !errors.Is(err, tsink.ErrUnavailable) {
				t.Fatalf("%v at request %d: %v", fault, at, err)
			}
			s.setHook(nil)
			if got := s.lines(s.replica()); !slices.Equal(got, before) && !slices.Equal(got, after) {
				t.Fatalf("%v at request %d: the catalog shows %q", fault, at, got)
			}
			s.sync()
			s.expect(all, after...)
			s.must(errors.Join(s.Health(), s.Close()))
		}
	}
}

// The model is a store without tiers that is given the same writes and deletes.
func TestTieredStoreAnswersLikeAPlainOne(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			r, mirror := rand.New(rand.NewPCG(seed, 0)), seed%2 == 0
			s, model := newTiered(t, mirror), newStore(t)
			s.sync()
			replica := s.replica()
			for step := range int64(100) {
				name, at := fmt.Sprint("m", r.IntN(4)), s.now.Load()/day*day-r.Int64N(15*4)*6*hour
				model.now.Store(s.now.Load())
				switch r.IntN(12) {
				case 0:
					q := within(name, tsink.Between(at-r.Int64N(20*day), at))
					if got, want := s.delete(q), model.delete(q); got != want {
						t.Fatalf("deleted from %d series, want %d", got, want)
					}
				case 1:
					s.now.Add(r.Int64N(2 * day))
				case 2:
					s.crash()
				case 3:
					s.compact()
				case 4, 5:
					s.flush()
					s.setHook(func(buckettest.Request) error { return map[int]error{0: errRefused}[r.IntN(30)] })
					if err := s.Maintain(ctx); err != nil {
						s.wantError(err, tsink.ErrUnavailable)
					}
					s.setHook(nil)
				case 6:
					s.sync()
					if s.must(replica.SyncTiers(ctx)); mirror {
						s.expectIn(replica, s.lines(model.DB)...)
					}
				default:
					s.put(name, at, step, at-3*day, step)
					model.put(name, at, step, at-3*day, step)
				}
				s.expectIn(s.DB, s.lines(model.DB)...)
			}
			s.now.Add(2 * day)
			s.sync()
			s.expectIn(s.takeOver("/new"), s.lines(model.DB)...)
		})
	}
}

func TestBackgroundTieringBesideWritesDeletesAndQueries(t *testing.T) {
	s := tiersOn(vfs.NewMem(), true)
	s.config.Interval, s.config.Grace = time.Millisecond, time.Nanosecond
	s.store = newLiveStore(t, tsink.WithTiering(s.config))
	model := newStore(t, tsink.WithFutureLimit(0))
	for step := range int64(60) {
		now := s.now.Add(6 * hour)
		for _, db := range []*store{s.store, model} {
			db.put(fmt.Sprint("m", step%3), now, step, now-step%5*3*day, step)
			if step%7 == 0 {
				db.delete(within("m0", tsink.Between(now-6*day, now-3*day)))
			}
		}
		s.flush()
		s.expectIn(s.DB, s.lines(model.DB)...)
	}
	s.sync()
	s.must(s.Close())
	s.expectIn(s.replica(), s.lines(model.DB)...)
}
