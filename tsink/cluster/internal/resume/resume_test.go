package resume

import (
	"errors"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink"
)

func TestAReadSurvivesFailuresAtAnyPiece(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		q := tsink.Query{Descending: rapid.Bool().Draw(t, "descending"), Sorted: rapid.Bool().Draw(t, "sorted"), Limit: rapid.IntRange(0, 8).Draw(t, "limit")}
		want := map[string][]int64{}
		for _, name := range []string{"", "a", "b", "c"} {
			times := []int64{1, 2, 3, 5, 8, 13}[:rapid.IntRange(1, 6).Draw(t, "points")]
			if q.Descending {
				slices.Reverse(times)
			}
			if q.Limit > 0 {
				times = times[:min(q.Limit, len(times))]
			}
			want[name] = times
		}
		// Each replica has its own order and its own pieces, and may fail before any.
		broken, failures, mark := errors.New("broken"), 0, new(tsink.Since(2))
		replica := func(q tsink.Query, visit func(*tsink.Series) error) error {
			selector, _ := registry.Compile(q.Matchers)
			names := slices.Sorted(maps.Keys(want))
			if !q.Sorted {
				names = rapid.Permutation(names).Draw(t, "order")
			}
			for _, name := range names {
				s := tsink.Series{Identity: tsink.Identity{Metric: "m"}, Inexact: mark}
				if name != "" {
					s.Labels = tsink.Labels{{Name: "n", Value: name}}
				}
				for piece := range slices.Chunk(want[name], rapid.IntRange(1, 4).Draw(t, "piece")) {
					if failures < 6 && rapid.IntRange(0, 3).Draw(t, "fail") == 0 {
						failures++
						return broken
					}
					s.Column = tsink.Column{Kind: tsink.KindInt, Timestamps: piece, Ints: piece}
					if selector.Matches(s.Identity) {
						_ = visit(&s)
					}
					s.Continued = true
				}
			}
			return nil
		}
		got, order := map[string][]int64{}, []string{}
		read := New(q, func(s *tsink.Series) error {
			name := s.Labels.Get("n")
			if !s.Continued {
				order = append(order, name)
			} else if order[len(order)-1] != name {
				t.Fatalf("a piece of %q follows %q", name, order)
			}
			if s.Inexact != mark {
				t.Fatalf("a piece of %q has lost its mark", name)
			}
			got[name] = append(got[name], s.Timestamps...)
			return nil
		})
		for read.Run(replica) != nil {
			continue
		}
		if !maps.EqualFunc(got, want, slices.Equal) || len(order) != len(want) || q.Sorted && !slices.IsSorted(order) {
			t.Fatalf("got %v in the order %q, want %v", got, order, want)
		}
	})
}
