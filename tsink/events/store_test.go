package events

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
)

const defineTick = `DEFINE tick (n int, label string)`

func ticks(from, to int) (batch []Event) {
	for i := from; i < to; i++ {
		label := fmt.Sprintf("%x", uint64(i)*0x9e3779b97f4a7c15)
		batch = append(batch, Event{"tick", fmt.Sprint("c", i%500), time.Unix(int64(i), 0), map[string]any{"n": i, "label": label}})
	}
	return batch
}

func TestAFolderHasOneWriterAndNoStrangers(t *testing.T) {
	fs := vfs.NewMem()
	if _, err := Open("store", WithFS(fs), ReadOnly()); !errors.Is(err, ErrNoStore) {
		t.Errorf("a missing store: %v", err)
	}
	s := newStore(t, []Option{WithFS(fs)}, defineTick)
	if _, err := Open("store", WithFS(fs)); !errors.Is(err, ErrLocked) {
		t.Errorf("a second writer: %v", err)
	}
	check(t, s.Close())
	if err := s.Append(ctx, ticks(0, 1)...); !errors.Is(err, ErrClosed) {
		t.Errorf("a closed store: %v", err)
	}
	if err := newStore(t, []Option{WithFS(fs), ReadOnly()}).Append(ctx, ticks(0, 1)...); !errors.Is(err, ErrReadOnly) {
		t.Errorf("a read-only store: %v", err)
	}
	check(t, errors.Join(fs.Mkdir("papers"), vfs.WriteFile(fs, "papers/letter", nil)))
	if _, err := Open("papers", WithFS(fs)); !errors.Is(err, ErrNotStore) {
		t.Errorf("a foreign folder: %v", err)
	}
}

func TestAFullFlushQueueHoldsWritersBack(t *testing.T) {
	fs := vfs.NewMem()
	s := newStore(t, []Option{WithFS(fs), WithShards(1), WithFlushEvents(1)}, defineTick)
	fs.SetHook(func(op vfs.Op) error {
		if op.Kind == vfs.OpCreate && strings.HasSuffix(op.Path, ".seg") {
			return errors.ErrUnsupported
		}
		return nil
	})
	for i := range flushQueue + 2 {
		if err := s.Append(ctx, ticks(i, i+1)...); errors.Is(err, errors.ErrUnsupported) != (i >= flushQueue) {
			t.Errorf("write %d: %v", i, err)
		}
	}
	fs.SetHook(nil)
	check(t, s.Append(ctx, ticks(9, 10)...))
	if got, want := answer(s, "QUERY tick COUNT"), fmt.Sprintf("[[%d]]", flushQueue+1); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestSmallSegmentsMergeUnderAnOpenReader(t *testing.T) {
	fs := vfs.NewMem()
	s := newStore(t, []Option{WithFS(fs), WithShards(1), WithManualMaintenance()}, defineTick)
	for i := range mergeWidth {
		check(t, errors.Join(s.Append(ctx, ticks(10*i, 10*i+10)...), s.Flush(ctx)))
	}
	n := 0
	for _, err := range s.Replay(ctx, Selection{}) {
		check(t, errors.Join(err, s.Maintain(ctx)))
		n++
	}
	if names, _ := fs.List("store/segments"); n != 10*mergeWidth || len(names) != 1 {
		t.Errorf("read %d events, and left %v", n, names)
	}
}

func TestQueriesReadOnlyTheZonesAndColumnsTheyNeed(t *testing.T) {
	fs := vfs.NewMem()
	s := newStore(t, []Option{WithFS(fs), WithZoneEvents(256), WithManualMaintenance()}, defineTick)
	check(t, errors.Join(s.Append(ctx, ticks(0, 60000)...), s.Flush(ctx)))
	plan, err := s.Explain(ctx, Query{Type: "tick", Context: "c77", Return: []string{"n"}})
	if check(t, err); plan.ZonesRead*100 >= plan.Zones || !slices.Equal(plan.Columns, []string{"timestamp", "context", "n"}) {
		t.Errorf("a lookup %v", plan)
	}
	var reads atomic.Int64
	fs.SetHook(func(op vfs.Op) error {
		if op.Kind == vfs.OpRead {
			reads.Add(1)
		}
		return nil
	})
	cost := func(text, want string) int64 {
		reads.Store(0)
		if got := answer(s, text); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
		return reads.Load()
	}
	if cost("QUERY tick COUNT", "[[60000]]") != 0 || cost(`REMEMBER QUERY tick COUNT(label) AS labels`, "[]remembered labels") == 0 {
		t.Error("a count of events needs no column, and a count of labels does")
	}
	check(t, s.Append(ctx, ticks(0, 10)...))
	if n := cost("SHOW labels", "[[60010]]"); n > 2 {
		t.Errorf("SHOW read %d times, where its one frame would do", n)
	}
}

func TestRetentionHidesAndRemovesEvents(t *testing.T) {
	now := time.Unix(1000, 0)
	s := newStore(t, []Option{WithRetention(1600 * time.Second), WithManualMaintenance(), WithClock(func() time.Time { return now })}, defineTick)
	check(t, errors.Join(s.Append(ctx, ticks(0, 500)...), s.Flush(ctx), s.Append(ctx, ticks(500, 1000)...)))
	now = time.Unix(2350, 0)
	check(t, s.Maintain(ctx))
	if got := answer(s, "QUERY tick COUNT, MIN(n)"); got != "[[300 700]]" || s.Stats().Events != 300 {
		t.Errorf("got %s of %d stored", got, s.Stats().Events)
	}
	if err := s.Append(ctx, ticks(699, 700)...); !errors.Is(err, ErrExpired) {
		t.Errorf("an expired event: %v", err)
	}
}

func TestADamagedExportStoresNothing(t *testing.T) {
	from, to := newStore(t, nil, signups...), newStore(t, nil)
	var export bytes.Buffer
	check(t, from.Export(ctx, &export, Selection{Context: "user-42"}))
	for at := range export.Len() - 1 { // the last line needs no ending
		changed := bytes.Clone(export.Bytes())
		changed[at] ^= 1
		for _, data := range [][]byte{changed, changed[:at]} {
			if _, err := to.Import(ctx, bytes.NewReader(data)); err == nil || len(to.Schemas()) > 0 {
				t.Fatalf("took %s", data)
			}
		}
	}
}

func TestAnExportSavedOnWindowsIsStillWhole(t *testing.T) {
	from, to := newStore(t, nil, signups...), newStore(t, nil)
	var export strings.Builder
	check(t, from.Export(ctx, &export, Selection{}))
	stored, err := to.Import(ctx, strings.NewReader("\ufeff"+strings.ReplaceAll(export.String(), "\n", "\r\n")+"\r\n"))
	if check(t, err); stored != 3 || answer(to, "QUERY signup") != answer(from, "QUERY signup") {
		t.Errorf("stored %d: %s", stored, answer(to, "QUERY signup"))
	}
	other := newStore(t, nil, `DEFINE login (n int)`, `DEFINE signup (seats float)`)
	if _, err := other.Import(ctx, strings.NewReader(export.String())); !errors.Is(err, ErrInvalid) || len(other.Schemas()[1].Fields) != 1 {
		t.Errorf("types that do not fit: %v, leaving %v", err, other.Schemas())
	}
}

func TestAppendSaysExactlyWhatAFailingShardStored(t *testing.T) {
	for _, c := range []struct {
		name               string
		fails              func(vfs.Op) bool
		retries, undurable bool
	}{
		{"the log takes nothing", func(op vfs.Op) bool { return op.Kind == vfs.OpWrite && inLog(op) }, true, false},
		{"the log cannot sync", func(op vfs.Op) bool { return op.Kind == vfs.OpSync && inLog(op) }, false, false},
		{"nothing syncs", func(op vfs.Op) bool { return op.Kind == vfs.OpSync }, false, true},
	} {
		fs := vfs.NewMem()
		s := newStore(t, []Option{WithFS(fs), WithManualMaintenance()}, defineTick)
		check(t, s.Append(ctx, ticks(0, 40)...))
		fs.SetHook(func(op vfs.Op) error {
			if c.fails(op) {
				return syscall.ENOSPC
			}
			return nil
		})
		batch := ticks(40, 80)
		batch[7].Type = "tock"
		err := s.Append(ctx, batch...)
		fs.SetHook(nil)
		partly, ok := errors.AsType[*RefusedError](err)
		if !ok || errors.Is(err, ErrNotDurable) != c.undurable || errors.Is(err, ErrDiskFull) != (c.retries || c.undurable) {
			t.Fatalf("%s: %v", c.name, err)
		}
		var again []Event
		for _, r := range partly.Refused {
			if r.Retryable() {
				again = append(again, batch[r.Index])
			}
		}
		if check(t, s.Append(ctx, again...)); c.undurable {
			check(t, s.Sync(ctx))
		}
		after := newStore(t, []Option{WithFS(fs.Crash(vfs.LoseUnsynced, 0))})
		if got, want := answer(after, "QUERY tick COUNT, SUM(n)"), fmt.Sprintf("[[79 %d]]", 79*80/2-47); got != want || len(again) > 0 != c.retries {
			t.Errorf("%s: got %s after %d retries, want %s", c.name, got, len(again), want)
		}
	}
}

func inLog(op vfs.Op) bool { return strings.Contains(filepath.ToSlash(op.Path), "log/1") }

func TestTheMemoryLimitCountsAggregatesAndTexts(t *testing.T) {
	s := newStore(t, []Option{WithQueryMemoryLimit(1 << 20)}, defineTick)
	batch := ticks(0, 100)
	for i := range batch {
		batch[i].Payload["label"] = fmt.Sprintf("%20000d", i)
	}
	check(t, s.Append(ctx, batch...))
	for query, over := range map[string]bool{
		"QUERY tick COUNT BY n": false, "QUERY tick": false, "QUERY tick COUNT BY label": true, "QUERY tick MAX(label) BY n": true,
		"QUERY tick BY n" + strings.Repeat(" SUM(n)", 200): true, "REMEMBER QUERY tick AS all": true,
	} {
		r, err := s.Exec(ctx, query)
		if err == nil {
			_, err = r.Collect()
		}
		if errors.Is(err, ErrQueryLimit) != over || err != nil && !over {
			t.Errorf("%.40s: %v", query, err)
		}
	}
}

func TestZonesThatOverlapInTimeAreReadInParts(t *testing.T) {
	batch := ticks(0, 6000)
	for i := range batch {
		batch[i].Time = time.Unix(int64(i*7919%1500), 0)
	}
	roomy, tight := newStore(t, nil, defineTick), newStore(t, []Option{WithQueryMemoryLimit(1)}, defineTick)
	for _, s := range []*Store{roomy, tight} {
		check(t, errors.Join(s.Append(ctx, batch[:5000]...), s.Flush(ctx), s.Append(ctx, batch[5000:]...)))
	}
	for _, query := range []string{"QUERY tick", "QUERY tick WHERE n > 99 DESC", "QUERY tick LIMIT 1000"} {
		if got, want := answer(tight, query), answer(roomy, query); got != want || len(got) < 1000 {
			t.Errorf("%s: got %.200s, want %.200s", query, got, want)
		}
	}
}

func TestEventsWithoutALogAreFlushedInTime(t *testing.T) {
	now := time.Unix(0, 0)
	s := newStore(t, []Option{WithSync(NoLog), WithManualMaintenance(), WithClock(func() time.Time { return now })}, defineTick)
	check(t, s.Append(ctx, ticks(0, 10)...))
	for _, want := range []int64{10, 0} {
		if check(t, s.Maintain(ctx)); s.Stats().MemoryEvents != want {
			t.Errorf("at %v: %+v", now, s.Stats())
		}
		now = now.Add(unloggedAge)
	}
}

func TestTenantsAreKeptApart(t *testing.T) {
	fs := vfs.NewMem()
	all := NewTenants("all", WithFS(fs))
	for i, name := range []string{"../up", "Acme", "acme"} {
		if _, err := all.Store(name); !errors.Is(err, ErrNoStore) {
			t.Fatalf("%s: %v", name, err)
		}
		s, err := all.Create(name)
		check(t, err)
		answer(s, defineTick)
		check(t, s.Append(ctx, ticks(0, i+1)...))
	}
	check(t, errors.Join(all.Snapshot(ctx, "copy"), all.Close()))
	copied := NewTenants("copy", WithFS(fs), ReadOnly())
	stats, err := copied.Stats()
	if check(t, errors.Join(err, copied.Close())); len(stats) != 3 || stats["../up"].Events != 1 || stats["acme"].Events != 3 {
		t.Errorf("the copy has %+v", stats)
	}
}
