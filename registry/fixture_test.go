package registry

import (
	"bytes"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio/blockfile"
)

// failer is what *testing.T, *testing.B and *rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func check(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// must stops a test whose set-up fails.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func identity(metric string, pairs ...string) Identity {
	var labels []Label
	for i := 0; i < len(pairs); i += 2 {
		labels = append(labels, Label{pairs[i], pairs[i+1]})
	}
	return must(NewIdentity(metric, labels))
}

func selector(text string) *Selector { return must(Compile(must(ParseSelector(text)))) }

// wideSeries is series i of a set with one label unique to each.
func wideSeries(i int) Identity {
	return Identity{fmt.Sprintf("metric_%d", i%100), Labels{
		{"env", []string{"prod", "dev", "staging"}[i/7%3]},
		{"host", fmt.Sprintf("host-%d", i/100)},
		{"pod", fmt.Sprintf("pod-%08x", uint32(i)*2654435761)},
		{"region", fmt.Sprintf("region-%d", i/100%10)},
		{"service", fmt.Sprintf("service-%d", uint32(i)*40503>>4%1000)},
	}}
}

func wideEntries(n int) []Entry {
	entries := make([]Entry, n)
	for i := range entries {
		entries[i] = Entry{uint64(i + 1), uint8(i / 1000 % 3), wideSeries(i)}
	}
	return entries
}

func resolve(t failer, x *Resolver, id Identity, epoch uint32) *Series {
	t.Helper()
	s, err := x.Resolve(id.Metric, id.Labels, 1, epoch)
	check(t, err)
	return s
}

func blocks(write func(*blockfile.Writer)) []byte {
	var out bytes.Buffer
	w := blockfile.NewWriter(&out, "TEST", 1, 0)
	write(w)
	if _, _, err := w.Finish(); err != nil {
		panic(err)
	}
	return out.Bytes()
}

func openBlocks(data []byte) *blockfile.File {
	return must(blockfile.Open(bytes.NewReader(data), int64(len(data)), "table", "TEST", 1, 0, nil))
}

func encodeTable(entries []Entry, storePostings bool) (series, postings []byte) {
	b := TableBuilder{storePostings: storePostings}
	for _, e := range entries {
		b.Add(e)
	}
	series = blocks(func(s *blockfile.Writer) {
		postings = blocks(func(p *blockfile.Writer) { b.Write(s, p) })
	})
	return series, postings
}

func buildTable(entries []Entry, storePostings bool) *Table {
	series, postings := encodeTable(entries, storePostings)
	return must(OpenTable(openBlocks(series), openBlocks(postings)))
}

func sameEntry(a, b Entry) bool {
	return a.ID == b.ID && a.Type == b.Type && a.Compare(b.Identity) == 0
}

// plainSelect is the meaning of matchers, by package regexp alone.
func plainSelect(entries []Entry, ms []Matcher) (ids []uint64) {
	res := make([]*regexp.Regexp, len(ms))
	for i, m := range ms {
		if m.Op == Regexp || m.Op == NotRegexp {
			res[i] = regexp.MustCompile("^(?s:" + m.Value + ")$")
		}
	}
	for _, e := range entries {
		ok := true
		for i, m := range ms {
			value := e.Labels.Get(m.Name)
			if m.Name == MetricLabel {
				value = e.Metric
			}
			hit := value == m.Value
			if res[i] != nil {
				hit = res[i].MatchString(value)
			}
			ok = ok && hit == (m.Op == Equal || m.Op == Regexp)
		}
		if ok {
			ids = append(ids, e.ID)
		}
	}
	slices.Sort(ids)
	return ids
}

func checkSelect(t failer, sel func(*Selector) (*roaring64.Bitmap, error), entries []Entry, ms []Matcher) {
	t.Helper()
	got, err := sel(must(Compile(ms)))
	check(t, err)
	if want := plainSelect(entries, ms); !slices.Equal(got.ToArray(), want) {
		t.Fatalf("%q selects %d series %.200s, want %d %.200s", ms, got.GetCardinality(), got, len(want), fmt.Sprint(want))
	}
	got.Clear() // the caller owns it
}

func checkListings(t failer, r *Registry, entries []Entry, within *roaring64.Bitmap) {
	t.Helper()
	values := map[string][]string{}
	for _, e := range entries {
		if within == nil || within.Contains(e.ID) {
			for _, l := range append(Labels{{MetricLabel, e.Metric}}, e.Labels...) {
				values[l.Name] = append(values[l.Name], l.Value)
			}
		}
	}
	names := slices.Sorted(maps.Keys(values))
	if got := must(r.LabelNames(within)); !slices.Equal(got, names) {
		t.Fatalf("label names %q, want %q", got, names)
	}
	for _, name := range append(names, "a", "absent") {
		slices.Sort(values[name])
		values[name] = slices.Compact(values[name])
		if got := must(r.LabelValues(name, within)); !slices.Equal(got, values[name]) {
			t.Fatalf("values of %s: %.300q, want %.300q", name, fmt.Sprint(got), fmt.Sprint(values[name]))
		}
	}
}

// content returns every series of r, by ID.
func content(t failer, r *Registry) (entries []Entry) {
	t.Helper()
	x := r.NewReader()
	for _, id := range must(r.Select(nil)).ToArray() {
		e, ok, err := x.Entry(id, nil)
		if !ok {
			t.Fatalf("series %d is selected but has no entry: %v", id, err)
		}
		entries = append(entries, e)
	}
	return entries
}

var (
	someNames  = []string{"A", "a", "b", "zone"}
	someValues = []string{"", "a", "ab", "abc", "b", "a\nb", "é", "a\x00"}

	genIdentity = rapid.Custom(func(t *rapid.T) Identity {
		var pairs []string
		for _, name := range someNames {
			if rapid.Bool().Draw(t, "has") {
				pairs = append(pairs, name, rapid.SampledFrom(someValues).Draw(t, name))
			}
		}
		return identity(rapid.SampledFrom(someValues[1:4]).Draw(t, "metric"), pairs...)
	})

	genMatchers = rapid.SliceOfN(rapid.Custom(func(t *rapid.T) Matcher {
		m := Matcher{
			Name: rapid.SampledFrom(append([]string{MetricLabel, "absent"}, someNames...)).Draw(t, "name"),
			Op:   MatchOp(rapid.IntRange(0, 3).Draw(t, "op")),
		}
		if m.Value = rapid.SampledFrom(someValues).Draw(t, "value"); m.Op >= Regexp {
			m.Value = genRegexp(t, 2)
		}
		return m
	}), 0, 3)
)

func genRegexp(t *rapid.T, depth int) string {
	atoms := []string{
		".*", "a", "b", ".+", ".", "ab", "", "c", "é", `\n`, "[ab]", "[^a]", "[a-c]", "^", "$", ".*?", `\b`,
		"(?i:k)", "(?i:Ab)", "(?-s:.)", "(?-s:.*)", "(?m:^)", "(?m:$)", `\x00`, `\x{fffd}`, `[^\x00-\x{10ffff}]`,
	}
	if depth == 0 {
		return rapid.SampledFrom(atoms).Draw(t, "atom")
	}
	sub := func() string { return genRegexp(t, rapid.IntRange(0, depth-1).Draw(t, "depth")) }
	switch rapid.IntRange(0, 5).Draw(t, "kind") {
	case 0:
		return sub() + sub()
	case 1:
		return sub() + sub() + sub() + sub()
	case 2:
		return sub() + "|" + sub()
	case 3:
		return "(" + sub() + "|" + sub() + ")"
	case 4:
		return "(?:" + sub() + ")" + rapid.SampledFrom([]string{"?", "*", "+", "{2}", "{1,3}"}).Draw(t, "repeat")
	}
	return sub()
}

func eachStorage(t *testing.T, fn func(t *testing.T, storePostings bool)) {
	t.Run("derived postings", func(t *testing.T) { fn(t, false) })
	t.Run("stored postings", func(t *testing.T) { fn(t, true) })
}
