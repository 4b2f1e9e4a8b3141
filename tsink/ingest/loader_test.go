package ingest

import (
	"errors"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/tsink"
)

func open(t interface{ Fatal(...any) }) *tsink.DB {
	db, err := tsink.Open("store", tsink.InMemory())
	if err != nil {
		t.Fatal(err)
	}
	return db
}

func TestLoaderCountsOverwritesOfItsOwnAndOfStoredPoints(t *testing.T) {
	ctx := t.Context()
	rapid.Check(t, func(t *rapid.T) {
		db := open(t)
		defer db.Close()
		// Two spellings of one series, and a series with fewer labels.
		spellings := []tsink.Labels{{{Name: "a", Value: "1"}, {Name: "b", Value: "2"}}, {{Name: "b", Value: "2"}, {Name: "c"}, {Name: "a", Value: "1"}}, {{Name: "a", Value: "1"}}}
		model := [2]map[int64]float64{{}, {}}
		next := 0.0
		for range 2 {
			l := NewLoader(ctx, db)
			var stored, overwritten int64
			for range rapid.IntRange(0, 6).Draw(t, "writes") {
				which := rapid.IntRange(0, 2).Draw(t, "spelling")
				start, step := rapid.Int64Range(-9, 9).Draw(t, "start"), rapid.Int64Range(-2, 2).Draw(t, "step")
				var c tsink.Column
				for i := range rapid.SampledFrom([]int64{1, 5, shortColumn}).Draw(t, "length") {
					next, stored = next+1, stored+1
					c.Add(start+i*step, tsink.Float(next))
					if _, held := model[which/2][start+i*step]; held {
						overwritten++
					}
					model[which/2][start+i*step] = next
				}
				if err := l.Column(1, "m", spellings[which], c); err != nil {
					t.Fatal(err)
				}
			}
			if err := l.Flush(); err != nil {
				t.Fatal(err)
			}
			if s := l.Summary(); s.Stored != stored || s.Overwritten != overwritten || s.Approximate {
				t.Fatalf("%+v, want %d stored and %d overwritten", s, stored, overwritten)
			}
		}
		for i, want := range model {
			got, err := db.Get(ctx, "m", spellings[2*i], tsink.Range{})
			if err != nil || len(got) != len(want) || slices.ContainsFunc(got, func(p tsink.Point) bool { return p.Value.Float() != want[p.Timestamp] }) {
				t.Fatalf("got %v, %v; want %v", got, err, want)
			}
		}
	})
}

func TestLoaderNamesTheLineOfEachRefusal(t *testing.T) {
	db := open(t)
	defer db.Close()
	l, causes := NewLoader(t.Context(), db), map[int]error{}
	l.OnRefused = func(line int, err error) { causes[line] = err }
	for i, row := range []tsink.Row{
		{Metric: "m", Timestamp: 1, Value: tsink.Float(1)},
		{Metric: "m", Timestamp: 2, Value: tsink.Int(1)},
		{Metric: "m", Timestamp: math.MaxInt64, Value: tsink.Float(1)},
		{Metric: "", Timestamp: 1, Value: tsink.Float(1)},
		{Metric: "m", Timestamp: 2, Value: tsink.Float(2)},
	} {
		if err := l.Row(i+1, row); err != nil {
			t.Fatal(err)
		}
	}
	if err := l.Flush(); err != nil {
		t.Fatal(err)
	}
	for line, want := range map[int]error{2: tsink.ErrType, 3: tsink.ErrFuture, 4: tsink.ErrInvalid} {
		if !errors.Is(causes[line], want) {
			t.Errorf("line %d: %v, want %v", line, causes[line], want)
		}
	}
	if got, want := l.Summary(), (Summary{Stored: 2, Refused: 3, Series: 1, First: 1, Last: 2}); got != want {
		t.Errorf("%+v, want %+v", got, want)
	}
}

func TestFullHistoryStaysExactForSortedInputAndAdmitsUncertaintyOtherwise(t *testing.T) {
	h, ts := history{room: 3}, times{}
	for at := range int64(100) {
		if h.record(&ts, 2*at) || !h.record(&ts, 2*at) {
			t.Fatalf("wrong about %d", 2*at)
		}
	}
	if h.unsure || len(ts.sorted) != 3 {
		t.Fatalf("unsure: %v, with %d timestamps kept", h.unsure, len(ts.sorted))
	}
	if h.record(&ts, 51); !h.unsure {
		t.Error("sure about a time it has forgotten")
	}
}
