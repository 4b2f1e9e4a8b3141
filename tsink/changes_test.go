package tsink_test

import (
	"errors"
	"fmt"
	"iter"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

func describe(c tsink.Change) string {
	if c.Delete != nil {
		first, last := c.Delete.Range.Bounds()
		return fmt.Sprintf("%d: delete %s %d..%d", c.Sequence, c.Delete.Matchers[0].Value, first, last)
	}
	return fmt.Sprint(c.Sequence, ": ", c.Rows)
}

func (s *store) changes(after uint64) (string, error) {
	var all []string
	for c, err := range s.Changes(ctx, tsink.Feed{After: after}) {
		if err != nil {
			return "", err
		}
		all = append(all, describe(c))
	}
	return strings.Join(all, "; "), nil
}

func TestTheFeedServesWhatTheLogRetains(t *testing.T) {
	s := newStore(t, tsink.WithLogRetention(time.Hour))
	s.put(`m{a="b"}`, 1, 10)
	s.put(`m{a="b"}`, 2, 20)
	s.delete(within("m", tsink.Between(0, 5)))
	s.compact() // the series leaves the index
	s.now.Add(hour / 2)
	s.put("n", 3, 30)
	s.inEveryState(func() {
		if got, err := s.changes(1); got != "2: [{m [{a b}] 2 20}]; 3: delete m 0..4; 4: [{n [] 3 30}]" {
			t.Fatalf("got %q, %v", got, err)
		}
	})
	s.now.Add(hour/2 + 1)
	s.must(s.Maintain(ctx))
	s.crash()
	_, trimmed := s.changes(2)
	_, ahead := s.changes(5)
	if got, err := s.changes(s.Stats().Log.FeedStart); got != "4: [{n [] 3 30}]" || !errors.Is(trimmed, tsink.ErrTrimmed) || !errors.Is(ahead, tsink.ErrInvalid) {
		t.Errorf("got %q, %v; trimmed: %v; ahead: %v", got, err, trimmed, ahead)
	}
}

func TestAFollowerKeepsUpAcrossFlushesUntilTheStoreCloses(t *testing.T) {
	s := newStore(t)
	next, stop := iter.Pull2(s.Changes(ctx, tsink.Feed{Follow: true}))
	defer stop()
	for i := range int64(4) {
		go s.put("m", i, i)
		if c, err, _ := next(); err != nil || describe(c) != fmt.Sprintf("%d: [{m [] %d %d}]", i+1, i, i) || s.count(all) != int(i+1) {
			t.Fatalf("got %v, %v", c, err)
		}
		if i%2 == 1 {
			s.flush()
		}
	}
	s.must(s.Close())
	if _, err, _ := next(); !errors.Is(err, tsink.ErrClosed) {
		t.Error(err)
	}
}
