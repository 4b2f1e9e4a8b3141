package tsink_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

func TestOneLongSeriesAmongManyShortOnesGetsTheGrace(t *testing.T) {
	s := newStore(t)
	s.fill("long", epoch-300*day, hour, 300*24)
	for i := range 1000 {
		s.put(fmt.Sprintf(`short{n="%d"}`, i), epoch-10, 1)
	}
	s.compact()
	want := s.count(all)
	for _, wrong := range []tsink.Option{tsink.WithRetention(30 * 24 * time.Hour), tsink.WithRetentionRule(`{n!="7"}`, 30*24*time.Hour)} {
		s.reopen(wrong)
		s.must(s.Maintain(ctx))
		if s.reopen(); s.count(all) != want {
			t.Errorf("%d of %d points are left", s.count(all), want)
		}
	}
}

func TestAStoreThatIsAllInItsLogGetsTheGraceOfANewDiskLimit(t *testing.T) {
	s := newStore(t)
	for i := range 20 {
		s.fill(fmt.Sprintf(`m{n="%d"}`, i), epoch-10*day, 61, 10000)
	}
	want := s.count(all)
	s.must(s.Sync(ctx))
	s.crash(tsink.WithDiskLimit(32 << 10))
	s.must(s.Maintain(ctx))
	if s.reopen(); s.count(all) != want {
		t.Errorf("%d of %d points are left", s.count(all), want)
	}
}
