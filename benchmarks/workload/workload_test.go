package workload

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func load(t *testing.T, spec Spec, data, cache string) *Set {
	t.Helper()
	set, err := Load(spec, data, cache)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func drain(s *Stream) (points []Point) {
	buf := make([]Point, 7)
	for batch := s.Next(buf); len(batch) > 0; batch = s.Next(buf) {
		points = append(points, batch...)
	}
	return points
}

func TestEveryOrderSendsEachPointOnce(t *testing.T) {
	set := wide(101, 200)
	var want []Point
	for series := range set.Series {
		times, values := set.Column(series, nil, nil)
		for i := range times {
			want = append(want, Point{series, times[i], values[i]})
		}
	}
	for order, share := range map[Order][2]float64{InOrder: {0, 0}, Late: {0.18, 0.22}, Shuffled: {0.9, 1}} {
		var got []Point
		for writer := range 3 {
			s := set.Stream(writer, 3)
			if order != InOrder {
				s.Arrange(order)
			}
			got = append(got, drain(s)...)
		}
		newest, late := map[int]int64{}, 0.0
		for _, p := range got {
			if p.Time < newest[p.Series] {
				late++
			}
			newest[p.Series] = max(newest[p.Series], p.Time)
		}
		if late /= float64(len(got)); late < share[0] || late > share[1] {
			t.Errorf("order %d: %.3f of the points are late, want %v", order, late, share)
		}
		slices.SortFunc(got, func(a, b Point) int { return cmp.Or(cmp.Compare(a.Series, b.Series), cmp.Compare(a.Time, b.Time)) })
		if !slices.Equal(got, want) {
			t.Errorf("order %d: the streams differ from the columns", order)
		}
	}
}

func TestGeneratingAllocatesNothing(t *testing.T) {
	set := wide(1000, 1000)
	s, batch, labels := set.Stream(0, 1), make([]Point, 100), make([]Label, 5)
	if n := testing.AllocsPerRun(100, func() { set.Identity(s.Next(batch)[0].Series, labels) }); n != 0 {
		t.Errorf("%v allocations a batch", n)
	}
}

func smallFleet() *Set {
	return fleet(newGrid([]recording{
		{Identity{"late", []Label{{"job", "a"}}}, []Point{{0, 2010, 1.0 / 3}, {0, 3000, math.NaN()}}},
		{Identity{"load", []Label{{"cpu", "0"}, {"job", "a"}}}, []Point{{0, 1000, 0.09}, {0, 2000, 0.1}, {0, 3000, 7.57}}},
	}, 1000), 4)
}

func TestSeriesAreDistinctSortedAndAscending(t *testing.T) {
	for name, set := range map[string]*Set{"wide": wide(5000, 10), "production": production(1000, 40), "fleet": smallFleet()} {
		keys := map[uint64]bool{}
		first, _ := set.Column(0, nil, nil)
		for series := range set.Series {
			id := set.Identity(series, nil)
			keys[id.Key()] = true
			times, _ := set.Column(series, nil, nil)
			if !slices.IsSortedFunc(id.Labels, func(a, b Label) int { return strings.Compare(a.Name, b.Name) }) || id.Clone().Key() != id.Key() {
				t.Fatalf("%s: bad labels %v", name, id)
			}
			if !slices.IsSorted(times) || len(slices.Compact(times)) != len(times) || times[0] < first[0] {
				t.Fatalf("%s: bad times %v", name, times)
			}
		}
		if len(keys) != set.Series {
			t.Errorf("%s: %d names for %d series", name, len(keys), set.Series)
		}
	}
}

func TestHostsDifferButKeepTheirDecimals(t *testing.T) {
	set := smallFleet()
	if times, values := set.Column(6, nil, nil); !slices.Equal(times, []int64{1093, 2093, 3093}) || !slices.Equal(values, []float64{0.12, 0.13, 7.6}) {
		t.Errorf("the fourth host has %v, %v", times, values)
	}
	if _, values := set.Column(7, nil, nil); len(values) != 2 || values[0] == 1.0/3 || math.Abs(values[0]-1.0/3) > 1e-15 || !math.IsNaN(values[1]) {
		t.Errorf("a series that is not decimal became %v", values)
	}
	if v := shift(0, 0, 3); v != 0 {
		t.Errorf("a zero among such values became %v", v)
	}
}

func TestCheckerSeesEveryKindOfDifference(t *testing.T) {
	type piece struct {
		key    uint64
		times  []int64
		values []float64
	}
	set := smallFleet()
	cut := func(p piece, from, to int) piece { return piece{p.key, p.times[from:to], p.values[from:to]} }
	for name, c := range map[string]struct {
		spoil func([]piece) []piece
		want  string
	}{
		"nothing":         {func(a []piece) []piece { return a }, "is exact"},
		"split":           {func(a []piece) []piece { return append(a[1:], cut(a[0], 1, 3), cut(a[0], 0, 1)) }, "is exact"},
		"NaN dropped":     {func(a []piece) []piece { a[1] = cut(a[1], 0, 1); return a }, "drops 1 NaNs"},
		"last bit":        {func(a []piece) []piece { a[0].values[0] = math.Nextafter(a[0].values[0], 1); return a }, "alters 5%"},
		"series lost":     {func(a []piece) []piece { return a[1:] }, "WRONG POINTS (17 for 20)"},
		"point repeated":  {func(a []piece) []piece { return append(a, cut(a[0], 0, 1)) }, "WRONG POINTS (21 for 20)"},
		"one for another": {func(a []piece) []piece { return append(a[1:], cut(a[0], 0, 2), cut(a[0], 0, 1)) }, "WRONG POINTS (20 for 20)"},
		"time moved":      {func(a []piece) []piece { a[0].times[1]++; return a }, "WRONG"},
		"renamed":         {func(a []piece) []piece { a[0].key++; return a }, "WRONG"},
	} {
		var answer []piece
		for series := range set.Series {
			times, values := set.Column(series, nil, nil)
			answer = append(answer, piece{set.Identity(series, nil).Key(), times, values})
		}
		checker := set.NewChecker(Everything())
		for _, p := range c.spoil(answer) {
			checker.Add(p.key, p.times, p.values)
		}
		if got := checker.Verdict().String(); !strings.Contains(got, c.want) {
			t.Errorf("%s: verdict %q, want %q", name, got, c.want)
		}
	}
}

func TestRegexpsKnowTheirSeries(t *testing.T) {
	set := wide(20_000, 1)
	for i, q := range set.Regexps(25) {
		if len(q.Series) != 10 {
			t.Fatalf("query %d matches %d series, want 5 devices of 2 instances", i, len(q.Series))
		}
		for _, series := range q.Series {
			if id := set.Identity(series, nil); id.Metric != q.Metric || !strings.HasSuffix(id.Labels[1].Value, strconv.Itoa(i)) {
				t.Errorf("query %d matches %v", i, id)
			}
		}
	}
}

func TestTablesKeepTheLastOfATimeAndSurviveTheCache(t *testing.T) {
	data, cache := t.TempDir(), t.TempDir()
	write := func(text string) {
		dir := filepath.Join(data, "nyc-weather")
		if err := cmp.Or(os.MkdirAll(dir, 0o755), os.WriteFile(filepath.Join(dir, "w.csv"), []byte(text), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	write("origin,year,temp,time_hour\nA,1970,1,1970-01-01T00:00:02Z\nA,1970,-0,1970-01-01T00:00:01Z\nA,1970,3,1970-01-01T00:00:02Z\nA,1970,NA,1970-01-01T00:00:03Z\n")
	for range 2 {
		set := load(t, Spec{Name: "nyc-weather"}, data, cache)
		times, values := set.Column(0, nil, nil)
		if set.Series != 1 || !slices.Equal(times, []int64{1000, 2000}) || !slices.Equal(values, []float64{0, 3}) || !math.Signbit(values[0]) {
			t.Errorf("%d series, %v, %v", set.Series, times, values)
		}
		write("origin,temp,time_hour\nA,warm,1970-01-01T00:00:02Z\n")
	}
	if _, err := Load(Spec{Name: "nyc-weather"}, data, ""); err == nil || !strings.Contains(err.Error(), "w.csv: row 1") {
		t.Errorf("a bad number gave %v", err)
	}
	for _, spec := range []Spec{{Name: "ett"}, {Name: "other"}, {Name: "wide"}, {Name: "fleet"}} {
		if _, err := Load(spec, data, ""); err == nil {
			t.Errorf("%v loaded from nothing", spec)
		}
	}
}

func TestRecordedSetsLoadWhole(t *testing.T) {
	data := os.Getenv("TSINK_DATA")
	if data == "" && os.Getenv("CI") != "true" {
		t.Skip("TSINK_DATA is not set")
	}
	for name, want := range map[string][2]int{"nab": {47, 321_157}, "ett": {7, 121_940}} {
		set := load(t, Spec{Name: name}, data, "")
		if got := [2]int{set.Series, len(drain(set.Stream(0, 1)))}; got != want {
			t.Errorf("%s has %v series and points, want %v", name, got, want)
		}
	}
}

func TestScrapesKeepNaNsAndStartLate(t *testing.T) {
	var b bytes.Buffer
	z := gzip.NewWriter(&b)
	_, err := z.Write([]byte(`{"metric":{"__name__":"b"},"values":["+Inf"],"timestamps":[2040]}
{"metric":{"job":"j","__name__":"a","cpu":"0"},"values":[1.5,"NaN"],"timestamps":[1000,2000]}
`))
	dir := filepath.Join(t.TempDir(), "host-metrics")
	if err := cmp.Or(err, z.Close(), os.Mkdir(dir, 0o755), os.WriteFile(filepath.Join(dir, "host-metrics.jsonl.gz"), b.Bytes(), 0o644)); err != nil {
		t.Fatal(err)
	}
	set := load(t, Spec{Name: "fleet", Hosts: 1}, filepath.Dir(dir), "")
	got := drain(set.Stream(0, 1))
	if len(got) != 3 || got[0] != (Point{0, 1000 - scrapeAge, 1.5}) || !math.IsNaN(got[1].Value) || got[2] != (Point{1, 2040 - scrapeAge, math.Inf(1)}) {
		t.Errorf("points %v", got)
	}
	if id := set.Identity(0, nil); id.Metric != "a" || !slices.Equal(id.Labels, []Label{{"cpu", "0"}, {"host", "host-000"}, {"job", "j"}}) {
		t.Errorf("name %v", id)
	}
}
