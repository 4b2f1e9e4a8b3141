package state

import (
	"errors"
	"sync"
	"testing"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
)

func TestNoUpdateIsLostAmongManyWriters(t *testing.T) {
	fs := vfs.NewMem()
	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			counter, err := NewCached[int](t.Context(), Files(fs, "data"), Tenants)
			for i := 0; err == nil && i < 10; i++ {
				err = counter.Update(t.Context(), func(n *int) error { *n++; return nil })
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	if data, version, err := Files(fs, "data").Load(t.Context(), Tenants); string(data) != `{"tenants":40,"version":1}` || version != 40 {
		t.Errorf("%s at version %d (%v)", data, version, err)
	}
	if _, err := Files(fs, "data").Swap(t.Context(), Tenants, nil, 0); !errors.Is(err, ErrConflict) {
		t.Errorf("creating it again: %v", err)
	}
}

func TestAPowerCutLeavesTheOldDocumentOrTheNew(t *testing.T) {
	fs := vfs.NewMem()
	store := Files(fs, "data")
	if _, err := store.Swap(t.Context(), Accounts, []byte("old"), 0); err != nil {
		t.Fatal(err)
	}
	left := func(mode vfs.CrashMode, seed uint64) string {
		data, _, err := Files(fs.Crash(mode, seed), "data").Load(t.Context(), Accounts)
		if err != nil {
			t.Error(err)
		}
		return string(data)
	}
	fs.SetHook(func(op vfs.Op) error {
		for seed := range uint64(8) {
			if text := left(vfs.Torn, seed); text != "old" && text != "new" {
				t.Errorf("before %v it is %q", op, text)
			}
		}
		return nil
	})
	if _, err := store.Swap(t.Context(), Accounts, []byte("new"), 1); err != nil || left(vfs.LoseUnsynced, 0) != "new" {
		t.Errorf("the swap is not durable (%v)", err)
	}
}

func TestDamageIsAnErrorAndLeavesTheCachedValue(t *testing.T) {
	fs := vfs.NewMem()
	cached, err := NewCached[int](t.Context(), Files(fs, "data"), Accounts)
	if err = errors.Join(err, cached.Update(t.Context(), func(n *int) error { *n = 7; return nil }),
		vfs.WriteFile(fs, "data/server/accounts.state", []byte("TSST, but not as it was written"))); err != nil {
		t.Fatal(err)
	}
	if err := cached.Refresh(t.Context()); !errors.Is(err, binio.ErrCorrupt) || *cached.Get() != 7 {
		t.Errorf("%d (%v)", *cached.Get(), err)
	}
}
