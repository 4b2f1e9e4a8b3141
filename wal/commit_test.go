package wal

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
)

func TestWritersShareSyncsAndAppendDuringOne(t *testing.T) {
	const writers = 64
	fs := vfs.NewMem()
	o := options(fs, SyncAlways)
	l, _, _ := open(t, o)
	put(t, l, 1, 10)
	var appended, done sync.WaitGroup
	appended.Add(writers)
	fs.SetHook(func(op vfs.Op) error {
		if isLogSync(op) {
			appended.Wait() // would never end if a sync held the append lock
		}
		return nil
	})
	for range writers {
		done.Go(func() {
			seq, err := l.Append(1, nil)
			appended.Done()
			if durable, cerr := l.Commit(seq); err != nil || cerr != nil || !durable {
				t.Errorf("record %d: %v, %v, durable %v", seq, err, cerr, durable)
			}
		})
	}
	done.Wait()
	if syncs := l.Stats().Syncs - 1; syncs > 2 {
		t.Errorf("%d syncs for %d writers", syncs, writers)
	}
	o.FS = fs.Crash(vfs.LoseUnsynced, 0)
	if _, got, _ := open(t, o); len(got) != writers+1 {
		t.Errorf("%d records survive", len(got))
	}
}

func TestLoneWriterDoesNotWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, _, _ := open(t, options(vfs.NewMem(), SyncAlways))
		start := time.Now()
		put(t, l, 10, 30)
		if waited := time.Since(start); waited > 0 || l.Stats().Syncs != 10 {
			t.Errorf("waited %v, %+v", waited, l.Stats())
		}
	})
}

func TestPeriodicSyncNeedsNoFurtherWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fs := vfs.NewMem()
		o := options(fs, SyncPeriodic)
		l, _, _ := open(t, o)
		put(t, l, 2, 10)
		if durable, _ := l.Commit(2); durable {
			t.Error("durable before any sync")
		}
		time.Sleep(3 * o.Interval) // on the bubble's clock
		synctest.Wait()
		if l.Synced() != 2 || l.Stats().Syncs != 1 {
			t.Errorf("synced to %d, %+v", l.Synced(), l.Stats())
		}
		_, got, _ := open(t, options(fs.Crash(vfs.LoseUnsynced, 0), SyncOS))
		wantRecords(t, got, 1, 2)
	})
}

// failOneSync makes the next sync of a log file fail, and forbids any later use of that file.
func failOneSync(t *testing.T, fs *vfs.Mem) {
	var failed string
	fs.SetHook(func(op vfs.Op) error {
		if op.Path == failed && op.Mutates() && op.Kind != vfs.OpRemove {
			t.Errorf("%v after its sync failed", op)
		}
		if failed == "" && isLogSync(op) {
			failed = op.Path
			return syscall.EIO
		}
		return nil
	})
}

func TestFailedCommitCostsOnlyItsGroup(t *testing.T) {
	fs := vfs.NewMem()
	l, _, _ := open(t, options(fs, SyncAlways))
	put(t, l, 2, 700)
	failOneSync(t, fs)
	for range 2 {
		_, err := l.Append(7, payload(0, 700))
		check(t, err)
	}
	_, err3 := l.Commit(3)
	put(t, l, 2, 700)
	if _, err4 := l.Commit(4); !errors.Is(err3, syscall.EIO) || !errors.Is(err4, syscall.EIO) {
		t.Fatalf("got %v and %v", err3, err4)
	}
	if l.Stats().NeedsFlush || l.Synced() != 6 {
		t.Errorf("synced to %d, %+v", l.Synced(), l.Stats())
	}
	check(t, errors.Join(l.Sync(), l.Verify()))
	logs := []*Log{l}
	for _, mode := range crashModes {
		l, got, _ := open(t, options(fs.Crash(mode, 1), SyncAlways))
		wantRecords(t, got, 1, 2, 5, 6)
		logs = append(logs, l)
	}
	for _, l := range logs {
		tail, err := l.Tail(0)
		check(t, err)
		wantRecords(t, drain(t, tail), 1, 2, 5, 6)
	}
}

func TestFailedSyncOfAcknowledgedRecordsAsksForAFlush(t *testing.T) {
	fs := vfs.NewMem()
	l, _, _ := open(t, options(fs, SyncPeriodic))
	put(t, l, 1, 700)
	check(t, l.Sync())
	failOneSync(t, fs)
	for range 2 {
		put(t, l, 2, 700)
		if err := l.Sync(); !errors.Is(err, syscall.EIO) || !l.Stats().NeedsFlush || l.Synced() != 1 {
			t.Fatalf("got %v, synced to %d, %+v", err, l.Synced(), l.Stats())
		}
	}
	_, got, _ := open(t, options(fs.Crash(vfs.LoseUnsynced, 0), SyncOS))
	wantRecords(t, got, 1, 4, 5)

	// After a mere kill the records are still readable, and recovery saves them.
	killed := fs.Crash(vfs.KeepAll, 0)
	open(t, options(killed, SyncOS))
	_, got, _ = open(t, options(killed.Crash(vfs.LoseUnsynced, 0), SyncOS))
	wantRecords(t, got, 1, 2, 3, 4, 5)

	check(t, errors.Join(l.Publish(3), l.Sync()))
	if l.Stats().NeedsFlush || l.Synced() != 5 {
		t.Errorf("synced to %d, %+v", l.Synced(), l.Stats())
	}
}

func TestConcurrentWritersFaultsTrimsAndATail(t *testing.T) {
	fs := vfs.NewMem()
	o := options(fs, SyncAlways)
	o.FileSize = 2000
	l, _, _ := open(t, o)
	var syncs atomic.Int64
	fs.SetHook(func(op vfs.Op) error {
		if isLogSync(op) && syncs.Add(1)%17 == 0 {
			return syscall.EIO
		}
		return nil
	})
	tail, err := l.Tail(0)
	check(t, err)
	var (
		mu            sync.Mutex
		acked, tailed []uint64
		writers, rest sync.WaitGroup
	)
	write := func(typ uint8) bool {
		seq, err := l.Append(typ, payload(1, 30))
		if err != nil {
			t.Error(err)
			return true
		}
		if _, err = l.Commit(seq); err == nil {
			mu.Lock()
			defer mu.Unlock()
			acked = append(acked, seq)
		}
		return err == nil
	}
	for range 8 {
		writers.Go(func() {
			for range 150 {
				write(0)
			}
		})
	}
	rest.Go(func() {
		for {
			r, err := tail.Next(context.Background())
			if err != nil {
				t.Error(err)
				return
			}
			if tailed = append(tailed, r.Seq); r.Type == 1 {
				return
			}
			if r.Seq%50 == 0 {
				l.Rotate()
				o.After = r.Seq
				if err := errors.Join(l.Publish(r.Seq), l.Trim(r.Seq), l.Verify()); err != nil {
					t.Error(err)
				}
			}
		}
	})
	writers.Wait()
	for done := false; !done; {
		done = write(1)
	}
	rest.Wait()
	if slices.Sort(acked); !slices.Equal(acked, tailed) {
		t.Errorf("acknowledged %v\ntailed %v", acked, tailed)
	}
	o.FS = fs.Crash(vfs.Torn, 1)
	fs.SetHook(nil)
	_, got, _ := open(t, o)
	if want := acked[slices.Index(acked, o.After)+1:]; !slices.Equal(seqsOf(got), want) {
		t.Errorf("replayed %v\nwant %v", seqsOf(got), want)
	}
}
