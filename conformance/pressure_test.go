package conformance

import (
	"errors"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

func liveHeap() int64 {
	var s runtime.MemStats
	runtime.GC()
	runtime.GC() // pools take two
	runtime.ReadMemStats(&s)
	return int64(s.HeapAlloc)
}

// The folder is real, so that the heap holds no file, and no other test runs meanwhile.
func TestSlowReadersDoNotKeepBuffersPastTheMemoryBudget(t *testing.T) {
	const budget, readers = 4 << 20, 24
	db, err := tsink.Open(t.TempDir(), tsink.WithMemoryBudget(budget), tsink.WithSync(tsink.NoLog), tsink.WithManualMaintenance())
	check(t, err)
	t.Cleanup(func() { check(t, db.Close()) })

	var (
		watched model.Store
		want    []model.Store
		finish  []func() model.Store
		random  = rand.NewChaCha8([32]byte{})
		before  = liveHeap()
	)
	for round := range int64(readers) {
		var rows []tsink.Row
		for _, id := range hosts("watched", 50) {
			rows = append(rows, tsink.Row{Metric: id.Metric, Labels: id.Labels, Timestamp: round % 4, Value: tsink.Int(round)})
		}
		check(t, db.Insert(ctx, rows))
		watched = watched.Write(rows)
		for i := range int64(24) {
			blob := make([]byte, 64<<10)
			_, _ = random.Read(blob)
			check(t, db.Insert(ctx, []tsink.Row{{Metric: "filler", Timestamp: round*100 + i, Value: tsink.Bytes(blob)}}))
		}
		want, finish = append(want, watched), append(finish, slowReader(t, db.Select(ctx, tsink.Query{Metric: "watched"})))
		check(t, db.Flush(ctx))
		check(t, db.Maintain(ctx))
		if s := db.Stats().Memory; s.PinnedBytes > budget {
			t.Fatalf("readers pin %d bytes under a budget of %d", s.PinnedBytes, budget)
		}
	}
	if grown := liveHeap() - before; grown > 4*budget {
		t.Errorf("the heap has grown by %d MiB under a budget of %d", grown>>20, budget>>20)
	}
	for i := range finish {
		check(t, model.Compare(want[i], finish[i]()))
	}
	if s := db.Stats().Memory; s.PinnedBytes != 0 {
		t.Errorf("%d bytes are pinned without a reader", s.PinnedBytes)
	}
}

// stall blocks the chosen operations until resume is called. reached is closed by the first.
func stall(t *testing.T, disk *vfs.Mem, chosen func(vfs.Op) bool) (reached <-chan struct{}, resume func()) {
	first, resumed := make(chan struct{}), make(chan struct{})
	arrive, resume := sync.OnceFunc(func() { close(first) }), sync.OnceFunc(func() { close(resumed) })
	t.Cleanup(resume)
	disk.SetHook(func(op vfs.Op) error {
		if chosen(op) {
			arrive()
			<-resumed
		}
		return nil
	})
	return first, resume
}

func startsMerge(op vfs.Op) bool {
	return op.Kind == vfs.OpCreate && strings.Contains(filepath.ToSlash(op.Path), ".compaction-replacements/") && filepath.Base(op.Path) == "chunks"
}

func TestWritesAndReadsGoOnWhileADeleteWaitsForTheDisk(t *testing.T) {
	const writers = 3
	m := newMachine(t, tsink.WithMaxWriters(writers), tsink.WithLogFileSize(1<<20))
	m.insert(m.rows(0, 10, 1, named("m")))
	syncing, resume := stall(t, m.disk, func(op vfs.Op) bool { return op.Kind == vfs.OpSync && strings.HasSuffix(op.Path, ".log") })
	var calls sync.WaitGroup
	call := func(f func() error) {
		calls.Go(func() {
			if err := f(); err != nil {
				t.Error(err)
			}
		})
	}
	defer calls.Wait()
	defer resume()
	call(func() error {
		_, err := m.Delete(ctx, tsink.Query{Metric: "m"})
		return err
	})
	<-syncing

	appended := m.Stats().Log.Appends
	rows := m.rows(0, writers, 1, named("m"))
	for i := range rows {
		call(func() error { return m.Insert(ctx, rows[i:i+1]) })
	}
	eventually(t, "the writes reach the log", func() bool { return m.Stats().Log.Appends == appended+writers })
	var read atomic.Bool
	call(func() error {
		defer read.Store(true)
		got, err := rig.Select(m.DB, tsink.Query{})
		return errors.Join(err, model.Compare(m.written, got)) // nothing is durable yet
	})
	eventually(t, "a read returns", read.Load)

	resume()
	calls.Wait()
	m.written = model.Store{}.Write(rows)
	m.wantRaw(ever)
	m.powerOff()
	m.reopen()
	m.wantRaw(ever)
}

func TestWritesWaitWhenCompactionFallsBehind(t *testing.T) {
	disk := vfs.NewMem()
	db, err := tsink.Open(storeDir, tsink.WithFS(disk), tsink.WithSync(tsink.NoLog), tsink.WithWriteTimeout(20*time.Millisecond))
	check(t, err)
	t.Cleanup(func() { check(t, db.Close()) })
	_, resume := stall(t, disk, startsMerge)
	for i := int64(0); err == nil; i++ {
		if deep := db.Stats().Levels[0]; deep > 200 {
			t.Fatalf("L0 has %d segments, and writes go on", deep)
		}
		check(t, db.Flush(ctx))
		err = db.Insert(ctx, write("m", i, 1).Rows)
	}
	wantError(t, "a write", err, tsink.ErrOverloaded)
	resume()
	eventually(t, "writes resume", func() bool { return db.Insert(ctx, write("m", 0, 2).Rows) == nil })
}

func TestCompactReturnsUnderSteadyWrites(t *testing.T) {
	m := newMachine(t)
	flushes := 0
	flushOne := func() {
		flushes++
		m.insert(m.rows(0, 10, 1, named("m")))
		check(t, m.Flush(ctx))
	}
	flushOne()
	flushOne()
	const giveUp = 50
	merging, flushed, done := make(chan struct{}), make(chan struct{}), make(chan error, 1)
	m.disk.SetHook(func(op vfs.Op) error {
		if startsMerge(op) {
			merging <- struct{}{}
			<-flushed
		}
		return nil
	})
	go func() { done <- m.Compact(ctx) }()
	for {
		select {
		case <-merging:
			if flushes < giveUp {
				flushOne()
			}
			flushed <- struct{}{}
		case err := <-done:
			if check(t, err); flushes == 2 || flushes == giveUp {
				t.Errorf("Compact returned after %d flushes", flushes)
			}
			m.wantRaw(ever)
			return
		}
	}
}
