package tsink_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/tsink/tsink-go/tsink"
)

func flatten(dst []string, s *tsink.Series) []string {
	for i, t := range s.Timestamps {
		dst = append(dst, fmt.Sprint(s.Identity, t, s.Value(i), s.Continued || i > 0))
	}
	return dst
}

func TestPagesAddUpToTheAnswerAcrossCompactionAndRestarts(t *testing.T) {
	s := newStore(t, tsink.WithChunkPoints(8))
	for _, q := range []tsink.Query{{}, {Sorted: true, Descending: true}, {Limit: 14, Range: tsink.Since(3)}} {
		for _, name := range []string{"c", "a", "b"} {
			s.fill(name, 0, 1, 21)
		}
		var want, got []string
		for series, err := range s.Select(ctx, q) {
			s.must(err)
			want = flatten(want, series)
		}
		for pages, cursor := 0, ""; pages == 0 || cursor != ""; pages++ {
			page, err := s.Page(ctx, q, cursor, 7)
			s.must(err)
			for _, series := range page.Series {
				got = flatten(got, series)
			}
			if cursor = page.Next; len(got) != 7*(pages+1) {
				t.Fatalf("%d points after page %d", len(got), pages)
			}
			if _, err := s.Page(ctx, query("other"), cursor+"A", 7); !errors.Is(err, tsink.ErrInvalid) {
				t.Fatalf("a foreign cursor: %v", err)
			}
			s.compact()
			s.reopen()
		}
		if !slices.Equal(got, want) {
			t.Errorf("%+v:\n got %v\nwant %v", q, got, want)
		}
	}
}
