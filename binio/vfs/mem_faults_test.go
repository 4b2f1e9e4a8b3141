package vfs

import (
	"errors"
	"fmt"
	"io/fs"
	"runtime"
	"slices"
	"sync"
	"testing"
)

var errInjected = errors.New("injected")

func failKind(m *Mem, kind OpKind, err error) {
	m.SetHook(func(op Op) error {
		if op.Kind == kind {
			return err
		}
		return nil
	})
}

func TestHookSeesEachOperation(t *testing.T) {
	m := NewMem()
	var got []string
	m.SetHook(func(op Op) error {
		got = append(got, fmt.Sprint(op, " ", op.Mutates()))
		return nil
	})
	check(Replace(m, "f", []byte("x")))
	must(ReadFile(m, "f"))
	want := []string{
		"create f.tmp true", "write f.tmp true", "sync f.tmp true", "rename f.tmp f true", "syncdir . true",
		"open f false", "read f false",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestFailedWriteLeavesAPrefix(t *testing.T) {
	m := NewMem()
	failKind(m, OpWrite, errInjected)
	n, err := must(m.Create("f")).Write([]byte("abcd"))
	wantErr(t, err, errInjected)
	wantTree(t, m, "f="+"abcd"[:max(n, 1)])
}

func TestFailedSyncLosesBytesThatReadsStillSee(t *testing.T) {
	m := NewMem()
	check(Replace(m, "f", []byte("old")))
	f := must(m.OpenWrite("f"))
	must(f.Write([]byte("lost")))
	failKind(m, OpSync, errInjected)
	wantErr(t, f.Sync(), errInjected)
	m.SetHook(nil)
	wantTree(t, m.Crash(LoseUnsynced, 0), "f=old")

	must(f.Write([]byte("kept")))
	check(f.Sync())
	killed := m.Crash(KeepAll, 0)
	wantTree(t, killed, "f=lostkept")
	wantTree(t, killed.Crash(LoseUnsynced, 0), "f=old\x00kept")

	must(f.WriteAt([]byte("redo"), 0))
	check(f.Sync())
	wantTree(t, m.Crash(LoseUnsynced, 0), "f=redokept")
}

func TestSkippedSyncsSucceedAndProtectNothing(t *testing.T) {
	for kind, want := range map[OpKind]string{OpSync: "f=", OpSyncDir: "", OpWrite: "f=x", OpRename: "f=x"} {
		m := NewMem()
		failKind(m, kind, ErrSkip)
		check(Replace(m, "f", []byte("x")))
		wantTree(t, m.Crash(LoseUnsynced, 0), want)
	}
}

func TestFullDiskFreesSpaceAtTheLastClose(t *testing.T) {
	m := NewMem()
	m.SetCapacity(6)
	put(m, "a", "1234")
	check(m.Link("a", "link"))
	f, r := must(m.Create("b")), must(m.Open("a"))
	if n, err := f.Write([]byte("xyz")); n != 2 || !IsFull(err) {
		t.Errorf("got %d, %v", n, err)
	}
	must(f.WriteAt([]byte("XY"), 0))
	check(m.Remove("a"))
	check(m.Remove("link"))
	if !IsFull(f.Preallocate(3)) || !IsFull(m.Mkdir("d")) {
		t.Error("an open file's space was freed")
	}
	check(r.Close())
	must(f.Write([]byte("3456")))
	wantTree(t, m, "b=XY3456")

	after := m.Crash(KeepAll, 0)
	after.SetCapacity(6)
	if err := WriteFile(after, "c", []byte("x")); !IsFull(err) || IsFull(errInjected) {
		t.Errorf("after a crash: %v", err)
	}
}

func TestRetryAfterAFaultAtAnyOperationIsDurable(t *testing.T) {
	for failAt, calls := 1, 1; failAt <= calls; failAt++ {
		m := NewMem()
		calls = 0
		m.SetHook(func(Op) error {
			if calls++; calls == failAt {
				return errInjected
			}
			return nil
		})
		save := func() error {
			if err := MkdirAll(m, "a/b"); err != nil {
				return err
			}
			return Replace(m, "a/b/f", []byte("data"))
		}
		if err := save(); calls >= failAt {
			wantErr(t, err, errInjected)
			check(save())
		}
		wantTree(t, m.Crash(LoseUnsynced, 0), "a/ a/b/ a/b/f=data")
	}
}

func TestLinkOrCopyFallsBackToASyncedCopy(t *testing.T) {
	m := NewMem()
	put(m, "a", "data")
	failKind(m, OpLink, errors.ErrUnsupported)
	check(LinkOrCopy(m, "a", "b"))
	wantErr(t, LinkOrCopy(m, "a", "b"), fs.ErrExist)
	m.SetCapacity(10)
	if err := LinkOrCopy(m, "a", "c"); !IsFull(err) {
		t.Errorf("got %v", err)
	}
	check(m.SyncDir("."))
	wantTree(t, m.Crash(LoseUnsynced, 0), "a=data b=data")
}

func TestPreallocateSyncAndCrashDoNotCopyTheFile(t *testing.T) {
	m := NewMem()
	check(Replace(m, "f", make([]byte, 4<<20)))
	f := must(m.OpenWrite("f"))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	check(f.Preallocate(64 << 20))
	for range 20 {
		must(f.Write([]byte("record")))
		check(f.Sync())
	}
	for _, mode := range []CrashMode{KeepAll, LoseUnsynced, Torn} {
		m.Crash(mode, 0)
	}
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; used > 1<<20 {
		t.Errorf("allocated %d bytes", used)
	}
}

func TestCrashesAreConsistentUnderConcurrentWriters(t *testing.T) {
	m := NewMem()
	var wg sync.WaitGroup
	for _, name := range []string{"a", "b", "c"} {
		wg.Go(func() {
			for i := range uint64(100) {
				want := fmt.Sprint(i)
				check(Replace(m, name, []byte(want)))
				if got := string(must(ReadFile(m.Crash(Torn, i), name))); got != want {
					t.Errorf("%s holds %q, want %q", name, got, want)
				}
			}
		})
	}
	wg.Wait()
}

// BenchmarkCrash cuts the power to 50 files of 16 KiB, one of them unsynced.
func BenchmarkCrash(b *testing.B) {
	m := NewMem()
	for i := range 50 {
		check(Replace(m, fmt.Sprint(i), make([]byte, 16<<10)))
	}
	must(must(m.Create("log")).Write(make([]byte, 16<<10)))
	for seed := uint64(0); b.Loop(); seed++ {
		m.Crash(Torn, seed)
	}
}
