package tsink_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

var rollUpAll = tsink.Rollup{Name: "hourly", Selector: "{}", Resolution: time.Hour}

// visit writes a point to each of some series and reopens, again and again, as a command does.
func (s *store) visit(times, series int) {
	s.t.Helper()
	for i := range int64(times) {
		for n := range series {
			s.put(fmt.Sprintf(`m{n="%d"}`, n), epoch-day+i, i)
		}
		s.reopen()
	}
}

func (s *store) expectAtMostSegments(n int) {
	s.t.Helper()
	if stats := s.Stats(); stats.Segments > n {
		s.t.Fatalf("the levels have %v segments, want at most %d in all", stats.Levels, n)
	}
}

func TestCloseBringsRollupsUpToDate(t *testing.T) {
	s := newStore(t)
	s.must(s.AddRollup(ctx, rollUpAll))
	s.visit(12, 40)
	s.expectAtMostSegments(7)
	_, err := s.aggregate(all, tsink.Aggregation{Func: tsink.Count, Step: hour})
	s.must(err)
	if read := s.Stats().Rollup.BucketsRead; read != 40 {
		t.Fatalf("%d buckets came from the rollup, want 40", read)
	}
}

func TestCloseDoesSmallMergesBesideWorkThatIsTooLarge(t *testing.T) {
	for _, rollup := range []bool{false, true} {
		s := newStore(t, tsink.WithCloseBudget(5000))
		if rollup {
			s.must(s.AddRollup(ctx, rollUpAll))
		}
		s.fill("large", epoch-2*day, 1, 6000)
		s.reopen()
		s.visit(24, 1)
		s.expectAtMostSegments(10)
		if n := s.count(all); n != 6024 {
			t.Fatalf("%d points, want 6024", n)
		}
	}
}
