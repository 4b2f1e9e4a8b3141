package shard

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

type failer interface {
	Helper()
	Fatal(...any)
}

func check(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type message struct {
	at        wire.Position
	fragments []wire.Fragment
}

// history is a log under construction.
type history struct {
	messages []message
	now      time.Duration
}

func (h *history) add(t failer, producer, number uint64, op wire.Op, parts ...wire.Part) {
	for _, data := range (&wire.Entry{Op: op, Parts: parts}).Messages(producer, number) {
		f, err := wire.LogMessage.Fragments(data)
		check(t, err)
		h.messages = append(h.messages, message{wire.Position{Epoch: 1, Seq: uint64(len(h.messages) + 1), Time: 1e18 + int64(h.now)}, f})
	}
}

// share makes the last two messages one, as a relay does.
func (h *history) share() {
	last := len(h.messages) - 1
	h.messages[last-1].fragments = append(h.messages[last-1].fragments, h.messages[last].fragments...)
	h.messages = h.messages[:last]
}

func rowOf(t failer, name string, at int64, v tsink.Value) []byte {
	var rows wire.Rows
	check(t, rows.Add([]byte(name), 0, at, v))
	return rows.Data
}

func open(t failer, fs vfs.FS) *Shard { return openWith(t, fs, time.Hour) }

func openWith(t failer, fs vfs.FS, keyWindow time.Duration) *Shard {
	s, err := Open(context.Background(), "shard", keyWindow, 64<<20, []tsink.Option{tsink.WithFS(fs), tsink.WithManualMaintenance(), tsink.WithPrecision(tsink.Second)})
	check(t, err)
	return s
}

// catchUp applies the log up to a sequence, and returns the last results as text.
func catchUp(t failer, s *Shard, h *history, to int) (result string) {
	for _, m := range h.messages[s.Position().Seq:to] {
		effect, err := s.Apply(context.Background(), m.at, m.fragments)
		check(t, err)
		result = ""
		for _, producer := range slices.Sorted(maps.Keys(effect.ApplyResults)) {
			v := effect.ApplyResults[producer]
			outcomes, err := v.Unpack(1)
			check(t, err)
			result += fmt.Sprintf("%d: %d refused;", producer, len(outcomes[0].Refused))
		}
	}
	return result
}

func digest(t failer, s *Shard) Digest {
	d, err := TakeDigest(context.Background(), s.DB, Everything(tsink.Range{}), func(int) error { return nil })
	check(t, err)
	return d
}

func TestReplicasConvergeThroughPowerCutsAndCompactions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var h history
		var lastOp wire.Op
		for number := range rapid.Uint64Range(1, 25).Draw(t, "entries") {
			h.now += rapid.SampledFrom([]time.Duration{0, 0, time.Second, 50 * time.Minute}).Draw(t, "wait")
			name, at := rapid.SampledFrom([]string{"a", "b"}).Draw(t, "series"), rapid.Int64Range(0, 2).Draw(t, "time")
			op, part := wire.Write, wire.Part{Key: wire.Key{rapid.ByteRange(0, 3).Draw(t, "key")}}
			switch rapid.IntRange(0, 3).Draw(t, "kind") {
			case 0:
				op, part.Data = wire.Delete, wire.AppendQuery(nil, tsink.Query{Metric: name, Range: tsink.Since(at)})
			case 1:
				part.Data = rowOf(t, name, at, tsink.Float(float64(number)))
			case 2:
				part.Outbox, part.Hint = 9, rapid.Uint64Range(1, 5).Draw(t, "hint")
				fallthrough
			default:
				part.Data = rowOf(t, name, at, tsink.Int(int64(number)))
			}
			h.add(t, rapid.Uint64Range(1, 2).Draw(t, "producer"), number+rapid.Uint64Range(1, 3).Draw(t, "ahead"), op, part)
			if op == wire.Write && lastOp == op && rapid.Bool().Draw(t, "relayed") {
				h.share()
			}
			lastOp = op
		}
		fs := vfs.NewMem()
		steady, shaken := open(t, vfs.NewMem()), open(t, fs)
		defer func() { steady.DB.Close(); shaken.DB.Close() }()
		for to := 1; to <= len(h.messages); to++ {
			// The cut comes at any operation, also between a message's points and its position.
			var cut *vfs.Mem
			left, mode := rapid.IntRange(-3, 3).Draw(t, "cut"), rapid.SampledFrom([]vfs.CrashMode{vfs.KeepAll, vfs.LoseUnsynced, vfs.Torn}).Draw(t, "mode")
			live := fs
			live.SetHook(func(op vfs.Op) error {
				if op.Mutates() {
					if left--; left == 0 {
						cut = live.Crash(mode, uint64(to))
					}
				}
				return nil
			})
			want, got := catchUp(t, steady, &h, to), catchUp(t, shaken, &h, to)
			if live.SetHook(nil); cut != nil {
				shaken.DB.Close()
				fs, shaken = cut, open(t, cut)
				catchUp(t, shaken, &h, to)
			} else if rapid.Bool().Draw(t, "compact") {
				check(t, shaken.DB.Compact(context.Background()))
			}
			if got != want || digest(t, shaken) != digest(t, steady) {
				t.Fatalf("at %d: %s and %v, in place of %s and %v", to, got, digest(t, shaken), want, digest(t, steady))
			}
		}
	})
}

func TestRepeatsDoNotUndoADeleteWithinTheirWindows(t *testing.T) {
	var h history
	row, gone := rowOf(t, "m", 1, tsink.Int(1)), wire.Part{Data: wire.AppendQuery(nil, tsink.Query{Metric: "m"})}
	keyed, hinted := wire.Part{Key: wire.Key{1}, Data: row}, wire.Part{Outbox: 9, Hint: 1, Data: row}
	fs := vfs.NewMem()
	expect := func(what string, points int64) {
		t.Helper()
		s := open(t, fs) // so that all it knows has been through its files
		defer s.DB.Close()
		if catchUp(t, s, &h, len(h.messages)); digest(t, s).Points != points {
			t.Errorf("after %s: %+v", what, digest(t, s))
		}
	}
	h.add(t, 1, 1, wire.Write, keyed)
	h.add(t, 1, 3, wire.Write, hinted)
	expect("the writes", 1)
	h.add(t, 2, 1, wire.Delete, gone)
	h.now = 59 * time.Minute
	h.add(t, 1, 2, wire.Write, wire.Part{Data: row})
	h.add(t, 1, 3, wire.Write, wire.Part{Data: row})
	h.add(t, 3, 1, wire.Write, keyed)
	expect("a straggler, a resend and a key", 0)
	for i := range uint64(4) {
		h.now += 24 * time.Hour
		h.add(t, 4, i+1, wire.Barrier, wire.Part{})
		expect("a day", 0)
	}
	h.add(t, 5, 1, wire.Write, hinted)
	expect("an outbox that was away for days", 0)
	h.add(t, 5, 2, wire.Write, keyed)
	expect("a key that has expired", 1)
}

func TestAnEntryOfSeveralMessagesAppearsWholeAcrossARestart(t *testing.T) {
	var h history
	large := make([]byte, 2*wire.FragmentBytes)
	_, _ = rand.Read(large)
	h.add(t, 1, 1, wire.Write, wire.Part{Data: append(rowOf(t, "small", 0, tsink.Int(1)), rowOf(t, "large", 0, tsink.Bytes(large))...)})
	fs := vfs.NewMem()
	for to, want := range []int64{0, 0, 2} {
		s := open(t, fs)
		if catchUp(t, s, &h, to+1); digest(t, s).Points != want {
			t.Errorf("after %d of %d messages: %+v", to+1, len(h.messages), digest(t, s))
		}
		check(t, s.DB.Close())
	}
}

func TestTheFutureLimitFollowsTheLogsClock(t *testing.T) {
	var h history
	h.add(t, 1, 1, wire.Write, wire.Part{Data: rowOf(t, "m", 1e9+3600, tsink.Int(1))}) // long past by the wall clock
	s := open(t, vfs.NewMem())
	defer s.DB.Close()
	effect, err := s.Apply(t.Context(), h.messages[0].at, h.messages[0].fragments)
	check(t, err)
	result := effect.ApplyResults[1]
	if outcomes, _ := result.Unpack(1); len(outcomes[0].Refused) != 1 || !errors.Is(outcomes[0].Refused[0].Err, tsink.ErrFuture) {
		t.Errorf("got %+v", outcomes)
	}
}

func TestEntriesThatShareAMessageGetTheirOwnResults(t *testing.T) {
	var h history
	hinted := func(hint uint64) wire.Part {
		return wire.Part{Outbox: 9, Hint: hint, Data: rowOf(t, "m", 0, tsink.Int(int64(hint)))}
	}
	h.add(t, 1, 1, wire.Write, wire.Part{Data: rowOf(t, "m", 0, tsink.Int(0))})
	h.add(t, 1, 1, wire.Write, wire.Part{Data: rowOf(t, "repeat", 0, tsink.Int(0))})
	for producer, part := range []wire.Part{{Data: rowOf(t, "m", 1, tsink.Float(1))}, hinted(2), hinted(1)} {
		h.add(t, uint64(2+producer), 1, wire.Write, part)
		h.share()
	}
	s := open(t, vfs.NewMem())
	defer s.DB.Close()
	results := catchUp(t, s, &h, 2)
	latest, _, err := s.DB.Latest(t.Context(), "m", nil)
	if check(t, err); results != "1: 0 refused;2: 1 refused;3: 0 refused;4: 0 refused;" || latest.Value.Int() != 2 || digest(t, s).Points != 1 {
		t.Errorf("got %s, %v, %+v", results, latest, digest(t, s))
	}
}

func TestAShortKeyWindowDoesNotLetALateMessageUndoADelete(t *testing.T) {
	var h history
	row := wire.Part{Data: rowOf(t, "m", 1, tsink.Int(1))}
	h.add(t, 1, 1, wire.Write, row)
	h.now = time.Minute
	h.add(t, 2, 1, wire.Delete, wire.Part{Data: wire.AppendQuery(nil, tsink.Query{Metric: "m"})})
	h.add(t, 1, 1, wire.Write, row)
	s := openWith(t, vfs.NewMem(), time.Second)
	defer s.DB.Close()
	if catchUp(t, s, &h, 3); digest(t, s).Points != 0 {
		t.Error("the point is back")
	}
}

func TestSeriesThatHaveEndedLeaveTheCache(t *testing.T) {
	var h history
	for i := range uint64(100) {
		h.now += time.Minute
		h.add(t, 1, i+1, wire.Write, wire.Part{Data: rowOf(t, fmt.Sprint("pod", i), 0, tsink.Int(1))})
	}
	s := open(t, vfs.NewMem())
	defer s.DB.Close()
	if catchUp(t, s, &h, 100); len(s.writer.handles) > 12 || digest(t, s).Points != 100 {
		t.Errorf("%d series are cached, and there are %+v", len(s.writer.handles), digest(t, s))
	}
}

func TestALedgerOfANewerReleaseIsRefused(t *testing.T) {
	fs := vfs.NewMem()
	s := open(t, fs)
	row := tsink.Row{Metric: ledgerMetric, Labels: tsink.Labels{{Name: "kind", Value: kindHead}}, Value: tsink.Bytes([]byte{wire.Version + 1})}
	check(t, errors.Join(s.DB.Insert(t.Context(), []tsink.Row{row}), s.DB.Close()))
	if _, err := Open(t.Context(), "shard", time.Hour, 64<<20, []tsink.Option{tsink.WithFS(fs)}); !errors.Is(err, tsink.ErrVersion) || errors.Is(err, tsink.ErrCorrupt) {
		t.Errorf("got %v", err)
	}
}

func TestTheFirstRowTypesAnEmptiedSeriesWhetherOrNotTheEngineHasForgottenIt(t *testing.T) {
	var h history
	h.add(t, 1, 1, wire.Write, wire.Part{Data: rowOf(t, "m", 0, tsink.Float(1))})
	h.add(t, 1, 2, wire.Delete, wire.Part{Data: wire.AppendQuery(nil, tsink.Query{Metric: "m"})})
	h.add(t, 1, 3, wire.Write, wire.Part{Data: rowOf(t, "m", 1, tsink.Int(2))})
	h.add(t, 2, 1, wire.Write, wire.Part{Data: rowOf(t, "m", 2, tsink.Float(3))})
	h.share()
	for _, compacted := range []bool{false, true} {
		s := open(t, vfs.NewMem())
		defer s.DB.Close()
		if catchUp(t, s, &h, 2); compacted {
			check(t, s.DB.Compact(t.Context()))
		}
		if results := catchUp(t, s, &h, 3); results != "1: 0 refused;2: 1 refused;" || digest(t, s).Points != 1 {
			t.Errorf("compacted %t: got %s, %+v", compacted, results, digest(t, s))
		}
	}
}

func TestACrashInTheMiddleOfPruningLeavesNothingThatOtherReplicasForget(t *testing.T) {
	var h history
	row := wire.Part{Data: rowOf(t, "m", 1, tsink.Int(1))}
	h.add(t, 1, 1, wire.Write, row)
	h.now = 3 * time.Hour
	h.add(t, 2, 1, wire.Delete, wire.Part{Data: wire.AppendQuery(nil, tsink.Query{Metric: "m"})})
	h.add(t, 1, 1, wire.Write, row)
	fs := vfs.NewMem()
	steady := open(t, fs)
	defer steady.DB.Close()
	catchUp(t, steady, &h, 1)
	var cuts []*vfs.Mem
	fs.SetHook(func(op vfs.Op) error {
		if op.Mutates() {
			cuts = append(cuts, fs.Crash(vfs.KeepAll, 0))
		}
		return nil
	})
	catchUp(t, steady, &h, 2)
	fs.SetHook(nil)
	catchUp(t, steady, &h, 3)
	for i, cut := range cuts {
		s := open(t, cut)
		if catchUp(t, s, &h, 3); digest(t, s) != digest(t, steady) {
			t.Errorf("after cut %d of %d: %+v, in place of %+v", i, len(cuts), digest(t, s), digest(t, steady))
		}
		check(t, s.DB.Close())
	}
}

// twoDays is a log that writes two points a second apart to each of two series, and two days later
// one to a third.
func twoDays(t failer) *history {
	h := new(history)
	for i, name := range []string{"m", "m\xffa\xffb"} {
		h.add(t, 1, uint64(i+1), wire.Write, wire.Part{Data: append(rowOf(t, name, 1e9, tsink.Float(1)), rowOf(t, name, 1, tsink.Float(2))...)})
	}
	h.now = 48 * time.Hour
	h.add(t, 1, 3, wire.Write, wire.Part{Data: rowOf(t, "m\xffa\xffc", 1e9+48*3600, tsink.Float(1))})
	return h
}

func openWithOptions(t *testing.T, fs vfs.FS, opts ...tsink.Option) *Shard {
	s, err := Open(t.Context(), "shard", time.Hour, 64<<20, append(opts, tsink.WithFS(fs), tsink.WithManualMaintenance(), tsink.WithPrecision(tsink.Second)))
	check(t, err)
	t.Cleanup(func() { s.DB.Close() })
	return s
}

var hourly = tsink.Rollup{Name: "hourly", Selector: "m", Resolution: time.Hour}

func TestADeleteThatSplitsABucketIsApplied(t *testing.T) {
	h := twoDays(t)
	h.add(t, 1, 4, wire.Delete, wire.Part{Data: wire.AppendQuery(nil, tsink.Query{Metric: "m", Range: tsink.Since(1e9 + 1)})})
	s := openWithOptions(t, vfs.NewMem(), tsink.WithRetention(time.Hour))
	check(t, s.DB.AddRollup(t.Context(), hourly))
	catchUp(t, s, h, 3)
	check(t, s.DB.Compact(t.Context()))
	if results := catchUp(t, s, h, 4); results != "1: 0 refused;" || digest(t, s).Points != 0 {
		t.Errorf("got %s, %+v", results, digest(t, s))
	}
}

func TestAnExpiredSeriesTakesANewTypeUnlessItHasBuckets(t *testing.T) {
	h := twoDays(t)
	h.add(t, 1, 4, wire.Write, wire.Part{Data: rowOf(t, "m", 1e9+48*3600, tsink.Int(1))})
	for _, c := range []struct {
		rollup, compacted bool
		results           string
		points            int64
	}{
		{results: "1: 0 refused;", points: 2},
		{compacted: true, results: "1: 0 refused;", points: 2},
		{rollup: true, results: "1: 1 refused;", points: 1},
		{rollup: true, compacted: true, results: "1: 1 refused;", points: 1},
	} {
		s := openWithOptions(t, vfs.NewMem(), tsink.WithRetention(time.Hour))
		if c.rollup {
			check(t, s.DB.AddRollup(t.Context(), hourly))
		}
		if catchUp(t, s, h, 3); c.compacted {
			check(t, s.DB.Compact(t.Context()))
		}
		if results := catchUp(t, s, h, 4); results != c.results || digest(t, s).Points != c.points {
			t.Errorf("%+v: got %s, %+v", c, results, digest(t, s))
		}
	}
}

func TestARowOfAnotherTypeDoesNotEndTheGraceOfOtherSeries(t *testing.T) {
	h := new(history)
	h.add(t, 1, 1, wire.Write, wire.Part{Data: rowOf(t, "m", 1e9, tsink.Float(1))})
	var many wire.Rows
	for i := range int64(100) {
		check(t, many.Add([]byte("other"), 0, 1e9+i, tsink.Float(1)))
	}
	h.add(t, 1, 2, wire.Write, wire.Part{Data: many.Data})
	h.now = 48 * time.Hour
	h.add(t, 1, 3, wire.Write, wire.Part{Data: rowOf(t, "m", 1e9+48*3600, tsink.Int(1))})
	fs := vfs.NewMem()
	s := openWithOptions(t, fs, tsink.WithRetention(time.Hour))
	if results := catchUp(t, s, h, 3); results != "1: 0 refused;" {
		t.Errorf("got %s", results)
	}
	check(t, s.DB.Close())
	if d := digest(t, openWithOptions(t, fs)); d.Points != 101 {
		t.Errorf("without the retention there are %d points", d.Points)
	}
}

func TestLimitsOfOneEngineRefuseNoLoggedRow(t *testing.T) {
	s := openWithOptions(t, vfs.NewMem(), tsink.WithSeriesLimit(1), tsink.WithActiveSeriesLimit(1), tsink.WithDiskLimit(1))
	catchUp(t, s, twoDays(t), 3)
	if check(t, s.DB.Compact(t.Context())); digest(t, s).Points != 5 {
		t.Errorf("got %+v", digest(t, s))
	}
}

func TestAMessageThatMeetsAFullDiskIsAppliedLater(t *testing.T) {
	h, fs := twoDays(t), vfs.NewMem()
	s := openWithOptions(t, fs)
	catchUp(t, s, h, 2)
	fs.SetHook(func(op vfs.Op) error {
		if op.Mutates() {
			return syscall.ENOSPC
		}
		return nil
	})
	if _, err := s.Apply(t.Context(), h.messages[2].at, h.messages[2].fragments); !errors.Is(err, tsink.ErrDiskFull) || s.Position().Seq != 2 {
		t.Fatalf("got %v at %+v", err, s.Position())
	}
	fs.SetHook(nil)
	if results := catchUp(t, s, h, 3); results != "1: 0 refused;" || digest(t, s).Points != 5 {
		t.Errorf("got %s, %+v", results, digest(t, s))
	}
}

func TestARowOfAnotherTypeWaitsForAReaderOfTheDeletedSeries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := twoDays(t)
		h.add(t, 1, 4, wire.Delete, wire.Part{Data: wire.AppendQuery(nil, tsink.Query{Metric: "m"})})
		h.add(t, 1, 5, wire.Write, wire.Part{Data: rowOf(t, "m", 1e9, tsink.Int(1))})
		s := openWithOptions(t, vfs.NewMem())
		catchUp(t, s, h, 3)
		check(t, s.DB.Flush(t.Context()))
		go func() {
			for _, err := range s.DB.Select(t.Context(), tsink.Query{Metric: "m"}) {
				if err != nil {
					t.Error(err)
				}
				time.Sleep(time.Second)
				break
			}
		}()
		synctest.Wait()
		if results := catchUp(t, s, h, 5); results != "1: 0 refused;" || digest(t, s).Points != 1 {
			t.Errorf("got %s, %+v", results, digest(t, s))
		}
		time.Sleep(time.Second)
	})
}
