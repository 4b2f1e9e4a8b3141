package tsink_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
)

func TestEveryValueAndTimestampComesBackBitForBit(t *testing.T) {
	s := newStore(t, tsink.WithFutureLimit(0))
	values := map[string][]tsink.Value{
		"float":  {tsink.Float(math.Float64frombits(0x7ff0000000000002)), tsink.Float(math.Copysign(0, -1)), tsink.Float(math.Inf(-1)), tsink.Float(0.1)},
		"int":    {tsink.Int(math.MinInt64), tsink.Int(math.MaxInt64), tsink.Int(0), tsink.Int(-1)},
		"uint":   {tsink.Uint(math.MaxUint64), tsink.Uint(0), tsink.Uint(1 << 63), tsink.Uint(7)},
		"bool":   {tsink.Bool(true), tsink.Bool(false), tsink.Bool(false), tsink.Bool(true)},
		"string": {tsink.String(""), tsink.String("\xff\x00"), tsink.String("é"), tsink.String(strings.Repeat("x", 3<<20))},
		"bytes":  {tsink.Bytes(nil), tsink.Bytes([]byte{0}), tsink.Bytes([]byte{0}), tsink.Bytes([]byte("b"))},
		"mixed":  {tsink.Hist(&tsink.Histogram{Sum: math.NaN(), Schema: 3}), tsink.Float(1), tsink.Hist(&tsink.Histogram{Sum: 2}), tsink.Float(2)},
	}
	times := []int64{math.MinInt64, -1, 0, math.MaxInt64}
	var rows []tsink.Row
	for name, vs := range values {
		for i, v := range vs {
			rows = append(rows, tsink.Row{Metric: name, Timestamp: times[i], Value: v})
		}
	}
	s.must(s.Insert(ctx, rows))
	s.inEveryState(func() {
		for name, vs := range values {
			got, err := s.Get(ctx, name, nil, tsink.Range{})
			if err != nil || len(got) != len(vs) {
				t.Fatalf("%s: %d points, %v", name, len(got), err)
			}
			for i, p := range got {
				if p != (tsink.Point{Timestamp: times[i], Value: vs[i]}) {
					t.Fatalf("%s: point %d differs", name, i)
				}
			}
		}
	})
}

func TestGoodRowsAreStoredAndEachBadOneIsNamed(t *testing.T) {
	s := newStore(t, tsink.WithRetention(24*time.Hour), tsink.WithSeriesLimit(2))
	one := tsink.Int(1)
	cases := []struct {
		row  tsink.Row
		want error
	}{
		{row("a", epoch, one), nil},
		{row("a", epoch+1, tsink.Float(1)), tsink.ErrType},
		{row("ahead", epoch+901, one), tsink.ErrFuture},
		{row("old", epoch-day-1, one), tsink.ErrExpired},
		{tsink.Row{Timestamp: epoch, Value: one}, tsink.ErrInvalid},
		{row("empty", epoch, tsink.Value{}), tsink.ErrInvalid},
		{row("nil", epoch, tsink.Hist(nil)), tsink.ErrInvalid},
		{row(`twice{a="1",a="2"}`, epoch, one), tsink.ErrInvalid},
		{row("large", epoch, tsink.String(strings.Repeat("x", 16<<20+1))), tsink.ErrInvalid},
		{row(`b{none=""}`, epoch+900, one), nil},
		{row("c", epoch, one), tsink.ErrSeriesLimit},
	}
	var rows []tsink.Row
	for _, c := range cases {
		rows = append(rows, c.row)
	}
	result, err := s.InsertWithResult(ctx, rows)
	if refused, ok := errors.AsType[*tsink.RefusedError](err); !ok || refused.Stored != 2 || !result.Durable || len(result.Refused) != 9 {
		t.Fatalf("%+v, %v", result, err)
	}
	for _, r := range result.Refused {
		if want := cases[r.Index].want; !errors.Is(r.Err, want) || !errors.Is(err, want) {
			t.Errorf("row %d: %v, want %v", r.Index, r.Err, want)
		}
	}
	if !strings.Contains(err.Error(), "WithFutureLimit") {
		t.Errorf("the option is not named: %v", err)
	}
	s.inEveryState(func() { s.expect(all, "a 1700006400=1", "b 1700007300=1") })
}

func TestTheLastWriteWinsBetweenFloatsAndHistograms(t *testing.T) {
	s := newStore(t)
	for i, v := range []tsink.Value{tsink.Float(1), tsink.Hist(&tsink.Histogram{Sum: 2}), tsink.Float(3), tsink.Hist(&tsink.Histogram{Sum: 4}), tsink.Float(5)} {
		s.must(s.Insert(ctx, []tsink.Row{row("m", 10, v), row("m", int64(20+i), tsink.Float(0))}))
		for _, step := range []func(){func() {}, s.flush, func() { s.must(s.Maintain(ctx)) }} {
			step()
			if got, err := s.Get(ctx, "m", nil, tsink.Before(11)); err != nil || len(got) != 1 || got[0].Value != v {
				t.Fatalf("after write %d: %v, %v", i, got, err)
			}
		}
	}
}

func TestAHandleOutlivesTheEvictionOfItsSeries(t *testing.T) {
	s := newStore(t)
	h, err := s.Handle("m", tsink.Labels{{Name: "b", Value: "2"}, {Name: "a", Value: "1"}})
	s.must(err)
	s.must(h.Append(ctx, 1, tsink.Int(1)))
	s.flush()
	s.now.Add(hour)
	s.must(s.Maintain(ctx))
	if n := s.Stats().ActiveSeries; n != 0 {
		t.Fatalf("%d series are still in memory", n)
	}
	s.must(h.Append(ctx, 2, tsink.Int(2)))
	if err := h.Append(ctx, 3, tsink.Float(3)); !errors.Is(err, tsink.ErrType) {
		t.Errorf("a float in a series of integers: %v", err)
	}
	if _, err := newStore(t).Append(ctx, []tsink.Sample{{Series: h, Value: tsink.Int(1)}, {}}); !errors.Is(err, tsink.ErrInvalid) {
		t.Errorf("a handle of another store: %v", err)
	}
	if _, err := h.AppendColumn(ctx, tsink.Column{Timestamps: []int64{1, 2}, Ints: []int64{1}}); !errors.Is(err, tsink.ErrInvalid) {
		t.Errorf("a ragged column: %v", err)
	}
	s.inEveryState(func() { s.expect(all, `m{a="1",b="2"} 1=1 2=2`) })
}

func TestOnlySyncedWritesAreCalledDurable(t *testing.T) {
	for mode, durable := range map[tsink.SyncMode]bool{tsink.SyncAlways: true, tsink.SyncPeriodic: false, tsink.SyncOS: false, tsink.NoLog: false} {
		s := newStore(t, tsink.WithSync(mode), tsink.WithSyncInterval(time.Hour))
		result, err := s.InsertWithResult(ctx, []tsink.Row{row("m", 1, tsink.Int(1))})
		if err != nil || result.Durable != durable || result.Sequence != 1 {
			t.Errorf("mode %d: %+v, %v", mode, result, err)
		}
		s.must(s.Sync(ctx))
		s.crash()
		s.expect(all, "m 1=1")
	}
}

func TestReadersSeeWholeBatchesWhileAllElseGoesOn(t *testing.T) {
	const writers, series, rounds = 4, 40, 150
	s := newLiveStore(t, tsink.WithFlushPoints(1500), tsink.WithChunkPoints(32))
	var acked [writers]atomic.Int64
	var wg sync.WaitGroup
	for w := range writers {
		wg.Go(func() {
			rows := make([]tsink.Row, series)
			for round := int64(1); round <= rounds; round++ {
				for i := range rows {
					rows[i] = tsink.Row{Metric: fmt.Sprint("w", w), Labels: tsink.Labels{{Name: "i", Value: fmt.Sprint(i)}}, Timestamp: round, Value: tsink.Int(round)}
				}
				if err := s.Insert(ctx, rows); err != nil {
					t.Error(err)
				}
				for start := time.Now(); round == rounds/2 && s.Stats().Flush.Runs == 0; time.Sleep(time.Millisecond) {
					if time.Since(start) > time.Minute {
						t.Error("no flush ran beside the readers")
						break
					}
				}
				acked[w].Store(round)
			}
		})
		wg.Go(func() {
			for least := int64(0); least < rounds; {
				least = acked[w].Load()
				var lengths []int64
				for got, err := range s.Select(ctx, tsink.Query{Metric: fmt.Sprint("w", w)}) {
					if err != nil || !slices.Equal(got.Timestamps, got.Ints) {
						t.Errorf("%v, %v", got, err)
						return
					}
					lengths = append(lengths, int64(got.Len()))
				}
				if (least > 0 || len(lengths) > 0) && (len(lengths) != series || slices.Min(lengths) != slices.Max(lengths) || lengths[0] < least) {
					t.Errorf("after round %d: lengths %v", least, lengths)
					return
				}
			}
		})
	}
	wg.Wait()
}

func TestAWriteWaitsForTheBudgetAndThenGivesUp(t *testing.T) {
	s := newLiveStore(t, tsink.WithMemoryBudget(20_000), tsink.WithWriteTimeout(20*time.Millisecond))
	resume := make(chan struct{})
	s.fs.SetHook(func(op vfs.Op) error {
		if strings.Contains(op.Path, "lane_") {
			<-resume
		}
		return nil
	})
	s.fill("m", 0, 1, 20_000)
	if err := s.Insert(ctx, []tsink.Row{row("n", 1, tsink.Int(1))}); !errors.Is(err, tsink.ErrOverloaded) {
		t.Errorf("over the budget: %v", err)
	}
	close(resume)
	s.flush()
	s.put("n", 1, 1)
	if w := s.Stats().Write; w.Timeouts != 1 || w.Stalls == 0 || s.count(all) != 20_001 {
		t.Errorf("%+v", w)
	}
}

func TestTheLogStaysWithinItsLimit(t *testing.T) {
	s := newLiveStore(t, tsink.WithLogLimit(4000), tsink.WithLogRetention(time.Hour))
	for i := range int64(200) {
		s.fill("m", 50*i, 1, 50)
		if size := s.Stats().Log.Size; size > 4000 {
			t.Fatalf("the log has %d bytes", size)
		}
	}
	if n := s.count(all); n != 10000 {
		t.Errorf("%d points", n)
	}
}

func TestAFailingFlushSaysWhyAndRecovers(t *testing.T) {
	s := newStore(t)
	s.put("m", 1, 1)
	s.fs.SetHook(func(op vfs.Op) error {
		if op.Mutates() && strings.Contains(op.Path, "lane_") {
			return errors.New("the cable is loose")
		}
		return nil
	})
	for range 3 {
		if s.Flush(ctx) == nil {
			t.Fatal("the flush succeeded")
		}
	}
	for _, err := range []error{s.Health(), s.Insert(ctx, []tsink.Row{row("m", 2, tsink.Int(2))})} {
		if !errors.Is(err, tsink.ErrUnhealthy) || !strings.Contains(err.Error(), "cable") {
			t.Errorf("got %v", err)
		}
	}
	s.expect(all, "m 1=1")
	s.fs.SetHook(nil)
	s.must(s.Maintain(ctx))
	s.must(s.Health())
	s.put("m", 2, 2)
	s.inEveryState(func() { s.expect(all, "m 1=1 2=2") })
}

func TestSlowSeriesAreFlushedByAgeAndNotOnEveryTick(t *testing.T) {
	s := newStore(t)
	for range 2 * hour / 15 {
		s.put("m", s.now.Load(), 1)
		s.must(s.Maintain(ctx))
		s.now.Add(15)
	}
	if n := s.Stats().Flush.Runs; n != 0 {
		t.Fatalf("%d flushes", n)
	}
	s.must(s.Maintain(ctx))
	if f := s.Stats().Flush; f.Chunks != 1 || f.Points != 480 {
		t.Errorf("%+v", f)
	}
}

func TestALargeGenerationIsReplayedAndFlushedOnTwoCores(t *testing.T) {
	t.Setenv("TSINK_MAX_CPUS", "2")
	s := newStore(t)
	const series = 17_000
	for round := range int64(2) {
		for from := 0; from < series; from += 1000 {
			var rows []tsink.Row
			for i := from; i < from+1000; i++ {
				rows = append(rows, tsink.Row{Metric: fmt.Sprint("m", i), Timestamp: 1, Value: tsink.Int(round)})
			}
			s.must(s.Insert(ctx, rows))
		}
	}
	s.crash()
	var syncs atomic.Int64
	s.fs.SetHook(func(op vfs.Op) error {
		if op.Kind == vfs.OpSync && strings.HasSuffix(op.Path, "manifest") && syncs.Add(1) == 1 {
			return errors.New("one half fails")
		}
		return nil
	})
	if err := s.Flush(ctx); err == nil || len(s.files(dir+"/lane_numeric")) > 0 {
		t.Fatalf("%v, leaving %v", err, s.files(dir+"/lane_numeric"))
	}
	s.flush()
	s.crash()
	s.expectAggregate(all, tsink.Aggregation{Func: tsink.Sum, Across: true}, fmt.Sprint("{} 1=", series))
	if n := s.Stats().Segments; n != 2 {
		t.Errorf("%d segments", n)
	}
}
