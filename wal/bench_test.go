package wal

import (
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
)

// BenchmarkBareSync is the yardstick for BenchmarkCommit: a write and a sync a record.
func BenchmarkBareSync(b *testing.B) {
	f, err := vfs.OS().Create(filepath.Join(b.TempDir(), "bare"))
	check(b, err)
	data := payload(1, frameHeaderSize+30)
	for b.Loop() {
		_, err := f.Write(data)
		check(b, errors.Join(err, f.Sync()))
	}
	check(b, f.Close())
}

func BenchmarkCommit(b *testing.B) {
	for _, writers := range []int{1, 4, 64} {
		b.Run(fmt.Sprint(writers), func(b *testing.B) { benchmarkWriters(b, SyncAlways, writers, 30) })
	}
}

func BenchmarkAppend(b *testing.B) { benchmarkWriters(b, SyncOS, 2, 5000) }

func benchmarkWriters(b *testing.B, mode SyncMode, writers, size int) {
	l, _, err := Open(b.TempDir(), Options{Sync: mode}, nil)
	check(b, err)
	data := payload(1, size)
	b.SetBytes(int64(size))
	b.ReportAllocs()
	b.ResetTimer()
	var (
		started atomic.Int64
		wg      sync.WaitGroup
	)
	for range writers {
		wg.Go(func() {
			for started.Add(1) <= int64(b.N) {
				seq, err := l.Append(1, data)
				if err == nil {
					_, err = l.Commit(seq)
				}
				if err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
	b.StopTimer()
	if syncs := l.Stats().Syncs; syncs > 0 {
		b.ReportMetric(float64(b.N)/float64(syncs), "records/sync")
	}
	check(b, errors.Join(l.Publish(l.Last()), l.Trim(l.Last()), l.Close()))
}

// BenchmarkRecover opens 200 MB that a killed process never synced.
func BenchmarkRecover(b *testing.B) {
	const records, size = 40_000, 5000
	data := payload(1, size)
	b.SetBytes(records * size)
	b.ReportAllocs()
	for b.Loop() {
		b.StopTimer()
		dir := b.TempDir()
		killed, _, err := Open(dir, Options{Sync: SyncOS}, nil)
		for i := 0; i < records && err == nil; i++ {
			_, err = killed.Append(1, data)
		}
		check(b, err)
		for _, f := range killed.open {
			f.release()
		}
		b.StartTimer()
		l, report, err := Open(dir, Options{}, nil)
		check(b, err)
		if check(b, l.Close()); report.Records != records {
			b.Fatalf("%+v", report)
		}
	}
}
