package events

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/events"
)

// These samples are frozen: every later release must read them as they are.
const (
	goldenDir     = "testdata/store-v1"
	goldenTenants = "testdata/tenants-v1"
	goldenExport  = "testdata/export-v1.jsonl"
)

// limited has every aggregate and kind of group, and both limits.
const limited = `QUERY sale COUNT, COUNT(seats), SUM(seats), AVG(price), MIN("a note"), MAX(due) BY paid, plan, seats PER week`

var limits = events.Keep{Rows: 30, Age: 200 * 365 * 24 * time.Hour}

// goldenClock keeps the limit on age from ever taking a row.
var goldenClock = events.WithClock(func() time.Time { return time.Unix(0, 0) })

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

func copyFolder(t *testing.T, dir string, from, to vfs.FS) {
	for _, name := range filesBelow(t, from, dir) {
		data, err := vfs.ReadFile(from, name)
		check(t, errors.Join(err, vfs.MkdirAll(to, filepath.Dir(name)), vfs.WriteFile(to, name, data)))
	}
}

func loadGolden(t *testing.T) *vfs.Mem {
	fs := vfs.NewMem()
	copyFolder(t, goldenDir, vfs.OS(), fs)
	return fs
}

func writeGolden(t *testing.T) {
	fs, all := vfs.NewMem(), goldenEvents()
	s, err := events.Open(goldenDir, events.WithFS(fs), events.WithManualMaintenance(), events.WithShards(2), events.WithZoneEvents(16), goldenClock)
	check(t, err)
	check(t, errors.Join(s.Define(ctx, narrow), s.Define(ctx, alarm), s.Append(ctx, all[:200]...), s.Flush(ctx)))
	check(t, errors.Join(s.Define(ctx, wide), s.Append(ctx, all[200:500]...), s.Flush(ctx)))
	for _, name := range []string{"rows", "groups"} {
		_, err := s.Exec(ctx, "REMEMBER "+remembered[name]+" AS "+name)
		check(t, err)
	}
	statement, err := events.Parse(limited)
	check(t, err)
	check(t, errors.Join(s.Remember(ctx, "limited", statement.Query(), limits), s.Append(ctx, all[500:]...)))
	var export bytes.Buffer
	check(t, errors.Join(s.Export(ctx, &export, events.Selection{}), os.WriteFile(goldenExport, export.Bytes(), 0o600)))

	tenants := events.NewTenants(goldenTenants, events.WithFS(fs), events.WithShards(1), events.WithRetention(time.Hour), goldenClock)
	other, err := tenants.Create("Größe/1")
	check(t, err)
	_, err = other.Exec(ctx, "DEFINE empty ()")
	check(t, errors.Join(err, other.Append(ctx, events.Event{Type: "empty", Context: "a"}), tenants.Close(), os.RemoveAll(goldenTenants)))
	copyFolder(t, goldenTenants, fs, vfs.OS())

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
	copyFolder(t, goldenDir, fs, vfs.OS())
}

func TestAStoreOfTheFirstFormatIsStillRead(t *testing.T) {
	if *update {
		writeGolden(t)
	}
	s, err := events.Open(goldenDir, events.WithFS(loadGolden(t)), events.WithManualMaintenance(), goldenClock)
	check(t, err)
	all, d := goldenEvents(), newDrawer(1)
	d.schema = wide
	if stats := s.Stats(); stats.Events != 520 || stats.MemoryEvents != 20 || s.Remembered()[0].Rows == 0 {
		t.Errorf("found %+v and %+v", stats, s.Remembered())
	}
	if !reflect.DeepEqual(replayed(t, s, events.Selection{}), byTime(all)) {
		t.Error("the events are not those that were stored")
	}
	usesEveryIndex(t, s)
	for range 60 {
		q := d.question(all)
		expect(t, q, answer(all, wide, q))(s.Query(ctx, q.Query))
	}
	for name, query := range remembered {
		fresh, err := rowsOf(s.Exec(ctx, query))
		check(t, err)
		expect(t, name, fresh)(s.Show(ctx, name))
	}
	fresh, err := rowsOf(s.Exec(ctx, limited))
	if check(t, err); s.Remembered()[2].Keep != limits {
		t.Errorf("the limits are %v", s.Remembered()[2].Keep)
	}
	expect(t, "limited", fresh[len(fresh)-limits.Rows:])(s.Show(ctx, "limited"))
	check(t, errors.Join(verify(s), s.Compact(ctx), verify(s), s.Close()))
}

func usesEveryIndex(t *testing.T, s *events.Store) {
	rows, err := rowsOf(s.Exec(ctx, `EXPLAIN QUERY sale WHERE plan = "pro" OR context = "user-1" OR seats = 2 OR due > 1970-01-01`))
	check(t, err)
	for kind := events.EnumBitmap; kind <= events.ZoneTime; kind <<= 1 {
		if !slices.ContainsFunc(rows, func(step []any) bool { return step[1] == kind.String() }) {
			t.Errorf("the sample has no %v index", kind)
		}
	}
}

func TestAnExportOfTheFirstFormatIsStillReadAndWritten(t *testing.T) {
	frozen, err := os.ReadFile(goldenExport)
	check(t, err)
	s, err := events.Open("store", events.InMemory())
	check(t, err)
	_, err = s.Import(ctx, bytes.NewReader(frozen))
	if check(t, err); !reflect.DeepEqual(replayed(t, s, events.Selection{}), byTime(goldenEvents())) {
		t.Error("the events are not those that were exported")
	}
	var again bytes.Buffer
	check(t, s.Export(ctx, &again, events.Selection{}))
	if again.String() != strings.ReplaceAll(string(frozen), "\r\n", "\n") {
		t.Error("the same events are exported differently")
	}
	newer := bytes.Replace(frozen, []byte(`"version":1`), []byte(`"version":2`), 1)
	if _, err := s.Import(ctx, bytes.NewReader(newer)); !errors.Is(err, events.ErrVersion) {
		t.Errorf("a newer export: %v", err)
	}
	check(t, s.Close())
}

func TestATenantOfTheFirstFormatIsStillFoundAndKeepsItsHorizon(t *testing.T) {
	fs := vfs.NewMem()
	copyFolder(t, goldenTenants, vfs.OS(), fs)
	tenants := events.NewTenants(goldenTenants, events.WithFS(fs))
	if stats, err := tenants.Stats(); err != nil || len(stats) != 1 || stats["Größe/1"].Events != 1 {
		t.Fatalf("found %+v, %v", stats, err)
	}
	s, err := tenants.Store("Größe/1")
	check(t, err)
	if _, err := s.Exec(ctx, "STORE empty FOR a AT 1969-12-31"); !errors.Is(err, events.ErrExpired) {
		t.Errorf("an event before the horizon: %v", err)
	}
	check(t, tenants.Close())
}

func TestAStoreOfANewerFormatIsRefusedAndLeftAlone(t *testing.T) {
	fs := loadGolden(t)
	newer := bytes.Repeat(binio.Seal("TSEM", 2, []byte("anything")), 2)
	check(t, vfs.WriteFile(fs, filepath.Join(goldenDir, "events.manifest"), newer))
	contents := func() (all [][]byte) {
		for _, name := range filesBelow(t, fs, goldenDir) {
			data, err := vfs.ReadFile(fs, name)
			check(t, err)
			all = append(all, data)
		}
		return all
	}
	before := contents()
	_, opening := events.Open(goldenDir, events.WithFS(fs))
	_, repairing := events.Repair(ctx, goldenDir, events.WithFS(fs))
	if !errors.Is(opening, events.ErrVersion) || !errors.Is(repairing, events.ErrVersion) || !reflect.DeepEqual(before, contents()) {
		t.Errorf("got %v and %v, or a file has changed", opening, repairing)
	}
}
