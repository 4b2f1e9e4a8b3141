package main

import (
	"time"

	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/tsink"
)

// watch learns when flushes and compactions ran by polling the statistics: the time
// spent on a kind of work grows when a job ends, by the length of that job.
type watch struct {
	stop, done chan struct{}
	spans      map[string][]runner.Span
}

func startWatch(db *tsink.DB) *watch {
	w := &watch{make(chan struct{}), make(chan struct{}), map[string][]runner.Span{}}
	go func() {
		defer close(w.done)
		ticker := time.NewTicker(2 * time.Millisecond)
		defer ticker.Stop()
		spent := map[string]time.Duration{}
		for {
			select {
			case <-w.stop:
				return
			case <-ticker.C:
			}
			stats, now := db.Stats(), time.Now()
			for kind, total := range map[string]time.Duration{"flush": stats.Flush.Time, "compaction": stats.Compaction.Time} {
				if took := total - spent[kind]; took > 0 {
					w.spans[kind], spent[kind] = append(w.spans[kind], runner.Span{Start: now.Add(-took), End: now}), total
				}
			}
		}
	}()
	return w
}

func (s *store) Background() (map[string][]runner.Span, map[string]float64) {
	close(s.watch.stop)
	<-s.watch.done
	stats := s.db.Stats()
	return s.watch.spans, map[string]float64{
		"amplification": float64(stats.Flush.Bytes+stats.Compaction.Bytes) / float64(max(stats.Flush.Bytes, 1)),
	}
}
