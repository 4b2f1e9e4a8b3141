package events

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/events"
)

const goldenDir = "testdata/store-v1"

// goldenEvents are in the golden store: the first 500 in segments, the rest in the logs.
func goldenEvents() []events.Event {
	d := newDrawer(77)
	first := d.events(200)
	d.schema = wide
	return append(first, d.events(320)...)
}

func filesBelow(t *testing.T, fs vfs.FS, dir string) (files []string) {
	names, err := fs.List(dir)
	check(t, err)
	for _, name := range names {
		info, err := fs.Stat(filepath.Join(dir, name))
		if check(t, err); info.Dir {
			files = append(files, filesBelow(t, fs, filepath.Join(dir, name))...)
		} else if name != "events.lock" && name != "events.reserve" {
			files = append(files, filepath.Join(dir, name))
		}
	}
	return files
}

func copyGolden(t *testing.T, from, to vfs.FS) {
	for _, name := range filesBelow(t, from, goldenDir) {
		data, err := vfs.ReadFile(from, name)
		check(t, errors.Join(err, vfs.MkdirAll(to, filepath.Dir(name)), vfs.WriteFile(to, name, data)))
	}
}

func loadGolden(t *testing.T) *vfs.Mem {
	fs := vfs.NewMem()
	copyGolden(t, vfs.OS(), fs)
	return fs
}

func writeGolden(t *testing.T) {
	fs, all := vfs.NewMem(), goldenEvents()
	s, err := events.Open(goldenDir, events.WithFS(fs), events.WithManualMaintenance(), events.WithShards(2), events.WithZoneEvents(16))
	check(t, err)
	check(t, errors.Join(s.Define(ctx, narrow), s.Define(ctx, alarm), s.Append(ctx, all[:200]...), s.Flush(ctx)))
	check(t, errors.Join(s.Define(ctx, wide), s.Append(ctx, all[200:500]...), s.Flush(ctx)))
	for _, name := range []string{"rows", "groups"} {
		_, err := s.Exec(ctx, "REMEMBER "+remembered[name]+" AS "+name)
		check(t, err)
	}
	check(t, s.Append(ctx, all[500:]...))
	// A close that cannot flush leaves the logs, cut to their length.
	fs.SetHook(func(op vfs.Op) error {
		if op.Kind == vfs.OpCreate && strings.HasSuffix(op.Path, ".seg") {
			return errors.ErrUnsupported
		}
		return nil
	})
	if err := s.Close(); !errors.Is(err, errors.ErrUnsupported) {
		t.Fatal(err)
	}
	check(t, os.RemoveAll(goldenDir))
	copyGolden(t, fs, vfs.OS())
}

func TestAStoreOfTheFirstFormatIsStillRead(t *testing.T) {
	if *update {
		writeGolden(t)
	}
	s, err := events.Open(goldenDir, events.WithFS(loadGolden(t)), events.WithManualMaintenance())
	check(t, err)
	all, d := goldenEvents(), newDrawer(1)
	d.schema = wide
	if stats := s.Stats(); stats.Events != 520 || stats.MemoryEvents != 20 || s.Remembered()[0].Rows == 0 {
		t.Errorf("found %+v and %+v", stats, s.Remembered())
	}
	for range 60 {
		q := d.question(all)
		expect(t, q, answer(all, wide, q))(s.Query(ctx, q.Query))
	}
	for name, query := range remembered {
		fresh, err := rowsOf(s.Exec(ctx, query))
		check(t, err)
		expect(t, name, fresh)(s.Show(ctx, name))
	}
	check(t, errors.Join(verify(s), s.Compact(ctx), verify(s), s.Close()))
}

func TestDamageIsFoundAndRepairKeepsTheRest(t *testing.T) {
	t.Parallel()
	golden, all := loadGolden(t), goldenEvents()
	n := 0
	for _, name := range filesBelow(t, golden, goldenDir) {
		data, err := vfs.ReadFile(golden, name)
		check(t, err)
		for _, at := range []int{0, len(data) / 3, len(data) * 3 / 4} {
			if n++; n%stride != 0 || filepath.Base(name) == "wal.published" { // the log does without that
				continue
			}
			fs, what := golden.Crash(vfs.KeepAll, 0), fmt.Sprintf("byte %d of %s", at, name)
			damaged := slices.Clone(data)
			damaged[at] ^= 0x10
			check(t, vfs.WriteFile(fs, name, damaged))
			s, err := events.Open(goldenDir, events.WithFS(fs), events.ReadOnly())
			if err == nil {
				err = errors.Join(verify(s), s.Close())
			}
			if !errors.Is(err, events.ErrCorrupt) {
				t.Fatalf("%s: got %v, want damage", what, err)
			}
			report, err := events.Repair(ctx, goldenDir, events.WithFS(fs))
			check(t, err)
			checkRepaired(t, what, fs, all, report)
		}
	}
}

func checkRepaired(t *testing.T, what string, fs vfs.FS, all []events.Event, report events.RepairReport) {
	s, err := events.Open(goldenDir, events.WithFS(fs), events.WithManualMaintenance())
	check(t, err)
	left := replayed(t, s, events.Selection{})
	for _, e := range left {
		if !reflect.DeepEqual(e, all[e.Payload["serial"].(int64)-1]) {
			t.Fatalf("%s: %v was never stored", what, e)
		}
	}
	if lost := len(all) - len(left); lost > 0 && len(report.Lost) == 0 || lost > len(all)/2 {
		t.Errorf("%s: %d events are lost, and the report is %+v", what, lost, report)
	}
	for name, query := range remembered {
		fresh, err := rowsOf(s.Exec(ctx, query))
		check(t, err)
		expect(t, what, fresh)(s.Show(ctx, name))
	}
	check(t, errors.Join(verify(s), s.Close()))
}

func TestAFullDiskExpiresAndThenTakesWrites(t *testing.T) {
	t.Parallel()
	fs, now := loadGolden(t), time.Date(1990, 1, 1, 0, 0, 0, 0, time.UTC)
	s, err := events.Open(goldenDir, events.WithFS(fs), events.WithManualMaintenance())
	check(t, err)
	check(t, s.Close())
	used, err := vfs.DiskUsage(fs, goldenDir)
	check(t, err)
	fs.SetCapacity(used)
	s, err = events.Open(goldenDir, events.WithFS(fs), events.WithManualMaintenance(), events.WithRetention(time.Hour), events.WithClock(func() time.Time { return now }))
	check(t, err)
	check(t, s.Maintain(ctx))
	if stats := s.Stats(); stats.Events != 0 || stats.DiskBytes != 0 {
		t.Errorf("left %+v", stats)
	}
	_, err = s.Exec(ctx, `STORE alarm FOR a PAYLOAD {"serial": 1, "plan": "pro"}`)
	check(t, errors.Join(err, s.Close()))
}
