package wal

import (
	"bytes"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
)

const dir = "store/wal"

var (
	crashModes = []vfs.CrashMode{vfs.KeepAll, vfs.LoseUnsynced, vfs.Torn}
	syncModes  = map[string]SyncMode{"always": SyncAlways, "periodic": SyncPeriodic, "os": SyncOS}
)

// options has a timer that never fires, so that file operations keep their order.
func options(fs vfs.FS, mode SyncMode) Options {
	return Options{FS: fs, Sync: mode, Interval: time.Hour, Owner: 0xfeed}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func collect(into *[]Record) func(Record) error {
	return func(r Record) error {
		r.Data = bytes.Clone(r.Data)
		*into = append(*into, r)
		return nil
	}
}

func open(t testing.TB, o Options) (*Log, []Record, Report) {
	t.Helper()
	var records []Record
	l, report, err := Open(dir, o, collect(&records))
	check(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l, records, report
}

// payload has no zero byte, so that any cut or lost sector changes it.
func payload(seed uint64, size int) []byte {
	rng := rand.NewPCG(seed, 1)
	b := make([]byte, size)
	for i := range b {
		b[i] = byte(rng.Uint64()) | 1
	}
	return b
}

// put commits n records whose payloads follow from their sequences.
func put(t testing.TB, l *Log, n, size int) {
	t.Helper()
	for range n {
		seq, err := l.Append(7, payload(l.Last()+1, size))
		check(t, err)
		_, err = l.Commit(seq)
		check(t, err)
	}
}

// wantRecords checks that got is the records that put wrote under seqs.
func wantRecords(t testing.TB, got []Record, seqs ...uint64) {
	t.Helper()
	if !slices.Equal(seqsOf(got), seqs) {
		t.Fatalf("got records %v, want %v", seqsOf(got), seqs)
	}
	for _, r := range got {
		if r.Type != 7 || !bytes.Equal(r.Data, payload(r.Seq, len(r.Data))) {
			t.Fatalf("record %d has the wrong content", r.Seq)
		}
	}
}

func seqsOf(records []Record) (seqs []uint64) {
	for _, r := range records {
		seqs = append(seqs, r.Seq)
	}
	return seqs
}

func upTo(first, last uint64) (seqs []uint64) {
	for ; first <= last; first++ {
		seqs = append(seqs, first)
	}
	return seqs
}

func pathOf(id uint64) string { return filepath.Join(dir, fileName(id)) }

func list(t testing.TB, fs vfs.FS) []string {
	t.Helper()
	names, err := fs.List(dir)
	check(t, err)
	return names
}

func read(t testing.TB, fs vfs.FS, path string) []byte {
	t.Helper()
	b, err := vfs.ReadFile(fs, path)
	check(t, err)
	return b
}

// edited returns a copy of fs in which one file is changed.
func edited(t testing.TB, fs *vfs.Mem, path string, change func([]byte) []byte) *vfs.Mem {
	t.Helper()
	fs = fs.Crash(vfs.KeepAll, 0)
	check(t, vfs.WriteFile(fs, path, change(read(t, fs, path))))
	return fs
}

func flip(at int) func([]byte) []byte {
	return func(b []byte) []byte {
		b[at] ^= 1 << (at % 8)
		return b
	}
}

func isLogSync(op vfs.Op) bool { return op.Kind == vfs.OpSync && strings.HasSuffix(op.Path, ".log") }

func drain(t testing.TB, tail *Tail) (records []Record) {
	t.Helper()
	for {
		r, ok, err := tail.TryNext()
		check(t, err)
		if !ok {
			return records
		}
		check(t, collect(&records)(r))
	}
}
