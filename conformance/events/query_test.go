package events

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/events"
)

// world is a store beside the list of what it should hold.
type world struct {
	*drawer
	t         *testing.T
	fs        *vfs.Mem
	retention time.Duration
	options   []events.Option
	store     *events.Store
	all       []events.Event
}

func newWorld(t *testing.T, seed uint64, retention time.Duration) *world {
	w := &world{drawer: newDrawer(seed), t: t, fs: vfs.NewMem(), retention: retention}
	w.options = []events.Option{
		events.WithFS(w.fs), events.WithManualMaintenance(), events.WithRetention(retention), events.WithClock(func() time.Time { return w.now }),
		events.WithShards(pick(w.drawer, 1, 2, 3)), events.WithZoneEvents(pick(w.drawer, 3, 8, 32)), events.WithFlushEvents(pick(w.drawer, 40, 150)),
	}
	if seed%3 != 1 { // any mixture of indexes, different in each segment
		w.options = append(w.options, events.WithIndexPolicy(func(string, events.Field) events.Indexes { return events.Indexes(w.IntN(128)) }))
	}
	w.open()
	t.Cleanup(func() { check(t, errors.Join(verify(w.store), w.store.Close())) })
	check(t, errors.Join(w.store.Define(ctx, narrow), w.store.Define(ctx, alarm)))
	return w
}

func (w *world) open() {
	var err error
	w.store, err = events.Open("store", w.options...)
	check(w.t, err)
}

// step appends, and does one of the things that move events about.
func (w *world) step() {
	batch := w.events(pick(w.drawer, 1, 20, 90))
	err := w.store.Append(ctx, batch...)
	if refused, ok := errors.AsType[*events.RefusedError](err); ok {
		for _, r := range slices.Backward(refused.Refused) {
			if !errors.Is(r.Err, events.ErrExpired) {
				w.t.Fatal(r.Err)
			}
			batch, err = slices.Delete(batch, r.Index, r.Index+1), nil
		}
	}
	check(w.t, err)
	w.all = append(w.all, batch...)
	switch w.IntN(10) {
	case 0:
		check(w.t, w.store.Flush(ctx))
	case 1:
		check(w.t, w.store.Compact(ctx))
	case 2, 3:
		check(w.t, w.store.Maintain(ctx))
	case 4:
		check(w.t, w.store.Close())
		w.open()
	case 5:
		w.fs = w.fs.Crash(vfs.LoseUnsynced, 0)
		w.options[0] = events.WithFS(w.fs)
		w.open()
	case 6:
		w.schema = wide
		check(w.t, w.store.Define(ctx, wide))
	default:
		return
	}
	w.expire()
}

// expire drops from the model what the store no longer shows, which must be past the
// retention and older than all that it does show.
func (w *world) expire() {
	if w.retention == 0 {
		return
	}
	horizon := w.now.Add(-w.retention)
	for e, err := range w.store.Replay(ctx, events.Selection{Until: horizon}) {
		check(w.t, err)
		horizon = e.Time
		break
	}
	w.all = slices.DeleteFunc(w.all, func(e events.Event) bool { return e.Time.Before(horizon) })
}

func TestIndexesScanAndModelAgree(t *testing.T) {
	var mu sync.Mutex
	skipped := map[string]int{}
	t.Cleanup(func() {
		for _, s := range []string{"shard", "zone bounds", "null counts", "enum bitmap", "zone min/max", "segment xor", "zone xor", "range filter", "calendar", "zone time"} {
			if skipped[s] == 0 && *firstSeed == 1 {
				t.Errorf("no zone was ever skipped by %s, so it went untested", s)
			}
		}
	})
	forSeeds(t, 6, func(t *testing.T, seed uint64) {
		w := newWorld(t, seed, 0)
		for range 12 {
			w.step()
			for range 12 {
				q := w.question(w.all)
				want := answer(w.all, w.schema, q)
				expect(t, q, want)(w.store.Query(ctx, q.Query))
				expect(t, q, want)(w.store.Exec(ctx, q.String()+" WITHOUT INDEXES"))
				plan, err := w.store.Explain(ctx, q.Query)
				check(t, err)
				mu.Lock()
				for _, s := range plan.Steps {
					skipped[s.Strategy] += s.Skipped
				}
				mu.Unlock()
			}
		}
	})
}

func TestShowEqualsAFreshQuery(t *testing.T) {
	forSeeds(t, 6, func(t *testing.T, seed uint64) {
		w := newWorld(t, seed, time.Duration(seed%2)*200*time.Hour)
		questions, limits := make([]question, 8), make([]events.Keep, 8)
		for range 24 {
			w.step()
			for i := range questions {
				name, q, keep := fmt.Sprint("q", i), &questions[i], &limits[i]
				if q.Type != "" && w.IntN(25) == 0 {
					check(t, w.store.Forget(ctx, name))
					q.Type = ""
				}
				if q.Type == "" {
					*q, *keep = w.question(w.all), events.Keep{}
					if q.Limit == 0 {
						keep.Rows = pick(w.drawer, 0, 0, 5)
					}
					if len(q.Aggregates) == 0 || q.Per != (events.Bucket{}) {
						keep.Age = pick(w.drawer, 0, 0, 100*time.Hour)
					}
					check(t, w.store.Remember(ctx, name, q.Query, *keep))
				} else if w.IntN(2) == 0 {
					w.checkShow(name, *q, *keep)
				}
			}
		}
	})
}

func (w *world) checkShow(name string, q question, keep events.Keep) {
	if floor := w.now.Add(-keep.Age); keep.Age > 0 {
		if q.Per != (events.Bucket{}) {
			floor = bucketOf(floor, q.Per)
		}
		if floor.After(q.Since) {
			q.Since = floor
		}
	}
	want := answer(w.all, w.schema, q)
	expect(w.t, q, want)(w.store.Query(ctx, q.Query))
	if keep.Rows > 0 && len(want) > keep.Rows && q.Descending {
		want = want[:keep.Rows]
	} else if keep.Rows > 0 && len(want) > keep.Rows {
		want = want[len(want)-keep.Rows:]
	}
	expect(w.t, fmt.Sprint("SHOW of ", q, keep), want)(w.store.Show(ctx, name))
}

func replayed(t testing.TB, s *events.Store, sel events.Selection) (all []events.Event) {
	t.Helper()
	for e, err := range s.Replay(ctx, sel) {
		check(t, err)
		all = append(all, e)
	}
	return all
}

func byTime(all []events.Event) []events.Event {
	return slices.SortedStableFunc(slices.Values(all), func(a, b events.Event) int { return a.Time.Compare(b.Time) })
}

func TestReplaySnapshotAndExportKeepEveryEventInOrder(t *testing.T) {
	forSeeds(t, 3, func(t *testing.T, seed uint64) {
		w := newWorld(t, seed, 0)
		for range 10 {
			w.step()
		}
		var export bytes.Buffer
		err := w.store.Export(ctx, &export, events.Selection{})
		check(t, errors.Join(err, w.store.Snapshot(ctx, "snapshot"), events.Restore(ctx, "snapshot", "restored", w.options...)))
		restored, err := events.Open("restored", w.options...)
		check(t, err)
		defer restored.Close()
		imported, err := events.Open("imported", w.options...)
		check(t, err)
		defer imported.Close()
		stored, err := imported.Import(ctx, bytes.NewReader(export.Bytes()))
		if check(t, err); stored != len(w.all) {
			t.Errorf("imported %d events of %d", stored, len(w.all))
		}
		later := w.events(5)
		for _, s := range []*events.Store{w.store, restored, imported} {
			check(t, errors.Join(s.Append(ctx, later...), s.Compact(ctx), verify(s)))
			want := byTime(slices.Concat(w.all, later))
			if got := replayed(t, s, events.Selection{}); !reflect.DeepEqual(got, want) {
				t.Fatalf("replayed %d events that are not the %d stored", len(got), len(want))
			}
			want = slices.DeleteFunc(want, func(e events.Event) bool { return e.Context != "user-1" })
			if got := replayed(t, s, events.Selection{Context: "user-1"}); !reflect.DeepEqual(got, want) {
				t.Fatalf("one context: got %v, want %v", got, want)
			}
		}
	})
}

func TestWritersReadersAndUpkeepRunTogether(t *testing.T) {
	t.Parallel()
	s, err := events.Open("store", events.WithFS(vfs.NewMem()), events.WithZoneEvents(8), events.WithFlushEvents(30), events.WithShards(2))
	check(t, err)
	defer s.Close()
	count := events.Query{Type: "sale", Aggregates: []events.Aggregate{{Func: events.Count}}}
	check(t, errors.Join(s.Define(ctx, narrow), s.Remember(ctx, "count", count, events.Keep{})))
	const writers, batches, size = 3, 40, 5
	var wg sync.WaitGroup
	for w := range writers {
		wg.Go(func() {
			for i := range batches {
				var batch []events.Event
				for j := range size {
					batch = append(batch, events.Event{Type: "sale", Context: fmt.Sprint(j), Payload: map[string]any{"serial": i, "plan": "pro", "paid": true}})
				}
				err := s.Append(ctx, batch...)
				if i%10 == w {
					err = errors.Join(err, s.Maintain(ctx))
				}
				rows, failed := rowsOf(s.Show(ctx, "count"))
				if err = errors.Join(err, failed); err != nil || rows[0][0].(int64) < int64(size*(i+1)) || rows[0][0].(int64)%size != 0 {
					t.Errorf("after batch %d: %v, %v", i, rows, err)
					return
				}
			}
		})
	}
	wg.Wait()
	expect(t, "SHOW", [][]any{{int64(writers * batches * size)}})(s.Show(ctx, "count"))
	check(t, verify(s))
}
