package events

import (
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/events"
)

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
