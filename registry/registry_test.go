package registry

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"unsafe"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/binio/vfs"
)

func inMemory() *Registry { return must(Open("db", Options{FS: vfs.NewMem()})) }

func TestQueriesSpanFilesAndMemory(t *testing.T) {
	t.Parallel()
	r, entries := inMemory(), skewedEntries(6000)
	for i, e := range entries {
		must(r.Restore(e, 0))
		if i == 999 || i == 1999 {
			check(t, r.Save(nil, 1))
		}
		if i%1500 == 0 { // the index of unsaved series has to catch up
			must(r.Select(selector(`{env="prod",pod=~".+",rare="x"}`)))
		}
	}
	eachWideSelection(func(ms []Matcher) { checkSelect(t, r.Select, entries, ms) })
	checkListings(t, r, entries, must(r.Select(selector(`{rare="y"}`))))
	checkListings(t, r, entries, must(r.Select(selector(`{rare=""}`))))
}

func TestIdleSeriesWakesUnderItsID(t *testing.T) {
	o := Options{FS: vfs.NewMem()}
	r, entries := must(Open("db", o)), wideEntries(3000)
	for _, e := range entries {
		must(r.Restore(e, 0))
	}
	check(t, errors.Join(r.Save(nil, 1), r.Close()))
	r = must(Open("db", o))
	if id, _, _ := r.Find(entries[77].Identity); id != 78 || r.Active() != 0 || r.view.Load().files[0].lookup.Load() != nil {
		t.Fatalf("Find gave %d, or loaded something", id)
	}
	x := r.NewResolver()
	for _, e := range slices.Backward(entries) {
		if got := resolve(t, x, e.Identity, 1).entry(nil); !sameEntry(got, e) {
			t.Fatalf("woke %#v, want %#v", got, e)
		}
	}
}

func TestNewestIDWinsWhenTablesRepeatAnIdentity(t *testing.T) {
	r, id := inMemory(), identity("m", "a", "1")
	check(t, r.Rebuild([]*Table{buildTable([]Entry{{9, 2, id}}, false), buildTable([]Entry{{4, 1, id}}, false)}, 1))
	found, _, _ := r.Find(id)
	if s := resolve(t, r.NewResolver(), id, 0); found != 9 || s.ID() != 9 || s.Type() != 2 || r.Len() != 2 {
		t.Fatalf("found %d, resolved %d", found, s.ID())
	}
}

func TestResolveKeepsNoneOfTheCallersMemory(t *testing.T) {
	buf := []byte("metricnamevalue")
	text := unsafe.String(&buf[0], len(buf))
	r := inMemory()
	s := must(r.NewResolver().Resolve(text[:6], []Label{{text[6:10], text[10:]}}, 1, 0))
	clear(buf)
	if got := s.Identity(nil).String(); got != `metric{name="value"}` {
		t.Fatal(got)
	}
}

func TestHitsAndEntriesDoNotAllocate(t *testing.T) {
	r, entries := inMemory(), wideEntries(2000)
	x, reader, buf := r.NewResolver(), r.NewReader(), make(Labels, 5)
	for i, e := range entries {
		if resolve(t, x, e.Identity, 0); i == 999 {
			check(t, r.Save(nil, 1))
		}
		if i%2 == 0 {
			slices.Reverse(e.Labels)
		}
	}
	stride := 0
	allocs := testing.AllocsPerRun(3, func() {
		stride++
		for i := range entries {
			e := entries[i*stride%len(entries)]
			if got, _, _ := reader.Entry(resolve(t, x, e.Identity, 1).ID(), buf); got.ID != e.ID {
				t.Fatalf("series %d became %d", e.ID, got.ID)
			}
		}
	})
	if allocs != 0 {
		t.Fatalf("%v allocations", allocs)
	}
}

func TestRacingFirstWritesAgreeOnOneSeries(t *testing.T) {
	r, entries := must(Open("db", Options{FS: vfs.NewMem(), Limit: 1500})), wideEntries(2000)
	var got [4][2000]*Series
	var wg sync.WaitGroup
	for w := range got {
		wg.Go(func() {
			x := r.NewResolver()
			for i, e := range entries {
				got[w][i], _ = x.Resolve(e.Metric, e.Labels, uint8(w), 0)
			}
		})
	}
	wg.Wait()
	if got[0] != got[1] || got[0] != got[2] || got[0] != got[3] || r.Len() != 1500 || r.NextID() != 1501 {
		t.Fatalf("the writers disagree, or %d series pass a limit of 1500", r.Len())
	}
}

// Maintenance moves series between memory and mapped files in every way, while
// writers keep them either active or saved.
func TestNoSeriesIsMissedDuringMaintenance(t *testing.T) {
	r := must(Open(t.TempDir(), Options{Cache: blockfile.NewCache(0)}))
	defer r.Close()
	entries := wideEntries(200)
	for _, e := range entries {
		must(r.Restore(e, map[bool]uint32{true: 1 << 30, false: 0}[e.ID > 100])) // the upper half stays active
	}
	check(t, r.Save(nil, 1))
	var epoch, rounds atomic.Uint32
	var done atomic.Bool
	var wg sync.WaitGroup
	repeat := func(fn func(e Entry) bool) {
		wg.Go(func() {
			for i := 0; !done.Load(); i += 37 {
				if e := entries[i%len(entries)]; !fn(e) {
					t.Errorf("series %d was missed or changed", e.ID)
					done.Store(true)
				}
				rounds.Add(1)
				runtime.Gosched()
			}
		})
	}
	x, reader, churn, all := r.NewResolver(), r.NewReader(), r.NewResolver(), selector(`{pod=~"pod-.+"}`)
	repeat(func(e Entry) bool {
		s, err := x.Resolve(e.Metric, e.Labels, 9, epoch.Load())
		return err == nil && s.ID() == e.ID
	})
	repeat(func(e Entry) bool { got, _, _ := reader.Entry(e.ID, nil); return sameEntry(got, e) })
	repeat(func(e Entry) bool { id, _, _ := r.Find(e.Identity); return id == e.ID })
	repeat(func(Entry) bool { ids, err := r.Select(all); return err == nil && ids.GetCardinality() == 200 })
	repeat(func(Entry) bool { values, _ := r.LabelValues("pod", nil); return len(values) == 200 })
	repeat(func(e Entry) bool { _, err := churn.Resolve(e.Metric, nil, 1, epoch.Load()); return err == nil })
	keep := roaring64.New()
	keep.AddRange(1, 101)
	for i := 0; (i < 40 || rounds.Load() < 3000) && !done.Load(); i++ {
		r.Evict(epoch.Add(1))
		if err := errors.Join(r.Checkpoint(keep, 1), r.Save(nil, 1)); err != nil {
			t.Error(err)
			break
		}
	}
	done.Store(true)
	wg.Wait()
}

func TestSeriesWokenDuringItsCheckpointStays(t *testing.T) {
	mem, r := savedRegistry(t, 1)
	r.Evict(1)
	mem.SetHook(func(op vfs.Op) error {
		if op.Kind == vfs.OpRename {
			resolve(t, r.NewResolver(), wideSeries(3), 1)
		}
		return nil
	})
	check(t, r.Checkpoint(roaring64.New(), 2))
	if got := content(t, r); len(got) != 1 || got[0].ID != 4 || !r.Stored().IsEmpty() {
		t.Fatalf("left %v, stored %v", got, r.Stored())
	}
}

func TestQueryInFlightOutlivesItsFile(t *testing.T) {
	for name, query := range map[string]func(*Registry) bool{
		"Select": func(r *Registry) bool { ids, _ := r.Select(selector(`metric_3`)); return ids != nil && ids.Contains(4) },
		"Entry":  func(r *Registry) bool { e, _, _ := r.NewReader().Entry(4, nil); return e.Metric == "metric_3" },
	} {
		mem, r := savedRegistry(t, 2)
		old := r.view.Load().files[0].data
		mem.SetHook(func(vfs.Op) error {
			mem.SetHook(nil)
			return r.Checkpoint(nil, 3)
		})
		if !query(r) || r.Stamp() != 3 || old.users.Load() != 0 {
			t.Errorf("%s failed, met no checkpoint or left the old file open", name)
		}
	}
}

func TestTruncatedMappedFileIsAnError(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a mapped file cannot be truncated")
	}
	dir := t.TempDir()
	r := must(Open(dir, Options{}))
	defer r.Close()
	check(t, r.Rebuild([]*Table{buildTable(wideEntries(3000), false)}, 1))
	check(t, os.Truncate(filepath.Join(dir, checkpointName), 0))
	_, selectErr := r.Select(selector(`{pod=~".*a"}`))
	_, _, entryErr := r.NewReader().Entry(2000, nil)
	_, resolveErr := r.NewResolver().Resolve("m", nil, 1, 0)
	if selectErr == nil || entryErr == nil || resolveErr == nil {
		t.Fatal(selectErr, entryErr, resolveErr)
	}
}

func TestClosedRegistryRefusesCalls(t *testing.T) {
	_, r := savedRegistry(t, 1)
	x := r.NewResolver()
	resolve(t, x, wideSeries(0), 0)
	check(t, errors.Join(r.Close(), r.Close()))
	_, selectErr := r.Select(nil)
	_, _, entryErr := r.NewReader().Entry(1, nil)
	_, resolveErr := x.Resolve("metric_1", wideSeries(1).Labels, 1, 0)
	for i, err := range []error{selectErr, entryErr, resolveErr, r.Save(nil, 1), r.Rebuild(nil, 1), r.CopyTo("c"), r.Verify()} {
		if !errors.Is(err, fs.ErrClosed) {
			t.Errorf("call %d: %v", i, err)
		}
	}
}

func liveHeap() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

func TestChurnLevelsOff(t *testing.T) {
	const each, retained, rounds = 1000, 2, 22
	r := must(Open(t.TempDir(), Options{}))
	defer r.Close()
	x, idle := r.NewResolver(), r.NewResolver()
	var early [3]int64
	for round := range rounds {
		for i := range each {
			resolve(t, x, wideSeries(round*each+i), uint32(round))
		}
		resolve(t, x, identity("steady"), uint32(round))
		if round == 0 {
			resolve(t, idle, wideSeries(0), 0) // must not keep its successors alive
		}
		must(r.Select(selector(`{pod=~".*a"}`)))
		check(t, r.Save(nil, 1))
		r.Evict(uint32(round))
		keep := roaring64.New()
		keep.AddRange(uint64(max(0, round+1-retained)*each), r.NextID())
		check(t, r.Checkpoint(keep, 1))
		if round == 7 {
			early = [3]int64{r.MemoryBytes(), r.DiskBytes(), liveHeap()}
		}
	}
	late := [3]int64{r.MemoryBytes(), r.DiskBytes(), liveHeap()}
	// Keeping even eight bytes of each series would add 128,000.
	if late[0] > early[0]*5/4 || late[1] > early[1]*5/4 || late[2] > early[2]+100_000 {
		t.Fatalf("estimate, disk and heap grew from %v to %v", early, late)
	}
	runtime.KeepAlive([]*Resolver{x, idle})
}

func TestMemoryIsSmallAndEstimatedWell(t *testing.T) {
	const n = 30_000
	r := must(Open(t.TempDir(), Options{}))
	defer r.Close()
	buildTable(wideEntries(100), false) // the compressor keeps its tables
	base, x := liveHeap(), r.NewResolver()
	for i := range n {
		resolve(t, x, wideSeries(i), 0)
	}
	if heap, estimate := liveHeap()-base, r.MemoryBytes(); heap > 240*n || estimate < heap*4/5 || estimate > heap*5/4 {
		t.Errorf("active series take %d bytes each, estimated as %d", heap/n, estimate/n)
	}
	check(t, r.Save(nil, 1))
	r.Evict(1)
	if heap := liveHeap() - base; heap > 1<<20 || r.MemoryBytes() > n {
		t.Errorf("idle series take %d bytes, estimated as %d", heap, r.MemoryBytes())
	}
	runtime.KeepAlive(x)
}

// Cached posting lists are shared, so no query may write to them.
func TestConcurrentSelectionsAgree(t *testing.T) {
	r, entries := inMemory(), skewedEntries(4000)
	check(t, r.Rebuild([]*Table{buildTable(entries[:2000], false)}, 1))
	for _, e := range entries[2000:] {
		must(r.Restore(e, 0))
	}
	var counts [2][]uint64
	var wg sync.WaitGroup
	for w := range counts {
		wg.Go(func() {
			eachWideSelection(func(ms []Matcher) {
				ids := must(r.Select(must(Compile(ms))))
				counts[w] = append(counts[w], ids.GetCardinality())
				ids.Flip(0, 5000)
			})
		})
	}
	wg.Wait()
	if !slices.Equal(counts[0], counts[1]) {
		t.Fatalf("got %v and %v", counts[0], counts[1])
	}
}
