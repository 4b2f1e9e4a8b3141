package tsink_test

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
)

// The writers add a point to two series in each batch, so any one instant has as many in both.
func TestEveryCallAtOnceAndThenClose(t *testing.T) {
	const writers = 2
	tiers := tiersOn(vfs.NewMem(), true).config
	tiers.Interval = 5 * time.Millisecond
	s := newLiveStore(t, tsink.WithTiering(tiers), tsink.WithMemoryBudget(64<<10), tsink.WithChunkPoints(16),
		tsink.WithLogLimit(16<<10), tsink.WithLogRetention(time.Hour), tsink.WithRetentionRule("churn", time.Hour))
	s.must(s.AddRollup(ctx, rollUpAll))

	calls := s.upkeepCalls()
	var acked [writers]atomic.Int64
	for w := range writers {
		pair := fmt.Sprintf(`pair{writer="%d"}`, w)
		calls["write "+pair] = func(i int64) error {
			at := epoch - 12*day + i*7919%1_000_003
			err := s.Insert(ctx, []tsink.Row{
				row(fmt.Sprintf(`pair{writer="%d",side="a"}`, w), at, tsink.Int(1)),
				row(fmt.Sprintf(`pair{writer="%d",side="b"}`, w), at, tsink.Int(1)),
			})
			if err == nil {
				acked[w].Add(1)
			}
			return err
		}
		calls["read "+pair] = func(i int64) error { return s.checkPair(pair, acked[w].Load(), i) }
	}

	var running sync.WaitGroup
	for name, call := range calls {
		running.Go(func() {
			var err error
			for round := int64(0); err == nil; round++ {
				err = call(round)
				time.Sleep(time.Duration(round) * 100 * time.Microsecond) // lets the slow calls keep up
			}
			if !errors.Is(err, tsink.ErrClosed) {
				t.Errorf("%s: %v", name, err)
			}
		})
	}
	time.Sleep(time.Second) // the length of the run; no instant is a wrong one for Close
	if err := s.Close(); err != nil {
		t.Error(err)
	}
	running.Wait()
	s.open()
	for w := range writers {
		if n := s.count(query(fmt.Sprintf(`pair{writer="%d"}`, w))); int64(n) != 2*acked[w].Load() {
			t.Errorf("writer %d has %d points after %d writes", w, n, acked[w].Load())
		}
	}
}

// checkPair counts the points of two series, by one of several routes.
func (s *store) checkPair(selector string, atLeast, round int64) error {
	q, counts := query(selector), make(map[string]int64)
	q.Descending = round%4 < 2
	read := s.Select(ctx, q)
	if round%2 == 0 {
		read = s.Aggregate(ctx, q, tsink.Aggregation{Func: tsink.Sum, Step: day})
	}
	for series, err := range read {
		if err != nil {
			return err
		}
		for _, n := range series.Ints {
			counts[series.Labels.Get("side")] += n
		}
	}
	if counts["a"] != counts["b"] || counts["a"] < atLeast {
		return fmt.Errorf("read %v points after %d writes", counts, atLeast)
	}
	return nil
}

// upkeepCalls returns calls that leave the metric "pair" as it is.
func (s *store) upkeepCalls() map[string]func(round int64) error {
	return map[string]func(int64) error{
		"churn": func(i int64) error {
			h, err := s.Handle("churn", tsink.Labels{{Name: "n", Value: fmt.Sprint(i % 5)}})
			if err != nil {
				return err
			}
			return h.Append(ctx, s.now.Add(1200), tsink.String("text"))
		},
		"Delete": func(i int64) error {
			_, err := s.Delete(ctx, query(fmt.Sprintf(`churn{n="%d"}`, i%3)))
			return err
		},
		"list": func(int64) error {
			_, listErr := s.LabelValues(ctx, "n", all)
			_, pageErr := s.Page(ctx, query("churn"), "", 3)
			return errors.Join(listErr, pageErr, s.SelectParallel(ctx, all, func(*tsink.Series) error { return nil }))
		},
		"Changes": func(int64) error {
			for _, err := range s.Changes(ctx, tsink.Feed{After: s.Stats().Log.FeedStart}) {
				if err != nil && !errors.Is(err, tsink.ErrTrimmed) {
					return err
				}
			}
			return s.Health()
		},
		"rollups": func(i int64) error {
			if i%2 == 1 {
				return s.DropRollup(ctx, "daily")
			}
			return s.AddRollup(ctx, tsink.Rollup{Name: "daily", Selector: "pair", Resolution: 24 * time.Hour})
		},
		"Flush":     func(int64) error { return errors.Join(s.Sync(ctx), s.Flush(ctx)) },
		"Compact":   func(int64) error { return s.Compact(ctx) },
		"SyncTiers": func(int64) error { return s.SyncTiers(ctx) },
		"Snapshot":  func(i int64) error { return s.Snapshot(ctx, fmt.Sprint("/copy", i)) },
		"Verify": func(int64) error {
			_, err := s.Verify(ctx)
			return err
		},
	}
}
