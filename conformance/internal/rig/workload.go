package rig

import (
	"cmp"
	"slices"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// Workload is the life of one store.
type Workload struct {
	Config
	Tuning
	Steps []Step
}

// DrawWorkload returns a life that has every stage: creation, log rotation, flush and
// trim, deletes, compaction at each level, expiry, a snapshot and a clean restart.
// The seed decides the data and the options; consecutive seeds go through the sync
// modes, odd ones have a retention, every third a rollup, and every fourth
// a bucket.
func DrawWorkload(seed uint64) Workload {
	d := Seeded(seed)
	w := Workload{Config: DrawConfig(d), Tuning: DrawTuning(d)}
	w.Sync = []tsink.SyncMode{tsink.SyncPeriodic, tsink.SyncAlways, tsink.SyncOS, tsink.NoLog, tsink.SyncAlways}[seed%5]
	if w.MemoryBudget = 0; seed%2 == 1 {
		w.Retention = cmp.Or(w.Retention, 2*time.Hour)
	}
	if w.WarmAfter, w.Mirror = 0, seed%8 < 4; seed%4 == 3 {
		w.WarmAfter = 20 * time.Minute
	}
	s := &Source{Dice: d, Config: w.Config, Now: w.Start}
	wait := func(d time.Duration) Wait {
		s.Now = s.Now.Add(d)
		return Wait{d}
	}
	retuned := DrawTuning(d)
	retuned.Sync, retuned.MemoryBudget = w.Sync, 0
	w.Steps = []Step{
		Open{}, s.Write(), s.Write(), Sync{}, s.Write(), Flush{},
		s.Write(), s.Delete(), s.Write(), Flush{}, wait(time.Minute),
		s.Write(), s.Write(), s.Delete(), Sync{}, Snapshot{},
		s.Write(), wait(45 * time.Minute), s.Write(), s.Delete(), Compact{}, SyncTiers{},
		s.Write(), s.Write(), Reopen{retuned},
		s.Write(), s.Delete(), s.Write(), wait(cmp.Or(w.Retention, 2*time.Hour) - 20*time.Minute),
		s.Write(), Close{},
	}
	if seed%3 == 1 {
		w.Steps = slices.Insert(w.Steps, len(w.Steps)-2, Step(DropRollup{Rollups[0].Name}))
		w.Steps = slices.Insert(w.Steps, 7, Step(AddRollup{Rollups[0]}))
	}
	return w
}
