package registry

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/binio/vfs"
)

type modelSeries struct {
	Entry
	saved, active bool
	epoch         uint32
}

// machine runs a registry beside a map.
type machine struct {
	options  Options
	r        *Registry
	resolver *Resolver
	reader   *Reader

	series map[string]*modelSeries
	nextID uint64
	epoch  uint32
	stamp  uint64
}

func (m *machine) open(t *rapid.T, fs *vfs.Mem) {
	m.options.FS, m.options.NextID = fs, m.nextID
	m.r = must(Open("db", m.options))
	check(t, m.r.Problem())
	m.resolver, m.reader = m.r.NewResolver(), m.r.NewReader()
}

func (m *machine) entries() (entries []Entry) {
	for _, s := range m.series {
		entries = append(entries, s.Entry)
	}
	slices.SortFunc(entries, func(a, b Entry) int { return cmp.Compare(a.ID, b.ID) })
	return entries
}

func (m *machine) subset(t *rapid.T) *roaring64.Bitmap {
	ids := roaring64.New()
	for _, e := range m.entries() {
		if rapid.IntRange(0, 3).Draw(t, "leave out") != 3 {
			ids.Add(e.ID)
		}
	}
	return ids
}

func (m *machine) identity(t *rapid.T) Identity {
	if len(m.series) > 0 && rapid.Bool().Draw(t, "known") {
		return rapid.SampledFrom(m.entries()).Draw(t, "entry").Identity
	}
	return genIdentity.Draw(t, "identity")
}

func (m *machine) forget() {
	maps.DeleteFunc(m.series, func(_ string, s *modelSeries) bool { return !s.saved && !s.active })
}

func (m *machine) activated(t *rapid.T, got *Series, fresh Entry) {
	s := m.series[fresh.String()]
	if s == nil {
		s = &modelSeries{Entry: fresh}
		m.series[fresh.String()] = s
	}
	s.active, s.epoch = true, m.epoch
	if m.nextID = max(m.nextID, s.ID+1); !sameEntry(got.entry(nil), s.Entry) {
		t.Fatalf("got %#v, want %#v", got.entry(nil), s.Entry)
	}
}

func (m *machine) Resolve(t *rapid.T) {
	for range rapid.IntRange(1, 4).Draw(t, "count") {
		e := Entry{m.nextID, rapid.Uint8().Draw(t, "type"), m.identity(t)}
		labels := rapid.Permutation(e.Labels).Draw(t, "order")
		if rapid.IntRange(0, 4).Draw(t, "pad") == 4 {
			labels = append(labels, Label{"empty", ""})
		}
		got, err := m.resolver.Resolve(e.Metric, labels, e.Type, m.epoch)
		if m.series[e.String()] == nil && m.options.Limit > 0 && len(m.series) >= m.options.Limit {
			if !errors.Is(err, ErrSeriesLimit) {
				t.Fatalf("past the limit: %v", err)
			}
			continue
		}
		check(t, err)
		m.activated(t, got, e)
	}
}

func (m *machine) Restore(t *rapid.T) {
	e := Entry{rapid.Uint64Range(1, m.nextID+100).Draw(t, "id"), 7, m.identity(t)}
	got, err := m.r.Restore(e, m.epoch)
	if m.series[e.String()] == nil && slices.ContainsFunc(m.entries(), func(o Entry) bool { return o.ID == e.ID }) {
		if !errors.Is(err, ErrInvalid) {
			t.Fatalf("an ID in use: %v", err)
		}
		return
	}
	check(t, err)
	m.activated(t, got, e)
	m.nextID = max(m.nextID, e.ID+1)
}

func (m *machine) Save(t *rapid.T) {
	ids, stamp := m.subset(t), m.stamp+1
	check(t, m.r.Save(ids, stamp))
	for _, s := range m.series {
		if !s.saved && ids.Contains(s.ID) {
			s.saved, m.stamp = true, stamp
		}
	}
}

func (m *machine) Evict(t *rapid.T) {
	m.epoch++
	before, want := rapid.Uint32Range(0, m.epoch).Draw(t, "before"), 0
	for _, s := range m.series {
		if s.active && s.epoch < before {
			s.active = false
			want++
		}
	}
	if m.forget(); m.r.Evict(before) != want {
		t.Fatalf("want %d evicted", want)
	}
}

func (m *machine) Checkpoint(t *rapid.T) {
	keep, stamp := m.subset(t), m.stamp+1
	if len(m.r.view.Load().files) > 1 {
		m.stamp = stamp
	}
	check(t, m.r.Checkpoint(keep, stamp))
	for _, s := range m.series {
		if s.saved && !keep.Contains(s.ID) {
			s.saved, m.stamp = false, stamp
		}
	}
	m.forget()
}

func (m *machine) PowerCut(t *rapid.T) {
	fs := m.options.FS.(*vfs.Mem).Crash(vfs.Torn, rapid.Uint64().Draw(t, "seed"))
	check(t, m.r.Verify())
	check(t, m.r.Close())
	for _, s := range m.series {
		s.active = false
	}
	m.forget()
	m.open(t, fs)
}

func (m *machine) Query(t *rapid.T) {
	checkSelect(t, m.r.Select, m.entries(), genMatchers.Draw(t, "matchers"))
	checkListings(t, m.r, m.entries(), nil)
	checkListings(t, m.r, m.entries(), m.subset(t))
	id := m.identity(t)
	got, ok, err := m.r.Find(id)
	if want := m.series[id.String()]; err != nil || ok != (want != nil) || ok && got != want.ID {
		t.Fatalf("Find(%v) = %d, %v, %v", id, got, ok, err)
	}
}

func (m *machine) Check(t *rapid.T) {
	active, stored := 0, roaring64.New()
	for _, s := range m.series {
		if s.active {
			active++
		}
		if s.saved {
			stored.Add(s.ID)
		}
		if got, ok, err := m.reader.Entry(s.ID, nil); !ok || !sameEntry(got, s.Entry) {
			t.Fatalf("entry %d is %v, %v", s.ID, got, err)
		}
	}
	if _, ok, err := m.reader.Entry(m.nextID, nil); ok || err != nil {
		t.Fatalf("an unused ID gives %v, %v", ok, err)
	}
	r := m.r
	if r.Len() != len(m.series) || r.Active() != active || r.NextID() != m.nextID || r.Stamp() != m.stamp || !r.Stored().Equals(stored) {
		t.Fatalf("len %d, active %d, next %d, stamp %d, stored %v; want %d, %d, %d, %d, %v",
			r.Len(), r.Active(), r.NextID(), r.Stamp(), r.Stored(), len(m.series), active, m.nextID, m.stamp, stored)
	}
}

func TestRegistryAgreesWithAPlainModel(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		m := &machine{series: map[string]*modelSeries{}, nextID: rapid.SampledFrom([]uint64{1, 1<<32 - 5}).Draw(t, "first ID")}
		m.options.Limit = rapid.SampledFrom([]int{0, 0, 8}).Draw(t, "limit")
		m.options.Cache = blockfile.NewCache(rapid.SampledFrom([]int64{1 << 20, 0}).Draw(t, "cache"))
		m.open(t, vfs.NewMem())
		t.Repeat(rapid.StateMachineActions(m))
	})
}
