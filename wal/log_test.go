package wal

import (
	"bytes"
	"encoding/hex"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"pgregory.net/rapid"
)

func TestRecordsOfAnySizeRoundTrip(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		o := options(vfs.NewMem(), SyncMode(rapid.IntRange(0, 2).Draw(rt, "mode")))
		o.FileSize = rapid.Int64Range(1, 500).Draw(rt, "file size")
		l, _, _ := open(t, o)
		l.frameLimit = rapid.IntRange(1, 40).Draw(rt, "frame limit")
		want := rapid.SliceOf(rapid.SliceOfN(rapid.Byte(), 0, 100)).Draw(rt, "records")
		for i, data := range want {
			_, err := l.Append(uint8(i), data)
			check(t, err)
		}
		check(t, l.Close())
		_, got, _ := open(t, o)
		if !slices.EqualFunc(got, want, func(r Record, data []byte) bool {
			return r.Type == uint8(r.Seq-1) && bytes.Equal(r.Data, data)
		}) {
			rt.Fatalf("got %v", got)
		}
	})
}

func TestBytesMatchTheFormatPage(t *testing.T) {
	fs := vfs.NewMem()
	l, _, _ := open(t, options(fs, SyncAlways))
	_, err := l.Append(2, []byte("hi"))
	check(t, errors.Join(err, l.Close()))
	page, err := os.ReadFile("../docs/format/log.md")
	if err != nil {
		t.Skipf("the module is outside its repository: %v", err)
	}
	for _, path := range []string{pathOf(1), l.markPath()} {
		if want := hex.EncodeToString(read(t, fs, path)); !strings.Contains(strings.Join(strings.Fields(string(page)), ""), want) {
			t.Errorf("the page does not show %s as %s", path, want)
		}
	}
}

func TestNothingIsCreatedBeforeTheFirstAppend(t *testing.T) {
	for _, mode := range []SyncMode{SyncAlways, NoLog} {
		fs := vfs.NewMem()
		before := fs.Fingerprint()
		l, _, _ := open(t, options(fs, mode))
		if mode == NoLog {
			put(t, l, 3, 10)
		}
		check(t, errors.Join(l.Sync(), l.Publish(l.Last()), l.Trim(l.Last()), l.Close()))
		if fs.Fingerprint() != before {
			t.Errorf("mode %d wrote something", mode)
		}
	}
}

func TestNoLogReplaysAndTrimsAnExistingLog(t *testing.T) {
	fs := fiveFiles(t)
	l, got, _ := open(t, options(fs, NoLog))
	wantRecords(t, got, upTo(1, 15)...)
	put(t, l, 1, 10)
	if durable, _ := l.Commit(16); durable {
		t.Error("an unlogged record is durable")
	}
	if _, err := l.Tail(15); !errors.Is(err, ErrTrimmed) {
		t.Errorf("tail of unlogged records: %v", err)
	}
	check(t, errors.Join(l.Publish(16), l.Trim(16), l.Close()))
	if names := list(t, fs); !slices.Equal(names, []string{markName}) {
		t.Errorf("got %v", names)
	}
}

func TestTrimRemovesOnlyWhollyPublishedFiles(t *testing.T) {
	fs := fiveFiles(t)
	o := options(fs, SyncAlways)
	l, _, _ := open(t, o)
	put(t, l, 1, smallSize)
	for _, step := range []struct {
		publish, trim uint64
		files         int
	}{{0, 16, 6}, {8, 3, 5}, {8, 16, 4}, {16, 16, 0}} {
		check(t, errors.Join(l.Publish(step.publish), l.Trim(step.trim)))
		if got := l.Stats().Files; got != step.files || len(list(t, fs)) != got+1 {
			t.Fatalf("%+v leaves %v", step, list(t, fs))
		}
	}
	check(t, l.Close())
	o.After = 16
	l, got, _ := open(t, o)
	wantRecords(t, got)
	put(t, l, 1, 10)
	if names := list(t, fs); !slices.Equal(names, []string{fileName(7), markName}) {
		t.Errorf("got %v", names)
	}
}

func TestSizeLimit(t *testing.T) {
	o := options(vfs.NewMem(), SyncAlways)
	o.MaxSize = fileHeaderSize + 2*smallFrame
	l, _, _ := open(t, o)
	put(t, l, 2, smallSize)
	if _, err := l.Append(1, nil); !errors.Is(err, ErrFull) || l.Last() != 2 || l.Stats().Size != o.MaxSize {
		t.Fatalf("got %v, %+v", err, l.Stats())
	}
	check(t, errors.Join(l.Publish(2), l.Trim(2)))
	put(t, l, 1, 1000)
}

func TestDiskFullInMidFrame(t *testing.T) {
	for name, mode := range syncModes {
		t.Run(name, func(t *testing.T) {
			fs := vfs.NewMem()
			fs.SetCapacity(1000) // less than one step of preallocation
			l, _, _ := open(t, options(fs, mode))
			put(t, l, 2, 100)
			for range 3 {
				if _, err := l.Append(7, payload(0, 2000)); !vfs.IsFull(err) {
					t.Fatalf("got %v", err)
				}
			}
			if s := l.Stats(); s.Files != 1 || s.Errors != 3 || int64(len(read(t, fs, pathOf(1)))) != s.Size {
				t.Fatalf("a fragment stays: %+v", s)
			}
			fs.SetCapacity(0)
			put(t, l, 2, 100)
			check(t, l.Sync())
			_, got, report := open(t, options(fs.Crash(vfs.LoseUnsynced, 0), mode))
			wantRecords(t, got, 1, 2, 3, 4)
			if len(report.Torn) > 0 {
				t.Fatalf("%+v", report)
			}
		})
	}
}

func TestTrimFreesAFullDisk(t *testing.T) {
	fs := vfs.NewMem()
	l, _, _ := open(t, options(fs, SyncOS))
	put(t, l, 10, 100)
	fs.SetCapacity(l.Stats().Size)
	check(t, errors.Join(l.Publish(10), l.Trim(10)))
	if m, err := l.readMark(); err != nil || m.published != 10 {
		t.Fatalf("mark is %+v, %v", m, err)
	}
	put(t, l, 1, 100)
}

func TestHandlesAreBoundedWithoutSyncs(t *testing.T) {
	o := options(vfs.NewMem(), SyncOS)
	o.FileSize = 1
	l, _, _ := open(t, o)
	put(t, l, 3*maxOpenFiles, 1)
	if len(l.open) > maxOpenFiles {
		t.Fatalf("%d open files", len(l.open))
	}
}

func TestAppendIsOneWriteAndNoAllocation(t *testing.T) {
	fs := vfs.NewMem()
	l, _, _ := open(t, options(fs, SyncOS))
	put(t, l, 1, 5000)
	var ops []vfs.OpKind
	fs.SetHook(func(op vfs.Op) error { ops = append(ops, op.Kind); return nil })
	put(t, l, 1, 5000)
	if !slices.Equal(ops, []vfs.OpKind{vfs.OpWrite}) {
		t.Errorf("an append did %v", ops)
	}

	onDisk, _, err := Open(t.TempDir(), Options{Sync: SyncOS}, nil)
	check(t, err)
	// The race detector makes pools drop items, so take the best of many.
	data, least := payload(1, 5000), 1.0
	for range 50 {
		least = min(least, testing.AllocsPerRun(1, func() { _, err = onDisk.Append(1, data) }))
	}
	check(t, errors.Join(err, onDisk.Close()))
	if least > 0 {
		t.Error("an append allocates")
	}
}

func TestMisuseIsAnError(t *testing.T) {
	for _, o := range []Options{{Sync: NoLog + 1}, {FileSize: -1}, {MaxSize: -1}, {Interval: -1}, {After: maxSeq + 1}} {
		o.FS = vfs.NewMem()
		if _, _, err := Open(dir, o, nil); err == nil {
			t.Errorf("accepted %+v", o)
		}
	}
	l, _, _ := open(t, options(vfs.NewMem(), SyncAlways))
	if _, err := l.Commit(1); err == nil || l.Publish(1) == nil {
		t.Error("accepted a sequence that was never handed out")
	}
	check(t, errors.Join(l.Close(), l.Close()))
	_, appendErr := l.Append(1, nil)
	_, tailErr := l.Tail(0)
	for _, err := range []error{appendErr, tailErr, l.Sync(), l.Publish(0), l.Trim(0), l.Verify()} {
		if !errors.Is(err, ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	}
	if _, err := l.opt.FS.List(dir); err == nil {
		t.Error("a closed log made its folder")
	}
}
