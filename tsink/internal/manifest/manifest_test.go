package manifest

import (
	"errors"
	"syscall"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
)

func open(t *testing.T, disk *vfs.Mem) *Manifest {
	t.Helper()
	cfg := &config.Config{Dir: "/store", FS: disk}
	cfg.SetDefaults()
	m, err := Open(cfg, nil, new(recovery.Report))
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func advance(e *Edit) error {
	e.LogStart++
	e.Flushed = e.LogStart
	return nil
}

func TestAnUpdateIsWholeOrNotAtAllWhicheverOperationFails(t *testing.T) {
	for failAt := 0; ; failAt++ {
		disk := vfs.NewMem()
		m, left := open(t, disk), failAt
		disk.SetHook(func(vfs.Op) error {
			if left--; left == -1 {
				return syscall.EIO
			}
			return nil
		})
		err := m.Update(advance)
		if got := m.State().LogStart; (got == 1) != (err == nil) {
			t.Errorf("operation %d: the log starts at %d after error %v", failAt, got, err)
		}
		after := open(t, disk.Crash(vfs.LoseUnsynced, 0))
		if got, v := after.State().LogStart, after.Current(); got != v.Flushed || err == nil && got != 1 {
			t.Errorf("operation %d: after a crash the log starts at %d and %d is flushed", failAt, got, v.Flushed)
		}
		if left >= 0 {
			return
		}
	}
}

func TestAnAmendmentIsStoredByTheNextCommitOnly(t *testing.T) {
	disk := vfs.NewMem()
	m := open(t, disk)
	m.Amend(func(s *State) { s.NextSeries = 7 })
	if m.HasState() || open(t, disk.Crash(vfs.KeepAll, 0)).State().NextSeries != 0 {
		t.Error("it was stored at once")
	}
	if err := m.Save(); err != nil || open(t, disk.Crash(vfs.LoseUnsynced, 0)).State().NextSeries != 7 {
		t.Errorf("it was not stored; error %v", err)
	}
	before := disk.Fingerprint()
	if err := m.Save(); err != nil || disk.Fingerprint() != before {
		t.Errorf("an unchanged state was written again; error %v", err)
	}
}

func TestBuildLeavesNoStoreIfItsContentFails(t *testing.T) {
	disk, broken := vfs.NewMem(), errors.New("broken")
	if err := Build(disk, "/copy", StoreFile{}, func(string) error { return broken }); !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
	if _, err := ReadStoreFile(disk, "/copy"); !errors.Is(err, errs.ErrNoStore) {
		t.Errorf("the folder is left as %v", err)
	}
}
