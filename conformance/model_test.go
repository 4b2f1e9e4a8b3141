package conformance

import (
	"flag"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

// rapidDice lets rapid roll for the rig, so that it can shrink what was drawn.
type rapidDice struct{ t *rapid.T }

func (d rapidDice) IntN(n int) int { return rapid.IntRange(0, n-1).Draw(d.t, "roll") }

// draw shows in a failure's log what was drawn, and not each roll that went into it.
func draw[T any](t *rapid.T, label string, from func(rig.Dice) T) T {
	return rapid.Custom(func(t *rapid.T) T {
		rapidDice{t}.IntN(1) // rapid refuses a generator that draws nothing
		return from(rapidDice{t})
	}).Draw(t, label)
}

// moves are the steps of the state machine, and how often each is taken.
var moves = []struct {
	weight int
	draw   func(*rig.Source) rig.Step
}{
	{12, func(s *rig.Source) rig.Step { return s.Write() }},
	{5, func(*rig.Source) rig.Step { return rig.Flush{} }},
	{6, func(s *rig.Source) rig.Step { return rig.Ask{Query: s.Query()} }},
	{8, func(s *rig.Source) rig.Step { return s.Aggregate() }},
	{2, func(s *rig.Source) rig.Step { return rig.Feed{Skip: uint64(s.IntN(4))} }},
	{2, func(s *rig.Source) rig.Step { return s.AddRollup() }},
	{1, func(s *rig.Source) rig.Step { return s.DropRollup() }},
	{3, func(s *rig.Source) rig.Step { return s.Delete() }},
	{4, func(s *rig.Source) rig.Step { return s.Wait() }},
	{1, func(*rig.Source) rig.Step { return rig.Compact{} }},
	{1, func(*rig.Source) rig.Step { return rig.Sync{} }},
	{2, func(*rig.Source) rig.Step { return rig.SyncTiers{} }},
	{1, func(*rig.Source) rig.Step { return rig.Snapshot{} }},
	{1, func(*rig.Source) rig.Step { return rig.Restore{} }},
	{1, func(s *rig.Source) rig.Step { return rig.Reopen{Tuning: rig.DrawTuning(s)} }},
	{3, func(s *rig.Source) rig.Step {
		return rig.Crash{Mode: vfs.CrashMode(s.IntN(3)), Seed: uint64(s.IntN(1000)), Tuning: rig.DrawTuning(s)}
	}},
}

// routes are the short cuts and rare paths that the runs must have taken between them.
func routes(s tsink.Stats) map[string]int64 {
	return map[string]int64{
		"a chunk answered from its statistics": s.Query.ChunksFromStats,
		"a bucket read from a rollup":          s.Rollup.BucketsRead,
		"a segment skipped":                    s.Query.SegmentsSkipped,
		"a segment read from a bucket":         s.Tier.SegmentsRead,
		"a remote segment skipped":             s.Tier.SegmentsSkipped,
		"a chunk copied by compaction":         s.Compaction.CopiedChunks,
		"a segment expired whole":              s.Retention.Segments,
		"a series evicted":                     s.Memory.EvictedSeries,
		"a write that waited for a flush":      s.Write.Stalls,
		"a log replayed":                       s.Log.ReplayedPoints,
	}
}

// Any order of writes, deletes, flushes, compactions, snapshots, restarts and crashes,
// under any options, gives the answers of the model.
func TestTheStoreAgreesWithTheModel(t *testing.T) {
	exhaustive(t)
	t.Parallel()
	var deck []func(*rig.Source) rig.Step
	for _, m := range moves {
		for range m.weight {
			deck = append(deck, m.draw)
		}
	}
	taken := map[string]bool{}
	rapid.Check(t, func(t *rapid.T) {
		r := rig.New(draw(t, "config", rig.DrawConfig), draw(t, "tuning", rig.DrawTuning))
		defer r.Abandon()
		run := func(steps ...rig.Step) {
			if err := r.Run(steps...); err != nil {
				t.Fatal(err)
			}
		}
		run(rig.Open{})
		t.Repeat(map[string]func(*rapid.T){
			"step": func(t *rapid.T) {
				run(draw(t, "step", func(d rig.Dice) rig.Step {
					// rapid favours small numbers; the stride spreads them over the deck.
					return deck[d.IntN(1<<16)*7919%len(deck)](&rig.Source{Dice: d, Config: r.Config, Now: r.Now, Retype: true})
				}))
			},
			"": func(*rapid.T) {
				run(rig.Read{}, rig.Summary{})
				for route, n := range routes(r.DB.Stats()) {
					taken[route] = taken[route] || n > 0
				}
			},
		})
		run(rig.Verify{}, rig.CheckSnapshots{}, rig.Close{}, rig.Inspect{})
	})
	for route := range taken {
		if !taken[route] && flag.Lookup("rapid.failfile").Value.String() == "" {
			t.Errorf("no run took this route: %s", route)
		}
	}
}
