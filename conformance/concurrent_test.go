package conformance

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

// traffic is writers at work on a store whose background work is running. Each
// follows a script, so its series tell exactly how far a copy of the store has got.
type traffic struct {
	disk    *vfs.Mem
	db      *tsink.DB
	done    [3]atomic.Int64 // acknowledged changes, by writer
	writers sync.WaitGroup
}

const scriptLength = 160

// script returns change n of a writer: a batch for both lanes, or a delete of earlier ones.
func script(writer int, n int64) tsink.Change {
	labels := tsink.Labels{{Name: "writer", Value: fmt.Sprint(writer)}}
	if n%8 == 7 {
		mine := []tsink.Matcher{{Name: "writer", Value: labels[0].Value}}
		return tsink.Change{Delete: &tsink.Query{Matchers: mine, Range: tsink.Between(n/2, n/2+2)}}
	}
	return tsink.Change{Rows: []tsink.Row{
		{Metric: "number", Labels: labels, Timestamp: n, Value: tsink.Int(n)},
		{Metric: "number", Labels: labels, Timestamp: n / 3, Value: tsink.Int(n)},
		{Metric: "text", Labels: labels, Timestamp: n, Value: tsink.String(fmt.Sprint(n))},
	}}
}

func busyOptions(disk *vfs.Mem) []tsink.Option {
	return []tsink.Option{tsink.WithFS(disk), tsink.WithFlushPoints(40), tsink.WithLogFileSize(2048), tsink.WithLogLimit(4096), tsink.WithChunkPoints(16)}
}

func newTraffic(t *testing.T) *traffic {
	tr := &traffic{disk: vfs.NewMem()}
	var err error
	tr.db, err = tsink.Open("/store", busyOptions(tr.disk)...)
	check(t, err)
	check(t, tr.db.AddRollup(ctx, tsink.Rollup{Name: "tens", Selector: "number", Resolution: 10 * time.Nanosecond}))
	return tr
}

// play has every writer follow its script from one change to another.
func (tr *traffic) play(t *testing.T, from [3]int64, to int64) {
	for w := range tr.done {
		tr.writers.Go(func() {
			for n := from[w]; n < to; n++ {
				var err error
				if c := script(w, n); c.Delete != nil {
					_, err = tr.db.Delete(ctx, *c.Delete)
				} else {
					err = tr.db.Insert(ctx, c.Rows)
				}
				if err != nil {
					t.Error(err)
					return
				}
				tr.done[w].Store(n + 1)
			}
		})
	}
}

func (tr *traffic) progress() (done [3]int64) {
	for w := range done {
		done[w] = tr.done[w].Load()
	}
	return done
}

// reached checks that a store holds, for each writer, the result of exactly the first
// n changes of its script, n being at least what is given. It returns the n.
func reached(t *testing.T, db *tsink.DB, least [3]int64) (at [3]int64) {
	t.Helper()
	all, err := rig.Select(db, tsink.Query{})
	check(t, err)
	for w := range at {
		got := all.Select(tsink.Query{Matchers: []tsink.Matcher{{Name: "writer", Value: fmt.Sprint(w)}}})
		var want model.Store
		for ; at[w] < least[w] || !model.Equal(want, got); at[w]++ {
			if c := script(w, at[w]); at[w] > scriptLength {
				t.Fatalf("the series of writer %d are not those of any instant after change %d: %v", w, least[w], got)
			} else if c.Delete != nil {
				want = want.Delete(*c.Delete)
			} else {
				want = want.Write(c.Rows)
			}
		}
	}
	q, sums := tsink.Query{Metric: "number"}, tsink.Aggregation{Func: tsink.Sum, Step: 10}
	want, _, _ := all.Aggregate(q, sums)
	got, err := rig.Collect(db.Aggregate(ctx, q, sums), false)
	check(t, err)
	check(t, model.Compare(want, got))
	_, err = db.Verify(ctx)
	check(t, err)
	return at
}

func TestPowerCutsAmidConcurrentWritersAndBackgroundWork(t *testing.T) {
	forSeeds(t, 1, func(t *testing.T, seed uint64) {
		type cut struct {
			acknowledged [3]int64
			disk         *vfs.Mem
		}
		var (
			mu   sync.Mutex
			cuts []cut
			dice = rig.Seeded(seed)
		)
		tr := newTraffic(t)
		tr.disk.SetHook(func(op vfs.Op) error {
			mu.Lock()
			defer mu.Unlock()
			if op.Mutates() && dice.IntN(60) == 0 {
				before := tr.progress()
				cuts = append(cuts, cut{before, tr.disk.Crash(vfs.CrashMode(dice.IntN(3)), uint64(len(cuts)))})
			}
			return nil
		})
		tr.play(t, [3]int64{}, scriptLength)
		tr.writers.Wait()
		check(t, tr.db.Close())

		for _, c := range cuts {
			db, err := tsink.Open("/store", tsink.WithFS(c.disk), tsink.WithManualMaintenance())
			check(t, err)
			reached(t, db, c.acknowledged)
			check(t, db.Close())
		}
		t.Logf("%d cuts", len(cuts))
	})
}

func TestASnapshotUnderWritesIsOneCutAndLivesOn(t *testing.T) {
	tr := newTraffic(t)
	var before [4][3]int64
	for i := range before {
		tr.play(t, tr.progress(), int64(i+1)*scriptLength/int64(len(before)))
		before[i] = tr.progress()
		check(t, tr.db.Snapshot(ctx, fmt.Sprint("/snapshot", i)))
		tr.writers.Wait()
	}
	check(t, tr.db.Compact(ctx))
	check(t, tr.db.Close())

	for i, least := range before {
		dir := fmt.Sprint("/restored", i)
		check(t, tsink.Restore(ctx, fmt.Sprint("/snapshot", i), dir, tsink.WithFS(tr.disk)))
		restored := &traffic{}
		var err error
		restored.db, err = tsink.Open(dir, busyOptions(tr.disk)...)
		check(t, err)
		restored.play(t, reached(t, restored.db, least), scriptLength)
		restored.writers.Wait()
		check(t, restored.db.Compact(ctx))
		reached(t, restored.db, [3]int64{scriptLength, scriptLength, scriptLength})
		check(t, restored.db.Close())
	}
}
