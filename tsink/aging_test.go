package tsink_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// Raw points expire within moments here, so each answer pairs buckets and points that rollups,
// expiry, spills and merges are changing beside it.
func TestTotalsStayExactWhileTheStoreAges(t *testing.T) {
	for name, opt := range map[string]tsink.Option{"by age": tsink.WithRetention(6 * time.Hour), "by size": tsink.WithDiskLimit(256 << 10)} {
		t.Run(name, func(t *testing.T) {
			a := &aging{store: newLiveStore(t, opt, tsink.WithExpiryGrace(-1), tsink.WithMemoryBudget(128<<10), tsink.WithChunkPoints(32),
				tsink.WithSeriesLimit(24), tsink.WithActiveSeriesLimit(24))}
			a.must(a.AddRollup(ctx, tsink.Rollup{Name: "hourly", Selector: "ones", Resolution: time.Hour}))
			a.run()
			a.open()
			a.must(a.checkTotals(tsink.Aggregation{Func: tsink.Sum}))
		})
	}
}

// aging is a store whose clock moves on with each step of writes to some series of ones.
type aging struct {
	*store
	begun, acked atomic.Int64 // steps
}

const agingSeries, agingStep, agingSteps = 4, 100, 400

func (a *aging) run() {
	var running sync.WaitGroup
	for seed, call := range []func(*rand.Rand) error{a.aggregate, a.aggregate, a.readSlowly, a.readSlowly, a.retype, a.churn, a.upkeep} {
		running.Go(func() {
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			var err error
			for err == nil {
				err = call(random)
				time.Sleep(time.Millisecond)
			}
			if !errors.Is(err, tsink.ErrClosed) {
				a.t.Error(err)
			}
		})
	}
	noise := rand.New(rand.NewPCG(1, 1))
	for step := 0; step < agingSteps && !a.t.Failed(); step++ {
		if err := a.write(noise); err != nil {
			a.t.Error(err)
		}
	}
	if err := a.Close(); err != nil {
		a.t.Error(err)
	}
	running.Wait()
}

// write adds a step of ones, and noise that takes room on disk.
func (a *aging) write(noise *rand.Rand) error {
	const seconds = 7
	var rows []tsink.Row
	from := a.now.Add(agingStep*seconds) - agingStep*seconds
	for n := range agingSeries {
		one, other := row(fmt.Sprintf(`ones{n="%d"}`, n), 0, tsink.Int(1)), row("noise", 0, tsink.Value{})
		for i := range int64(agingStep) {
			one.Timestamp, other.Timestamp, other.Value = from+i*seconds, from+i*seconds+int64(n), tsink.Int(noise.Int64())
			rows = append(rows, one, other)
		}
	}
	a.begun.Add(1)
	defer a.acked.Add(1)
	for { // churn may have taken the room under the limit on active series
		if err := a.Insert(ctx, rows); !errors.Is(err, tsink.ErrSeriesLimit) {
			return err
		}
	}
}

func (a *aging) aggregate(random *rand.Rand) error {
	return a.checkTotals(tsink.Aggregation{Func: []tsink.Func{tsink.Sum, tsink.Count}[random.IntN(2)], Step: []int64{0, hour, day}[random.IntN(3)]})
}

func (a *aging) checkTotals(by tsink.Aggregation) error {
	least, totals := a.acked.Load()*agingStep, make(map[string]int64)
	for series, err := range a.Aggregate(ctx, query("ones"), by) {
		if err != nil {
			return err
		} else if series.Inexact != nil {
			return fmt.Errorf("%s is marked inexact in %v", series, *series.Inexact)
		}
		for _, n := range series.Ints {
			totals[series.Labels.Get("n")] += n
		}
	}
	for n := range agingSeries {
		if got, most := totals[fmt.Sprint(n)], a.begun.Load()*agingStep; got < least || got > most || got != totals["0"] || got%agingStep != 0 {
			return fmt.Errorf("%s by %d s gives %v, want the same whole steps from %d to %d", by.Func, by.Step, totals, least, most)
		}
	}
	return nil
}

// readSlowly lets flushes pass between its series, all of which must have the same points.
func (a *aging) readSlowly(random *rand.Rand) error {
	q, counts := query("ones"), make(map[string]int)
	q.Descending = random.IntN(2) == 0
	for series, err := range a.Select(ctx, q) {
		if err != nil {
			return err
		}
		for until := a.acked.Load() + random.Int64N(10); a.acked.Load() < until && !errors.Is(a.Health(), tsink.ErrClosed); {
			time.Sleep(time.Millisecond)
		}
		counts[series.Labels.Get("n")] += series.Len()
	}
	for n := range agingSeries {
		if counts[fmt.Sprint(n)] != counts["0"] {
			return fmt.Errorf("one read has %v points", counts)
		}
	}
	return nil
}

// retype may be refused its new type while a reader holds the old points, but never mixes the two.
func (a *aging) retype(random *rand.Rand) error {
	if _, err := a.Delete(ctx, query("changing")); err != nil {
		return err
	}
	value := []tsink.Value{tsink.Int(1), tsink.String("one"), tsink.Float(1)}[random.IntN(3)]
	err := a.Insert(ctx, []tsink.Row{row("changing", a.now.Load(), value)})
	if errors.Is(err, tsink.ErrType) || errors.Is(err, tsink.ErrSeriesLimit) || errors.Is(err, tsink.ErrExpired) {
		return nil
	} else if err != nil {
		return err
	}
	points, err := a.Get(ctx, "changing", nil, tsink.Range{})
	if err == nil && (len(points) > 1 || len(points) == 1 && points[0].Value != value) {
		return fmt.Errorf("wrote %v after a delete, and read %v", value, points)
	}
	return err
}

// churn runs into the limits on series, and deletes its way out.
func (a *aging) churn(random *rand.Rand) error {
	err := a.Insert(ctx, []tsink.Row{row(fmt.Sprintf(`churn{n="%d"}`, random.IntN(1000)), a.now.Load(), tsink.Int(1))})
	if errors.Is(err, tsink.ErrSeriesLimit) {
		_, err = a.Delete(ctx, query("churn"))
	} else if errors.Is(err, tsink.ErrExpired) {
		return nil
	}
	return err
}

func (a *aging) upkeep(random *rand.Rand) error {
	switch n := random.Uint64(); n % 32 {
	case 0:
		return a.Compact(ctx)
	case 1:
		return a.Snapshot(ctx, fmt.Sprint("/copy", n))
	}
	return a.Health()
}
