package wal

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
)

func TestCutLastRecordCostsOnlyThatRecord(t *testing.T) {
	for _, frameLimit := range []int{maxFramePayload, 16} {
		fs := vfs.NewMem()
		l, _, _ := open(t, options(fs, SyncAlways))
		l.frameLimit = frameLimit
		put(t, l, 2, 50)
		start := l.Stats().Size
		put(t, l, 1, 50)
		for end := start; end < l.Stats().Size; end++ {
			cut := edited(t, fs, pathOf(1), func(b []byte) []byte { return b[:end] })
			tail := bytes.TrimRight(read(t, cut, pathOf(1))[start:], "\x00")
			l, got, report := open(t, options(cut, SyncAlways))
			wantRecords(t, got, 1, 2)
			if end > start && (len(report.Torn) != 1 || report.Torn[0].Offset != start ||
				!bytes.Equal(read(t, cut, report.Torn[0].KeptAs), tail)) {
				t.Fatalf("cut at %d: %+v", end, report)
			}
			put(t, l, 2, 10)
			_, got, report = open(t, options(cut.Crash(vfs.LoseUnsynced, 0), SyncAlways))
			wantRecords(t, got, 1, 2, 3, 4)
			if len(report.Torn) > 0 {
				t.Fatalf("reported twice: %+v", report)
			}
		}
	}
}

func TestTrailingZerosAndAnEmptyNextFile(t *testing.T) {
	fs := edited(t, fiveFiles(t), pathOf(5), func(b []byte) []byte { return append(b, zeros[:4096]...) })
	check(t, vfs.WriteFile(fs, pathOf(6), nil))
	check(t, vfs.WriteFile(fs, pathOf(40)+".48"+tornSuffix, []byte("x")))
	l, got, report := open(t, options(fs, SyncAlways))
	wantRecords(t, got, upTo(1, 15)...)
	if len(report.Torn) > 0 {
		t.Errorf("zeros are no loss: %+v", report)
	}
	put(t, l, 1, 10)
	read(t, fs, pathOf(41))
}

// unsynced returns what a killed process leaves of two files that it never synced.
func unsynced(t *testing.T) *vfs.Mem {
	fs := vfs.NewMem()
	l, _, _ := open(t, options(fs, SyncOS))
	put(t, l, 3, smallSize)
	l.Rotate()
	put(t, l, 3, smallSize)
	return fs.Crash(vfs.KeepAll, 0)
}

func loseSecondRecord(b []byte) []byte {
	clear(b[fileHeaderSize+smallFrame:][:smallFrame])
	return b
}

func TestRecordsAfterAHoleNeverComeBack(t *testing.T) {
	fs := edited(t, unsynced(t), pathOf(1), loseSecondRecord)
	l, got, report := open(t, options(fs, SyncOS))
	wantRecords(t, got, 1)
	if len(report.Torn) != 2 || report.Torn[0].FirstSeq != 3 || report.Torn[1].LastSeq != 6 {
		t.Fatalf("%+v", report)
	}
	put(t, l, 1, smallSize) // fills the hole in the sequence
	for seed := range uint64(30) {
		if _, got, _ = open(t, options(fs.Crash(vfs.Torn, seed), SyncOS)); len(got) > 2 {
			t.Fatalf("got records %v", seqsOf(got))
		}
	}
}

func TestFramesInsideAPayloadAreNotFrames(t *testing.T) {
	inner := read(t, fiveFiles(t), pathOf(1)) // same owner and name, and says 2 is synced
	fs := vfs.NewMem()
	l, _, _ := open(t, options(fs, SyncOS))
	put(t, l, 1, smallSize)
	_, err := l.Append(7, inner)
	check(t, err)
	o := options(edited(t, fs, pathOf(1), flip(fileHeaderSize+smallFrame)), SyncOS)
	o.Salvage = true
	_, got, report := open(t, o)
	wantRecords(t, got, 1)
	if len(report.Damaged) > 0 || report.Torn[0].LastSeq != 0 {
		t.Fatalf("%+v", report)
	}
}

func TestFalseHeadersDoNotMakeRecoveryQuadratic(t *testing.T) {
	junk := make([]byte, 256<<10)
	for at := fileHeaderSize; at+frameHeaderSize < len(junk); at += frameHeaderSize {
		frame{seq: 1, size: uint32(len(junk) - at - frameHeaderSize)}.put(junk[at:])
	}
	fs := vfs.NewMem()
	l, _, _ := open(t, options(fs, SyncOS))
	check(t, l.makeDir())
	check(t, vfs.WriteFile(fs, pathOf(1), junk))
	var r reader
	defer r.close()
	f, err := l.scan(&r, 1, maxSeq)
	check(t, err)
	if len(f.spans) > 0 || r.summed > 2*searchBudget*f.size {
		t.Fatalf("found %v, checksummed %d bytes of %d", f.spans, r.summed, f.size)
	}
}

func TestTornLeftoversAreBounded(t *testing.T) {
	fs := vfs.NewMem()
	for range 3 * maxTornFiles {
		l, _, report := open(t, options(fs, SyncOS))
		for _, loss := range report.Torn {
			read(t, fs, loss.KeptAs)
		}
		put(t, l, 2, smallSize)
		fs = edited(t, fs, pathOf(l.active.id), func(b []byte) []byte { return b[:len(b)-1] })
	}
	if n := strings.Count(strings.Join(list(t, fs), " "), tornSuffix); n != maxTornFiles {
		t.Fatalf("%d leftovers: %v", n, list(t, fs))
	}
}

func TestTornLogOpensOnAFullDisk(t *testing.T) {
	fs := edited(t, unsynced(t), pathOf(1), loseSecondRecord)
	fs.SetCapacity(1)
	_, got, report := open(t, options(fs, SyncAlways))
	wantRecords(t, got, 1)
	if len(report.Torn) != 2 || report.Torn[0].KeptAs != "" {
		t.Fatalf("%+v", report)
	}
}

func TestReadOnlyChangesNothing(t *testing.T) {
	fs := edited(t, unsynced(t), pathOf(1), loseSecondRecord)
	fs.SetHook(func(op vfs.Op) error {
		if op.Mutates() {
			t.Errorf("read-only log did %v", op)
		}
		return nil
	})
	o := options(fs, SyncPeriodic)
	o.ReadOnly = true
	l, got, report := open(t, o)
	wantRecords(t, got, 1)
	if len(report.Torn) != 2 {
		t.Errorf("%+v", report)
	}
	_, err := l.Append(1, nil)
	for _, err := range []error{err, l.Publish(1), l.Trim(1)} {
		if !errors.Is(err, ErrReadOnly) {
			t.Errorf("got %v", err)
		}
	}
	check(t, errors.Join(l.Sync(), l.Verify(), l.Close()))
}

func TestReplayKeepsTheCallersProgress(t *testing.T) {
	fs, killed := unsynced(t), errors.New("killed")
	o := options(fs, SyncOS)
	var all []Record
	for o.After < 6 {
		_, _, err := Open(dir, o, func(r Record) error {
			o.After = r.Seq // as a flush would
			return errors.Join(collect(&all)(r), killed)
		})
		if !errors.Is(err, killed) {
			t.Fatalf("got %v", err)
		}
		fs = fs.Crash(vfs.LoseUnsynced, 0)
		o.FS = fs
	}
	wantRecords(t, all, upTo(1, 6)...)
}

func TestAfterPastTheEndOfTheLog(t *testing.T) {
	fs := unsynced(t)
	o := options(fs, SyncAlways)
	o.After = 100
	l, got, _ := open(t, o)
	wantRecords(t, got)
	put(t, l, 1, 10)
	o.FS = fs.Crash(vfs.LoseUnsynced, 0)
	_, got, _ = open(t, o)
	wantRecords(t, got, 101)
}

func TestLargeLogIsDurableOnceOpen(t *testing.T) {
	fs := vfs.NewMem()
	l, _, _ := open(t, options(fs, SyncOS))
	data := bytes.Repeat([]byte{1}, overlapSize/8) // also too large to be staged
	for range 8 {
		_, err := l.Append(1, data)
		check(t, err)
	}
	for _, mode := range []vfs.CrashMode{vfs.KeepAll, vfs.LoseUnsynced} {
		fs = fs.Crash(mode, 0)
		_, got, report := open(t, options(fs, SyncOS))
		if report.Records != 8 || report.Bytes != overlapSize || !bytes.Equal(got[7].Data, data) {
			t.Fatalf("%v: %+v", mode, report)
		}
	}
}
