package tsink_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tiering/buckettest"
	"github.com/tsink/tsink-go/tsink"
)

func TestNewNodeGoesOnFromTheBucket(t *testing.T) {
	s := newTiered(t, true)
	s.history()
	s.sync()
	s.delete(within("a", tsink.Between(epoch-12*day, epoch-hour)))
	s.maintain() // does not flush the delete
	want := s.lines(s.DB)
	s.put("unpublished", epoch, 1)

	db := s.takeOver("/new")
	if n := db.Stats(); n.Sequence <= s.Stats().Sequence || n.Tier.Hot.Segments != 1 || n.Tier.Requests > 0 {
		t.Errorf("the new node starts with %+v", n)
	}
	s.expectIn(db, want...)
	s.wantError(s.SyncTiers(ctx), tsink.ErrSecondWriter)

	s.must(db.Insert(ctx, []tsink.Row{row("a", epoch-5*day, tsink.Int(-1)), row("c", epoch-5*day, tsink.Int(7))}))
	want = s.lines(db)
	s.must(db.SyncTiers(ctx))
	s.expectIn(s.replica(), want...)
	if _, err := db.Verify(ctx); err != nil || len(want) != 3 || want[2] != fmt.Sprintf("c %d=7", epoch-5*day) {
		t.Errorf("%v, with %d series", err, len(want))
	}
}

func (s *tiered) copyFolder(from, to string) {
	s.must(s.fs.Mkdir(to))
	names, err := s.fs.List(from)
	s.must(err)
	for _, name := range names {
		if info, _ := s.fs.Stat(from + "/" + name); info.Dir {
			s.copyFolder(from+"/"+name, to+"/"+name)
			continue
		}
		data, err := vfs.ReadFile(s.fs, from+"/"+name)
		s.must(err)
		s.must(vfs.WriteFile(s.fs, to+"/"+name, data))
	}
}

func TestCopiesAndSnapshotsAreSecondWriters(t *testing.T) {
	s := newTiered(t, false)
	want := s.history()
	s.sync()
	s.must(s.Snapshot(ctx, "/snapshot"))
	s.must(tsink.Restore(ctx, "/snapshot", "/restored", tsink.WithFS(s.fs)))
	s.copyFolder(dir, "/copy")
	twin := s.closeLater(tsink.Open(dir, s.options(tsink.WithFS(s.fs.Crash(vfs.KeepAll, 0)))...))
	for _, name := range []string{"/copy", "/restored", "/stranger"} {
		db := s.openAt(name)
		s.wantError(db.SyncTiers(ctx), tsink.ErrSecondWriter)
		s.wantError(db.Health(), tsink.ErrSecondWriter)
		s.must(db.Close())
	}
	s.put("later", epoch-2*day, 1)
	s.sync()
	s.wantError(twin.SyncTiers(ctx), tsink.ErrSecondWriter)
	for _, stale := range []string{"/copy", "/restored", "/stranger"} {
		s.wantError(tsink.TakeOver(ctx, stale, s.options()...), tsink.ErrSecondWriter)
	}
	s.sync()
	s.fail(errRefused)
	s.expectIn(s.openAt("/restored"), want...)
}

func TestMovedFolderTakesOver(t *testing.T) {
	s := newTiered(t, false)
	want := s.history()
	s.sync()
	s.must(s.Close())
	s.must(s.fs.Rename(dir, "/moved"))
	s.must(s.takeOver("/moved").Close())
	s.must(vfs.WriteFile(s.fs, "/moved/tier.state", []byte("damage")))
	db := s.takeOver("/moved")
	s.must(db.SyncTiers(ctx))
	s.expectIn(db, want...)
}

func TestReplicaFollowsTheCatalog(t *testing.T) {
	s := newTiered(t, true)
	s.history()
	s.sync()
	replica := s.replica()
	for _, change := range []func(){
		func() { s.put("c", epoch, 1); s.flush(); s.maintain() },
		func() { s.delete(within("b", tsink.Before(epoch-3*day))); s.maintain() },
		func() { s.now.Add(10 * day); s.sync() },
		func() { // the series comes back under another ID
			s.delete(query("c"))
			s.compact()
			s.reopen()
			s.compact()
			s.reopen()
			s.put("c", epoch, 2)
			s.sync()
		},
	} {
		before := s.lines(s.DB)
		change()
		s.expectIn(replica, before...)
		s.must(replica.SyncTiers(ctx))
		s.expectIn(replica, s.lines(s.DB)...)
	}
	s.wantError(replica.Insert(ctx, []tsink.Row{row("c", epoch, tsink.Int(1))}), tsink.ErrReadOnly)
	s.wantError(replica.Snapshot(ctx, "/snapshot"), tsink.ErrInvalid)
	s.fail(errRefused)
	s.wantError(replica.SyncTiers(ctx), tsink.ErrUnavailable)
	s.wantError(replica.Health(), tsink.ErrUnhealthy)
}

func TestWriterAndReplicaKeepInStepByThemselves(t *testing.T) {
	s := tiersOn(vfs.NewMem(), true)
	s.config.Interval = time.Millisecond
	s.store = newLiveStore(t, tsink.WithTiering(s.config))
	s.sync()
	polled := make(chan struct{}, 1)
	s.setHook(func(buckettest.Request) error {
		select {
		case polled <- struct{}{}:
		default:
		}
		return nil
	})
	replica := s.replica()
	want := s.history()
	s.compact()
	for deadline := time.Now().Add(time.Minute); replica.Stats().Tier.Cold.Points == 0; <-polled {
		if _, err := dump(replica, all); err != nil || time.Now().After(deadline) {
			t.Fatalf("the replica has %+v, and %v", replica.Stats().Tier, err)
		}
	}
	s.expectIn(replica, want...)
}

func TestMirrorThatIsTurnedOffSurvivesDeletesButNotNewPoints(t *testing.T) {
	s := newTiered(t, true)
	s.put("a", epoch, 1)
	s.put("b", epoch, 1)
	s.sync()
	s.config.Mirror = false
	s.reopen(tsink.WithTiering(s.config))
	s.delete(query("a"))
	s.compact()
	s.sync()
	s.expectIn(s.replica(), fmt.Sprintf("b %d=1", epoch))
	s.put("b", epoch, 2)
	s.compact()
	s.sync()
	s.expectIn(s.replica())
}

func TestMirrorLagBoundsTheFlushAge(t *testing.T) {
	for _, c := range []struct{ lag, flushAge, want time.Duration }{
		{want: 5 * time.Minute},
		{lag: time.Hour, want: time.Hour},
		{lag: 3 * time.Hour, want: 2 * time.Hour},
		{lag: time.Minute, flushAge: time.Hour, want: time.Minute},
		{flushAge: time.Minute, want: time.Minute},
	} {
		s := newTiered(t, true)
		s.config.MirrorLag = c.lag
		s.reopen(tsink.WithTiering(s.config), tsink.WithFlushAge(c.flushAge))
		s.put("a", epoch, 1)
		s.now.Add(int64(c.want.Seconds()) - 1)
		s.maintain()
		s.expectIn(s.replica())
		s.now.Add(1)
		s.maintain()
		s.expectIn(s.replica(), fmt.Sprintf("a %d=1", epoch))
	}
}
