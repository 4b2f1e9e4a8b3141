package registry

import (
	"cmp"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
)

func tableEntries(t failer, table *Table) (entries []Entry) {
	t.Helper()
	check(t, table.Each(func(e Entry) error {
		e.Labels = slices.Clone(e.Labels)
		entries = append(entries, e)
		return nil
	}))
	return entries
}

func TestTableHoldsWhatWasAdded(t *testing.T) {
	genID := rapid.OneOf(rapid.Uint64Range(1, 40), rapid.Uint64Range(1<<32-3, 1<<32+3), rapid.Uint64Range(1, math.MaxUint64-1))
	rapid.Check(t, func(t *rapid.T) {
		added := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) Entry {
			return Entry{genID.Draw(t, "id"), rapid.Uint8Range(0, 2).Draw(t, "type"), genIdentity.Draw(t, "identity")}
		}), 0, 60).Draw(t, "entries")
		want := slices.Clone(added)
		slices.SortStableFunc(want, func(a, b Entry) int { return cmp.Compare(a.ID, b.ID) })
		want = slices.CompactFunc(want, func(a, b Entry) bool { return a.ID == b.ID })

		table := buildTable(added, rapid.Bool().Draw(t, "store postings"))
		check(t, table.Verify())
		if got := tableEntries(t, table); !slices.EqualFunc(got, want, sameEntry) {
			t.Fatalf("got %v, want %v", got, want)
		}
		if !slices.Equal(must(table.IDs()).ToArray(), plainSelect(want, nil)) {
			t.Fatal("wrong IDs")
		}
		for range 5 {
			checkSelect(t, table.Select, want, genMatchers.Draw(t, "matchers"))
		}
	})
}

// wideMatchers reach short and long lists, many blocks, and each way to combine them.
var wideMatchers = must(ParseSelector(`{__name__="metric_7", __name__=~"metric_1.*", __name__!~".*[1-8]",
	env="prod", env!="dev", env=~"prod|dev", host="host-12", host=~"host-1[0-4]", host=~".*3", host!="host-3",
	pod=~"pod-a.*", pod=~"pod-(00|ff|7).*", pod=~".*ab.*", pod=~"pod-\\d+", pod="pod-9e3779b1", pod!~"pod-[0-7].+", pod=~".+",
	region=~"region-[1-3]", region="region-0", service=~"service-(1|22|333)", service=~"service-9.*|", service!="",
	rare="", rare="x", rare=~"x|y", rare!~"y", absent=""}`))

func skewedEntries(n int) []Entry {
	entries := wideEntries(n)
	for i := range entries {
		entries[i].ID += uint64(i / 700 * 5)
		if rare := map[bool]string{true: "y", false: "x"}[i%500 == 0]; i%4 == 0 {
			entries[i].Labels = slices.Insert(entries[i].Labels, 3, Label{"rare", rare})
		}
	}
	return entries
}

func eachWideSelection(fn func([]Matcher)) {
	rng := rand.New(rand.NewPCG(1, 2))
	pick := func() Matcher { return wideMatchers[rng.IntN(len(wideMatchers))] }
	for _, m := range wideMatchers {
		fn([]Matcher{m})
		fn([]Matcher{m, pick()})
		fn([]Matcher{pick(), m, pick()})
	}
}

func TestLargeTableSelectsAcrossBlocks(t *testing.T) {
	entries := skewedEntries(6000)
	eachStorage(t, func(t *testing.T, storePostings bool) {
		t.Parallel()
		table := buildTable(entries, storePostings)
		eachWideSelection(func(ms []Matcher) { checkSelect(t, table.Select, entries, ms) })
		check(t, table.Verify())
		if !slices.EqualFunc(tableEntries(t, table), entries, sameEntry) {
			t.Fatal("the series changed")
		}
	})
}

func TestBuilderMergesRepeatsBeyondWhatItRemembers(t *testing.T) {
	const values = maxRemembered + 500
	entries := make([]Entry, 2*values)
	for i := range entries {
		entries[i] = Entry{ID: uint64(i + 1), Identity: Identity{Metric: string(rune(0x100 + i%values))}}
	}
	table := buildTable(entries, true)
	check(t, table.Verify())
	if table.pairs() != values || !slices.EqualFunc(tableEntries(t, table), entries, sameEntry) {
		t.Fatalf("%d values, want %d, or the series changed", table.pairs(), values)
	}
}

func TestSortStringsAgreesWithSort(t *testing.T) {
	pieces := []string{"", "\x00", "a", "b", "\xf4", "12345678", "\x00\x00\x00\x00\x00\x00\x00\x00\x00"}
	rapid.Check(t, func(t *rapid.T) {
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		values, kinds := make([]string, rng.IntN(1000)), 1+rng.IntN(len(pieces))
		for i := range values {
			for range rng.IntN(5) {
				values[i] += pieces[len(pieces)-1-rng.IntN(kinds)]
			}
		}
		var got []string
		for _, item := range sortStrings(values) {
			if !item.repeat {
				got = append(got, values[item.index])
			}
		}
		if slices.Sort(values); !slices.Equal(got, slices.Compact(values)) {
			t.Fatalf("got %q", got)
		}
	})
}

func TestSeriesFileAloneGivesIDsAndRows(t *testing.T) {
	entries := wideEntries(700)
	series, _ := encodeTable(entries, true)
	table := must(OpenTable(openBlocks(series), nil))
	if must(table.IDs()).GetCardinality() != 700 || !slices.EqualFunc(tableEntries(t, table), entries, sameEntry) {
		t.Fatal("the series changed")
	}
	if _, err := table.Select(nil); err == nil || table.Verify() == nil {
		t.Fatal("postings were not missed")
	}
}

func TestVerifyFindsPostingsOfOtherSeries(t *testing.T) {
	entries := wideEntries(300)
	series, _ := encodeTable(entries, true)
	entries[5].Identity, entries[6].Identity = entries[6].Identity, entries[5].Identity
	_, postings := encodeTable(entries, true)
	err := must(OpenTable(openBlocks(series), openBlocks(postings))).Verify()
	if !errors.Is(err, binio.ErrCorrupt) || !strings.Contains(err.Error(), "disagrees") {
		t.Fatal(err)
	}
}

type rawBlock struct {
	section   int
	key, data []byte
}

func rawBlocks(file []byte) (raw []rawBlock) {
	f := openBlocks(file)
	for section := range sectionHeader {
		s := must(blockfile.NewSection(f, section, func(_ int, data []byte) (*[]byte, int, error) { return &data, 0, nil }))
		for i := range s.Len() {
			raw = append(raw, rawBlock{section, s.Key(i), *must(s.Scan(i))})
		}
	}
	return raw
}

// exercise reads a table in every way, and returns the errors.
func exercise(f *blockfile.File) []error {
	table, err := OpenTable(f, f)
	if err != nil {
		return []error{err}
	}
	_, lookupErr := newLookup(table)
	var b TableBuilder
	errs := []error{lookupErr, table.Verify(), table.Each(func(Entry) error { return nil }), b.addTables([]*Table{table}, nil)}
	blocks(func(w *blockfile.Writer) { b.Write(w, w) })
	for _, s := range []string{`metric_3`, `{pod=~"pod-[0-9].*",env!="dev"}`, `{pod="pod-00000000",service=~".*0"}`, `{host!~".+1"}`} {
		_, err := table.Select(selector(s))
		errs = append(errs, err)
	}
	return errs
}

func TestDecodersSurviveAnyBlockContents(t *testing.T) {
	eachStorage(t, func(t *testing.T, storePostings bool) {
		t.Parallel()
		series, postings := encodeTable(skewedEntries(12), storePostings)
		good := append(rawBlocks(series), rawBlocks(postings)...)
		splices := [][]byte{nil, {0}, {1}, {2}, {0x7f}, {0x80}, {0xff, 0xff, 0xff, 0xff, 7}, appendUvarints(nil, math.MaxUint64)}
		rng := rand.New(rand.NewPCG(3, 4))
		refused := 0
		for range 1000 {
			raw := slices.Clone(good)
			for range 1 + rng.IntN(2) {
				b := &raw[rng.IntN(len(raw))]
				target := &b.data
				if rng.IntN(10) == 0 {
					target = &b.key
				}
				at := rng.IntN(len(*target) + 1)
				with := append(slices.Clip(splices), []byte{byte(rng.Uint32())})[rng.IntN(len(splices)+1)]
				*target = slices.Concat((*target)[:at], with, (*target)[min(at+1, len(*target)):])
			}
			for _, err := range exercise(openBlocks(blocks(func(w *blockfile.Writer) {
				for _, b := range raw {
					w.AddBlock(b.section, b.key, b.data)
				}
			}))) {
				if err != nil && !errors.Is(err, binio.ErrCorrupt) && !errors.Is(err, binio.ErrVersion) {
					t.Fatal(err)
				} else if err != nil {
					refused++
				}
			}
		}
		if refused == 0 {
			t.Fatal("no damage was noticed")
		}
	})
}

func TestReadingAheadInALargeDictionaryChangesNothing(t *testing.T) {
	t.Parallel()
	entries := make([]Entry, 34*dictBlockLen+7)
	for i := range entries {
		entries[i] = Entry{ID: uint64(i + 1), Identity: Identity{Metric: string(rune(0x10000 + i*7919%65536))}}
	}
	r, table := inMemory(), buildTable(entries, false)
	check(t, r.Rebuild([]*Table{table}, 1))
	if !slices.EqualFunc(content(t, r), entries, sameEntry) || !slices.EqualFunc(tableEntries(t, table), entries, sameEntry) {
		t.Fatal("the series changed")
	}
}
