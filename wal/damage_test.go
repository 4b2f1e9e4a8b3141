package wal

import (
	"bytes"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
)

const (
	smallSize  = 20
	smallFrame = frameHeaderSize + smallSize
)

// fiveFiles returns a closed log of five files with three records each.
func fiveFiles(t *testing.T) *vfs.Mem {
	fs := vfs.NewMem()
	l, _, _ := open(t, options(fs, SyncAlways))
	for range 5 {
		put(t, l, 3, smallSize)
		l.Rotate()
	}
	check(t, l.Close())
	return fs
}

// wantDamage checks that a strict open refuses the log and leaves it alone, and
// that salvage yields a working log. It returns what salvage found.
func wantDamage(t *testing.T, fs *vfs.Mem, path string, offset int64) ([]Record, Report) {
	t.Helper()
	o, before := options(fs, SyncAlways), fs.Fingerprint()
	_, _, err := Open(dir, o, func(Record) error { return errors.New("replayed a damaged log") })
	var c *binio.CorruptionError
	if !errors.As(err, &c) || c.File != path || c.Offset != offset || !strings.Contains(err.Error(), "salvage") {
		t.Fatalf("got %v, want damage in %s at %d", err, path, offset)
	}
	if _, verr := Verify(dir, o); verr == nil || verr.Error() != err.Error() {
		t.Fatalf("Verify says %v, Open says %v", verr, err)
	}
	if fs.Fingerprint() != before {
		t.Fatal("a refused open changed the folder")
	}

	original := fs.Crash(vfs.KeepAll, 0)
	o.Salvage = true
	l, salvaged, report := open(t, o)
	for _, loss := range report.Damaged {
		if loss.Bytes > 0 && !bytes.Equal(read(t, fs, loss.KeptAs), read(t, original, loss.File)[loss.Offset:][:loss.Bytes]) {
			t.Fatalf("%s does not hold the damaged bytes", loss.KeptAs)
		}
	}
	check(t, l.Verify())
	put(t, l, 1, smallSize)
	want := append(seqsOf(salvaged), l.Last())
	tail, err := l.Tail(0)
	check(t, err)
	wantRecords(t, drain(t, tail), want...)
	check(t, tail.Close())

	_, again, clean := open(t, options(fs.Crash(vfs.LoseUnsynced, 0), SyncAlways))
	wantRecords(t, again, want...)
	if len(clean.Damaged)+len(clean.Torn) > 0 {
		t.Fatalf("after salvage: %+v", clean)
	}
	return salvaged, report
}

func wantLost(t *testing.T, got []Record, report Report, first, last uint64) {
	t.Helper()
	wantRecords(t, got, append(upTo(1, first-1), upTo(last+1, 15)...)...)
	if d := report.Damaged; len(d) != 1 || d[0].FirstSeq != first || d[0].LastSeq != last || len(report.Torn) > 0 {
		t.Fatalf("got %+v, want the loss of %d to %d", report, first, last)
	}
}

func TestBitFlipAtEveryByteIsDamageAndCostsOneRecordAtMost(t *testing.T) {
	fs := fiveFiles(t)
	for id := uint64(1); id <= 5; id++ {
		for at := range len(read(t, fs, pathOf(id))) {
			damaged := edited(t, fs, pathOf(id), flip(at))
			if at < fileHeaderSize {
				got, _ := wantDamage(t, damaged, pathOf(id), 0)
				wantRecords(t, got, upTo(1, 15)...)
				continue
			}
			index := (at - fileHeaderSize) / smallFrame
			got, report := wantDamage(t, damaged, pathOf(id), int64(fileHeaderSize+index*smallFrame))
			seq := 3*(id-1) + uint64(index) + 1
			wantLost(t, got, report, seq, seq)
		}
	}
}

func TestBitFlipInThePublishedMarkIsLoud(t *testing.T) {
	fs, path := fiveFiles(t), filepath.Join(dir, markName)
	for at := range len(read(t, fs, path)) {
		got, _ := wantDamage(t, edited(t, fs, path, flip(at)), path, 0)
		wantRecords(t, got, upTo(1, 15)...)
	}
	check(t, fs.Remove(path))
	_, got, _ := open(t, options(fs, SyncAlways))
	wantRecords(t, got, upTo(1, 15)...)
}

func TestInACrashedLogOnlyTheLastGroupPassesForTorn(t *testing.T) {
	fs := vfs.NewMem()
	l, _, _ := open(t, options(fs, SyncAlways))
	put(t, l, 4, smallSize)
	const lastGroup = fileHeaderSize + 3*smallFrame
	for at := range lastGroup + 2*smallFrame {
		o := options(edited(t, fs, pathOf(1), flip(at)), SyncAlways)
		if at < lastGroup {
			if _, _, err := Open(dir, o, nil); !errors.Is(err, binio.ErrCorrupt) {
				t.Fatalf("flip at %d: got %v", at, err)
			}
			continue
		}
		_, got, report := open(t, o)
		wantRecords(t, got, upTo(1, uint64(3+(at-lastGroup)/smallFrame))...)
		if len(report.Torn) != 1 || report.Torn[0].KeptAs == "" {
			t.Fatalf("flip at %d: %+v", at, report)
		}
	}
}

func TestMissingOrEmptiedFileIsDamage(t *testing.T) {
	for id := uint64(1); id <= 5; id++ {
		fs := fiveFiles(t)
		emptied := edited(t, fs, pathOf(id), func([]byte) []byte { return nil })
		check(t, fs.Remove(pathOf(id)))
		for _, fs := range []*vfs.Mem{fs, emptied} {
			got, report := wantDamage(t, fs, pathOf(id), 0)
			wantLost(t, got, report, 3*id-2, 3*id)
		}
	}
}

func TestMissingNewestFileOfACrashedLogIsDamage(t *testing.T) {
	fs := vfs.NewMem()
	l, _, _ := open(t, options(fs, SyncAlways))
	put(t, l, 2, smallSize)
	l.Rotate()
	put(t, l, 1, smallSize)
	fs = fs.Crash(vfs.LoseUnsynced, 0)
	check(t, fs.Remove(pathOf(2)))
	got, _ := wantDamage(t, fs, pathOf(2), 0)
	wantRecords(t, got, 1, 2)
}

func TestFileCutBetweenRecordsIsDamage(t *testing.T) {
	const end = fileHeaderSize + smallFrame
	fs := edited(t, fiveFiles(t), pathOf(2), func(b []byte) []byte { return b[:end] })
	got, report := wantDamage(t, fs, pathOf(2), end)
	wantLost(t, got, report, 5, 6)
}

func TestSalvageReadsPastALostHeader(t *testing.T) {
	fs := edited(t, fiveFiles(t), pathOf(3), func(b []byte) []byte {
		clear(b[:fileHeaderSize+10])
		return b
	})
	got, report := wantDamage(t, fs, pathOf(3), 0)
	wantLost(t, got, report, 7, 7)
}

func TestCallerBehindThePublishedMarkHasLostRecords(t *testing.T) {
	fs := fiveFiles(t)
	l, _, _ := open(t, options(fs, SyncAlways))
	check(t, l.Publish(7))
	check(t, l.Trim(7))
	check(t, l.Close())
	got, report := wantDamage(t, fs, filepath.Join(dir, markName), 0)
	report.Damaged = report.Damaged[1:]
	wantLost(t, got, report, 1, 6)
}

func TestDamageToRecordsHeldElsewhereIsHarmless(t *testing.T) {
	o := options(edited(t, fiveFiles(t), pathOf(2), flip(fileHeaderSize+smallFrame)), SyncAlways)
	o.After = 5
	l, got, _ := open(t, o)
	wantRecords(t, got, upTo(6, 15)...)
	if _, err := l.Tail(3); !errors.Is(err, ErrTrimmed) {
		t.Fatalf("a tail across the hole: %v", err)
	}
}

func TestPowerCutDuringSalvage(t *testing.T) {
	fs := edited(t, fiveFiles(t), pathOf(2), flip(100))
	fs = edited(t, fs, pathOf(4), flip(10))
	fs = edited(t, fs, pathOf(5), flip(170))
	want := slices.Concat(upTo(1, 4), upTo(6, 14))
	salvage := func(fs *vfs.Mem) {
		o := options(fs, SyncAlways)
		o.Salvage = true
		_, got, _ := open(t, o)
		wantRecords(t, got, want...)
		for _, kept := range []string{pathOf(2) + ".92", pathOf(4) + ".0", pathOf(5) + ".136"} {
			read(t, fs, kept+damagedSuffix)
		}
	}
	seed := uint64(0)
	fs.SetHook(func(op vfs.Op) error {
		for _, mode := range crashModes {
			if seed++; op.Mutates() {
				salvage(fs.Crash(mode, seed))
			}
		}
		return nil
	})
	salvage(fs)
	fs.SetHook(nil)
}

func TestVerifyOfAnOpenLogFindsEveryFlip(t *testing.T) {
	fs := fiveFiles(t)
	l, _, _ := open(t, options(fs, SyncAlways))
	for _, path := range []string{pathOf(2), l.markPath()} {
		good := read(t, fs, path)
		for at := range good {
			check(t, vfs.WriteFile(fs, path, flip(at)(bytes.Clone(good))))
			var c *binio.CorruptionError
			if err := l.Verify(); !errors.As(err, &c) || c.File != path {
				t.Fatalf("flip in %s at %d: %v", path, at, err)
			}
		}
		check(t, vfs.WriteFile(fs, path, good))
	}
	check(t, l.Verify())
}

func TestForeignLogsAreRefusedEvenBySalvage(t *testing.T) {
	refused := func(fs *vfs.Mem, owner uint64) error {
		before := fs.Fingerprint()
		_, _, err := Open(dir, Options{FS: fs, Owner: owner, Salvage: true}, nil)
		if err == nil || fs.Fingerprint() != before {
			t.Fatalf("opened or changed a foreign log: %v", err)
		}
		return err
	}
	fs := fiveFiles(t)
	withMark := refused(fs, 1)
	check(t, fs.Remove(filepath.Join(dir, markName)))
	if withoutMark := refused(fs, 1); !errors.Is(withMark, ErrOwner) || !errors.Is(withoutMark, ErrOwner) {
		t.Errorf("got %v and %v", withMark, withoutMark)
	}
	newer := edited(t, fs, pathOf(5), func(b []byte) []byte {
		copy(b, binio.Seal(fileMagic, formatVersion+1, b[8:fileHeaderSize-4]))
		return b
	})
	if err := refused(newer, 0xfeed); !errors.Is(err, binio.ErrVersion) {
		t.Errorf("newer version: %v", err)
	}
	check(t, fs.Rename(pathOf(5), pathOf(9)))
	if err := refused(fs, 0xfeed); !strings.Contains(err.Error(), fileName(5)) {
		t.Errorf("renamed file: %v", err)
	}
}

func TestSalvageSavesRecordsWhoseDoubtWasLostWithAHeader(t *testing.T) {
	fs := vfs.NewMem()
	l, _, _ := open(t, options(fs, SyncOS))
	put(t, l, 2, smallSize)
	failOneSync(t, fs)
	for range 2 {
		if l.Sync() == nil {
			t.Fatal("the failed sync went unreported")
		}
		put(t, l, 1, smallSize)
	}
	got, _ := wantDamage(t, edited(t, fs, pathOf(2), flip(0)), pathOf(2), 0)
	wantRecords(t, got, 1, 2, 3, 4)
}
