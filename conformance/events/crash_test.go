package events

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/events"
)

// promise is what a store has been told, and what it has confirmed.
type promise struct {
	sent       []events.Event // a serial number is a place in it, plus one
	must, not  []int          // places that are durable, and that were refused
	remembered []string
	snapshot   []int // what a finished snapshot has
}

var remembered = map[string]string{
	"rows":   `QUERY sale WHERE paid = true`,
	"groups": `QUERY sale COUNT, SUM(price) BY plan`,
}

func small(fs vfs.FS, mode events.SyncMode) []events.Option {
	return []events.Option{events.WithFS(fs), events.WithSync(mode), events.WithManualMaintenance(), events.WithShards(2), events.WithZoneEvents(4), events.WithFlushEvents(6)}
}

// script goes through everything that writes, and on past failures. It keeps p up to date.
func script(fs vfs.FS, mode events.SyncMode, p *promise) (errs error) {
	d := newDrawer(1)
	var s *events.Store
	var visible []int
	settle := func(err error) error {
		if err == nil {
			p.must = slices.Clip(visible)
		}
		return err
	}
	open := func() (err error) {
		for range 2 {
			if s, err = events.Open("store", small(fs, mode)...); err == nil {
				break
			}
		}
		return err
	}
	write := func() error {
		batch, first := d.events(5), len(p.sent)
		p.sent = append(p.sent, batch...)
		err := s.Append(ctx, batch...)
		refused, partly := errors.AsType[*events.RefusedError](err)
		undurable := errors.Is(err, events.ErrNotDurable)
		for i := range batch {
			if err == nil || undurable && !partly || partly && !slices.ContainsFunc(refused.Refused, func(r events.Refusal) bool { return r.Index == i }) {
				visible = append(visible, first+i)
			} else {
				p.not = append(p.not, first+i)
			}
		}
		if mode == events.SyncAlways && !undurable {
			p.must = slices.Clip(visible)
		}
		return err
	}
	remember := func(name string) func() error {
		return func() error {
			_, err := s.Exec(ctx, "REMEMBER "+remembered[name]+" AS "+name)
			if err == nil {
				p.remembered = append(p.remembered, name)
			}
			return err
		}
	}
	show := func() (errs error) {
		for _, name := range p.remembered {
			_, err := rowsOf(s.Show(ctx, name))
			errs = errors.Join(errs, err)
		}
		return errs
	}
	for _, step := range []func() error{
		open, func() error { return errors.Join(s.Define(ctx, narrow), s.Define(ctx, alarm)) },
		write, remember("rows"), write, remember("groups"), write, show,
		func() error { return s.Maintain(ctx) },
		func() error { d.schema = wide; return s.Define(ctx, wide) },
		write, write, show,
		func() error { return settle(s.Sync(ctx)) },
		func() error {
			err := s.Snapshot(ctx, "snapshot")
			if err == nil {
				p.snapshot = slices.Clip(visible)
			}
			return err
		},
		func() error { return settle(s.Compact(ctx)) },
		write, show,
		func() error { err := settle(s.Close()); visible = p.must; return err },
		open, write,
	} {
		if errs = errors.Join(errs, step()); s == nil {
			break
		}
	}
	return errs
}

// holds opens a folder and checks it against a promise.
func holds(t *testing.T, what string, fs vfs.FS, dir string, p promise) {
	t.Helper()
	s, err := events.Open(dir, small(fs, events.SyncAlways)...)
	if err != nil {
		t.Fatalf("%s: %v", what, err)
	}
	var places []int
	for _, e := range replayed(t, s, events.Selection{}) {
		place := int(e.Payload["serial"].(int64) - 1)
		if slices.Contains(places, place) || slices.Contains(p.not, place) || !reflect.DeepEqual(e, p.sent[place]) {
			t.Fatalf("%s: event %d is repeated, was refused or has changed: %v", what, place, e)
		}
		places = append(places, place)
	}
	for _, place := range p.must {
		if !slices.Contains(places, place) {
			t.Fatalf("%s: event %d is lost", what, place)
		}
	}
	// A new event must not be mistaken for one that a remembered result has seen.
	check(t, s.Define(ctx, narrow))
	check(t, s.Append(ctx, events.Event{Type: "sale", Context: "after", Payload: map[string]any{"serial": 0, "plan": "pro", "paid": true}}))
	for _, r := range s.Remembered() {
		fresh, err := rowsOf(s.Exec(ctx, r.Query))
		check(t, err)
		expect(t, what+": SHOW "+r.Name, fresh)(s.Show(ctx, r.Name))
	}
	if len(s.Remembered()) < len(p.remembered) {
		t.Fatalf("%s: a remembered query is lost", what)
	}
}

func holdsWithSnapshot(t *testing.T, what string, fs vfs.FS, p promise) {
	t.Helper()
	holds(t, what, fs, "store", p)
	if p.snapshot != nil {
		holds(t, what+", in the snapshot", fs, "snapshot", promise{sent: p.sent, must: p.snapshot})
	}
}

func TestAPowerCutAtEveryOperationLosesAndRepeatsNothing(t *testing.T) {
	t.Parallel()
	for _, mode := range []events.SyncMode{events.SyncAlways, events.SyncOS} {
		type cut struct {
			what string
			fs   *vfs.Mem
			promise
		}
		var mu sync.Mutex
		var cuts []cut
		var p promise
		fs, seen := vfs.NewMem(), map[string]bool{}
		fs.SetHook(func(op vfs.Op) error {
			mu.Lock()
			defer mu.Unlock()
			for _, crash := range []vfs.CrashMode{vfs.KeepAll, vfs.LoseUnsynced, vfs.Torn} {
				if !op.Mutates() {
					break
				}
				left := fs.Crash(crash, *firstSeed+uint64(len(seen)))
				if key := fmt.Sprint(left.Fingerprint(), len(p.must), len(p.remembered), len(p.snapshot)); !seen[key] {
					seen[key], cuts = true, append(cuts, cut{fmt.Sprintf("sync mode %d, %v before %v", mode, crash, op), left, p})
				}
			}
			return nil
		})
		check(t, script(fs, mode, &p))
		t.Logf("sync mode %d: %d distinct states", mode, len(cuts))
		for i, c := range cuts {
			if i%stride == 0 {
				holdsWithSnapshot(t, c.what, c.fs, c.promise)
			}
		}
	}
}

func TestAFailureOfEveryOperationLosesAndRepeatsNothing(t *testing.T) {
	t.Parallel()
	for failing := int64(1); ; failing += stride {
		var p promise
		var count atomic.Int64
		var failed vfs.Op
		fs := vfs.NewMem()
		fs.SetHook(func(op vfs.Op) error {
			if op.Mutates() && count.Add(1) == failing {
				failed = op
				return syscall.EIO
			}
			return nil
		})
		_ = script(fs, events.SyncMode(failing%2)*events.SyncOS, &p) // the promise says what failed
		if count.Load() < failing && failing%2 == 0 {
			return
		}
		holdsWithSnapshot(t, fmt.Sprintf("operation %d, %v, fails", failing, failed), fs.Crash(vfs.LoseUnsynced, 0), p)
	}
}
