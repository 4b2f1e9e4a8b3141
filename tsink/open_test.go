package tsink_test

import (
	"bytes"
	"errors"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
)

func (s *store) refusesToOpen(want error, mention string, more ...tsink.Option) {
	s.t.Helper()
	before := s.fs.Fingerprint()
	db, err := tsink.Open(dir, s.options(more...)...)
	if !errors.Is(err, want) || !strings.Contains(err.Error(), mention) {
		s.t.Fatalf("got %v, %v; want %v with %q", db, err, want, mention)
	}
	if s.fs.Fingerprint() != before {
		s.t.Fatal("the refusal changed the folder")
	}
}

// flip damages the middle of the first file whose path ends in suffix.
func (s *store) flip(suffix string) string { return s.flipIn(dir, suffix) }

func (s *store) flipIn(dir, suffix string) string {
	s.t.Helper()
	files := s.files(dir)
	name := files[slices.IndexFunc(files, func(f string) bool { return strings.HasSuffix(f, suffix) })]
	data, err := vfs.ReadFile(s.fs, name)
	s.must(err)
	data[len(bytes.TrimRight(data, "\x00"))/2] ^= 4
	s.must(vfs.Replace(s.fs, name, data))
	return name
}

func (s *store) files(dir string) (files []string) {
	names, err := s.fs.List(dir)
	s.must(err)
	for _, name := range names {
		path := filepath.Join(dir, name)
		if info, _ := s.fs.Stat(path); info.Dir {
			files = append(files, s.files(path)...)
		} else {
			files = append(files, path)
		}
	}
	return files
}

func TestOpenRefusesWithTheCauseAndChangesNothing(t *testing.T) {
	s := newStore(t)
	s.put("m", 1, 1)
	s.refusesToOpen(tsink.ErrLocked, "another process")
	s.refusesToOpen(tsink.ErrLocked, "another process", tsink.ReadOnly())
	s.must(s.Close())
	s.refusesToOpen(tsink.ErrPrecision, "counts s, not ms", tsink.WithPrecision(tsink.Millisecond))
	s.refusesToOpen(tsink.ErrInvalid, "WithRetention", tsink.WithRetention(-1))
	s.refusesToOpen(tsink.ErrInvalid, "retention rule", tsink.WithRetentionRule("{", 1))
	s.open()
	s.expect(all, "m 1=1")
	s.must(s.Close())

	s.must(vfs.Replace(s.fs, dir+"/tsink.store", binio.Seal("TSNK", 2, nil)))
	s.refusesToOpen(tsink.ErrVersion, "tsink.store")

	s.fs = vfs.NewMem()
	s.refusesToOpen(tsink.ErrNoStore, dir, tsink.ReadOnly())
	s.refusesToOpen(tsink.ErrNoStore, dir, tsink.MustExist())
	s.must(vfs.MkdirAll(s.fs, dir+"/lane_numeric"))
	s.refusesToOpen(tsink.ErrNotStore, "Rust")
	s.must(s.fs.Rename(dir+"/lane_numeric", dir+"/photos"))
	s.refusesToOpen(tsink.ErrNotStore, "photos")
	s.must(s.fs.Rename(dir+"/photos", dir+"/lost+found"))
	s.must(errors.Join(s.fs.Mkdir(dir+"/events"), vfs.WriteFile(s.fs, dir+"/events/party.jpg", nil)))
	s.refusesToOpen(tsink.ErrNotStore, "events")
	s.must(s.fs.Rename(dir+"/events/party.jpg", dir+"/events/events.manifest"))
	s.must(vfs.WriteFile(s.fs, dir+"/.keep", nil))
	s.open()
}

func TestACleanCloseLeavesNothingToReplay(t *testing.T) {
	s := newStore(t)
	s.put("m", 1, 1)
	s.crash()
	if n := s.Stats().Log.ReplayedPoints; n != 1 {
		t.Fatalf("replayed %d points after a crash", n)
	}
	s.reopen()
	if l, files := s.Stats().Log, s.files(dir+"/wal"); l.ReplayedRecords != 0 || len(files) != 1 {
		t.Errorf("replayed %d records; the log has %v", l.ReplayedRecords, files)
	}
}

func TestAReadOnlyStoreSeesTheLogAndChangesNothing(t *testing.T) {
	s := newStore(t)
	s.put("m", 1, 1, 2, 2)
	s.flush()
	s.put("n", 1, 1)
	s.delete(within("m", tsink.Before(2)))
	s.cutPower()
	before := s.fs.Fingerprint()
	s.open(tsink.ReadOnly())
	s.expect(all, "m 2=2", "n 1=1")
	if err := s.Insert(ctx, nil); !errors.Is(err, tsink.ErrReadOnly) {
		t.Error(err)
	}
	if s.must(s.Close()); s.fs.Fingerprint() != before {
		t.Error("the folder changed")
	}

	s.must(tsink.Restore(ctx, dir, "/copy", s.options()...))
	s.must(vfs.RemoveAll(s.fs, dir))
	s.must(s.fs.Rename("/copy", dir))
	s.open()
	s.expect(all, "m 2=2", "n 1=1")
}

func TestTheSeriesIndexIsRebuiltWhenLostDamagedOrBehind(t *testing.T) {
	for name, harm := range map[string]func(*store){
		"lost":    func(s *store) { s.must(s.fs.Remove(dir + "/series_index.bin")) },
		"damaged": func(s *store) { s.flip("series_index.bin") },
		"behind":  func(s *store) { s.must(vfs.RemoveAll(s.fs, dir+"/series_index.delta.d")) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newStore(t)
			s.put(`m{a="1"}`, 1, 1)
			s.flush()
			s.put(`m{a="2"}`, 9, 2)
			s.must(s.Close())
			harm(s)
			s.open()
			s.put(`m{a="2"}`, 10, 3)
			s.put(`n`, 1, 4)
			s.inEveryState(func() { s.expect(all, `m{a="1"} 1=1`, `m{a="2"} 9=2 10=3`, "n 1=4") })
		})
	}
}

func TestTheLogFolderIsRememberedAndCanMove(t *testing.T) {
	s := newStore(t)
	s.put("m", 1, 1)
	s.crash(tsink.WithLogDir("/fast"))
	s.put("m", 2, 2)
	s.crash()
	s.put("m", 3, 3)
	s.cutPower()
	s.must(s.fs.Rename("/fast", "/moved"))
	s.refusesToOpen(tsink.ErrCorrupt, "WithLogDir")
	s.open(tsink.WithLogDir("/moved"))
	s.put("m", 4, 4)
	s.crash(tsink.WithLogDir(dir + "/wal"))
	s.must(vfs.RemoveAll(s.fs, "/moved"))
	s.inEveryState(func() { s.expect(all, "m 1=1 2=2 3=3 4=4") })
}

func TestDamageIsLoudAndLocalAndRepairSaysWhatIsLost(t *testing.T) {
	s := newStore(t)
	s.fill("m", 0, 1, 40_000)
	s.flush()
	s.put("n", 50_000, 1)
	s.must(s.Close())
	name := s.flip("chunks")
	s.open()
	_, err := dump(s.DB, query("m"))
	if damage, ok := errors.AsType[*tsink.CorruptionError](err); !ok || damage.File != name || !errors.Is(err, tsink.ErrQuarantined) {
		t.Fatalf("got %v", err)
	}
	s.expect(query("n"), "n 50000=1")
	s.compact()
	if _, err := s.Verify(ctx); !errors.Is(err, tsink.ErrCorrupt) || !errors.Is(s.Health(), tsink.ErrQuarantined) {
		t.Errorf("verify: %v; health: %v", err, s.Health())
	}
	s.must(s.Close())

	report, err := tsink.Repair(ctx, dir, s.options()...)
	s.must(err)
	s.open()
	lost := 0
	for _, l := range report.Lost {
		if lost += int(l.Points); l.Series.Metric != "m" || s.count(within("m", tsink.Inclusive(l.From, l.To))) != 0 || l.KeptAs == "" {
			t.Errorf("reported %s", l)
		}
	}
	if left := s.count(query("m")); lost == 0 || lost > 20_000 || left+lost != 40_000 {
		t.Errorf("%d points lost and %d left", lost, left)
	}
}

func TestRepairRestoresTheFilesThatOpenNeeds(t *testing.T) {
	for _, file := range []string{"tsink.store", "segments.list"} {
		s := newStore(t)
		s.fill("m", 0, 1, 100)
		s.flush()
		s.delete(within("m", tsink.Before(3)))
		s.flush()
		s.put("n", 1, 1)
		s.cutPower()
		s.refusesToOpen(tsink.ErrCorrupt, s.flip(file))
		_, err := tsink.Repair(ctx, dir, s.options()...)
		s.must(err)
		if s.open(); s.count(all) != 98 {
			t.Errorf("%s: %d points", file, s.count(all))
		}
	}
}

func TestFilesThatTheStoreDidNotMakeAreLeftAlone(t *testing.T) {
	s := newStore(t)
	s.put("m", 1, 1, 2, 2)
	s.flush()
	s.delete(within("m", tsink.Since(2)))
	s.flush()
	s.must(s.Close())
	foreign := []string{"notes.txt", "wal/Thumbs.db", "lane_numeric/L0/desktop.ini", "lane_numeric/L0/00000001.bak", "tombstones.store/README", "rollups/notes.txt", "series_index.delta.d/backup.bin"}
	for _, name := range foreign {
		s.must(vfs.MkdirAll(s.fs, path.Dir(dir+"/"+name)))
		s.must(vfs.WriteFile(s.fs, dir+"/"+name, []byte("mine")))
	}
	s.open()
	s.put("n", 1, 1)
	s.compact()
	s.must(s.Close())
	s.must(s.fs.Remove(dir + "/segments.list"))
	_, err := tsink.Repair(ctx, dir, s.options()...)
	s.must(err)
	s.open()
	s.expect(all, "m 1=1", "n 1=1")
	for _, name := range foreign {
		if _, err := s.fs.Stat(dir + "/" + name); err != nil {
			t.Error(err)
		}
	}
}
