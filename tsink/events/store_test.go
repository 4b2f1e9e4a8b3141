package events

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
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
	if _, err := Open("store", Options{FS: fs, ReadOnly: true}); !errors.Is(err, ErrNoStore) {
		t.Errorf("a missing store: %v", err)
	}
	s := newStore(t, Options{FS: fs}, defineTick)
	if _, err := Open("store", Options{FS: fs}); !errors.Is(err, ErrLocked) {
		t.Errorf("a second writer: %v", err)
	}
	check(t, s.Close())
	if err := s.Append(ctx, ticks(0, 1)...); !errors.Is(err, ErrClosed) {
		t.Errorf("a closed store: %v", err)
	}
	if err := newStore(t, Options{FS: fs, ReadOnly: true}).Append(ctx, ticks(0, 1)...); !errors.Is(err, ErrReadOnly) {
		t.Errorf("a read-only store: %v", err)
	}
	check(t, errors.Join(fs.Mkdir("papers"), vfs.WriteFile(fs, "papers/letter", nil)))
	if _, err := Open("papers", Options{FS: fs}); !errors.Is(err, ErrInvalid) {
		t.Errorf("a foreign folder: %v", err)
	}
}

func TestAFullFlushQueueHoldsWritersBack(t *testing.T) {
	fs := vfs.NewMem()
	s := newStore(t, Options{FS: fs, Shards: 1, FlushEvents: 1}, defineTick)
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
	s := newStore(t, Options{FS: fs, Shards: 1, Manual: true}, defineTick)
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
	s := newStore(t, Options{FS: fs, ZoneEvents: 256, Manual: true}, defineTick)
	check(t, errors.Join(s.Append(ctx, ticks(0, 60000)...), s.Flush(ctx)))
	plan, err := s.Explain(Query{Type: "tick", Context: "c77", Return: []string{"n"}})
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
	s := newStore(t, Options{Retention: 1600 * time.Second, Manual: true, Now: func() time.Time { return now }}, defineTick)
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
	from, to := newStore(t, Options{}, signups...), newStore(t, Options{})
	var export bytes.Buffer
	extents, err := from.Export(ctx, &export, Selection{Context: "user-42"})
	if check(t, err); len(extents) != 2 || extents[1].Type != "signup" || extents[1].Events != 1 {
		t.Errorf("exported %v", extents)
	}
	for at := range export.Len() {
		changed := bytes.Clone(export.Bytes())
		changed[at] ^= 1
		for _, data := range [][]byte{changed, changed[:at]} {
			if _, err := to.Import(ctx, bytes.NewReader(data)); err == nil || len(to.Schemas()) > 0 {
				t.Fatalf("took %s", data)
			}
		}
	}
}
