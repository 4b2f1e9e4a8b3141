package diskspace

import (
	"errors"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
)

func TestADiskThatOthersHaveFilledIsFullBeforeAnyWrite(t *testing.T) {
	disk := vfs.NewMem()
	r := New(&config.Config{FS: disk, Dir: "/"})
	r.Check(0)
	for _, step := range []struct {
		free int64
		full bool
	}{{20 << 10, false}, {100, true}, {20 << 10, true}, {40 << 10, false}} {
		disk.SetCapacity(r.Bytes() + step.free)
		if r.Check(0); errors.Is(r.Full(), errs.ErrDiskFull) != step.full {
			t.Errorf("with %d bytes free: %v", step.free, r.Full())
		}
	}
}

func TestTheReserveServesWorkThatMakesRoomAndNoWrite(t *testing.T) {
	disk := vfs.NewMem()
	disk.SetCapacity(100 << 10)
	r := New(&config.Config{FS: disk, Dir: "/"})
	write := func(name string, bytes int) error { return vfs.WriteFile(disk, name, make([]byte, bytes)) }
	r.SetRewrite(20 << 10)
	if err := r.Admit(0); err != nil || r.Bytes() < 20<<10 {
		t.Fatalf("%d bytes are kept; error %v", r.Bytes(), err)
	}
	if err := r.Observe(write("/data", 90<<10)); !errors.Is(err, errs.ErrDiskFull) || r.Full() == nil {
		t.Fatalf("got %v", err)
	}
	err := r.Use(func() error {
		if r.Admit(0) == nil {
			t.Error("a write may take the reserve")
		}
		return errors.Join(write("/rewritten", 20<<10), disk.Remove("/data"))
	})
	if r.Check(0); err != nil || r.Full() != nil || r.Admit(0) != nil {
		t.Errorf("error %v, and then %v", err, r.Full())
	}
	if err := r.Admit(90 << 10); !errors.Is(err, errs.ErrDiskFull) {
		t.Errorf("a log that could not be flushed gave %v", err)
	}
	if r.Close(); write("/data", 80<<10) != nil {
		t.Error("the space has not come back")
	}
}
