package conformance

import (
	"fmt"
	"path"
	"slices"
	"testing"
	"time"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tsink"
)

// storedPoints reads every segment on disk apart from the engine, checks that it is
// sorted by series and time with no point twice, and counts the points.
func storedPoints(t *testing.T, r *rig.Rig) (n int) {
	t.Helper()
	for _, manifest := range files(t, r.Disk, r.Dir, "/manifest") {
		s, err := segfmt.Open(r.Disk, path.Dir(manifest), nil)
		check(t, err)
		var series uint64
		var last int64
		check(t, s.Walk(func(c *segfmt.Cursor) error {
			chunk := c.Chunk()
			times, err := c.ReadAll(nil, &codec.Column{Kind: chunk.Kind})
			for _, at := range times {
				if chunk.Series < series || chunk.Series == series && at <= last {
					return fmt.Errorf("%s: series %d at %d follows series %d at %d", s.Dir(), chunk.Series, at, series, last)
				}
				series, last, n = chunk.Series, at, n+1
			}
			return err
		}, func(_ segfmt.Gap, err error) error { return err }))
		check(t, s.Close())
	}
	return n
}

func TestCompactionChangesNoAnswerAndLeavesEachPointOnce(t *testing.T) {
	exhaustive(t)
	t.Parallel()
	forSeeds(t, 8, func(t *testing.T, seed uint64) {
		d := rig.Seeded(seed)
		c := rig.DrawConfig(d)
		c.WarmAfter = 0 // segments in a bucket are never merged
		r, s := start(t, c, rig.DrawTuning(d)), &rig.Source{Dice: d, Config: c, Now: c.Start}
		for round := 1; round <= 40; round++ {
			run(t, r, s.Write(), s.Write(), rig.Flush{})
			if round%3 == 0 {
				run(t, r, s.Delete())
			}
			run(t, r, s.Wait(), rig.Read{}, rig.Ask{Query: s.Query()})
			if storedPoints(t, r); round%20 > 0 {
				continue
			}
			run(t, r, rig.Compact{}, rig.Read{})
			// A float and a histogram of one time are in two lanes, which never merge.
			run(t, r, rig.Delete{Query: tsink.Query{Metric: "latency"}}, rig.Compact{})
			if got, want := storedPoints(t, r), r.Want().Len(); got != want || r.DB.Stats().Tombstones > 0 {
				t.Fatalf("%d points and %d tombstones are on disk, want %d and 0", got, r.DB.Stats().Tombstones, want)
			}
			// Under two retentions, a segment may span the shorter one's cutoff for good.
			before := r.DB.Stats().Compaction.Runs
			if run(t, r, rig.Compact{}); r.DB.Stats().Compaction.Runs != before && c.Retention == c.DevRetention {
				t.Fatal("a second compaction found more to do")
			}
		}
	})
}

func TestSegmentsStayFewAndPointsAreRewrittenSeldom(t *testing.T) {
	exhaustive(t)
	t.Parallel()
	const flushes, points, mostSegments, mostRewrites = 300, 20, 16, 40
	for name, at := range map[string]func(flush int64) int64{
		"in order":    func(i int64) int64 { return i * 600 },
		"backwards":   func(i int64) int64 { return -i * 600 },
		"scattered":   func(i int64) int64 { return i * 7919 % flushes * 600 },
		"overwriting": func(i int64) int64 { return i % 3 },
		"years apart": func(i int64) int64 { return i * 30_000_000 },
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, plain, rig.Tuning{Sync: tsink.NoLog})
			var counts []int
			for i := range int64(flushes) {
				run(t, r, write("a", at(i), noise(points, uint64(i))...), rig.Flush{}, rig.Wait{For: time.Minute})
				counts = append(counts, r.DB.Stats().Segments)
			}
			rewrites := r.DB.Stats().Compaction.Points / (flushes * points)
			if slices.Max(counts) > mostSegments || rewrites > mostRewrites {
				t.Errorf("up to %d segments, and %d rewrites a point", slices.Max(counts), rewrites)
			}
		})
	}
}
