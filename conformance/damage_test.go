package conformance

import (
	"errors"
	"fmt"
	"math"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tsink"
)

// everyKindOfFile returns a killed store with segments in both lanes and several
// levels, tombstones, a rollup, a series index with deltas, and a log of several files.
func everyKindOfFile(t *testing.T, seed uint64) *rig.Rig {
	s := &rig.Source{Dice: rig.Seeded(seed), Config: plain, Now: plain.Start}
	small := func() rig.Step {
		w := s.Write()
		w.Rows = w.Rows[:min(len(w.Rows), 6)]
		return w
	}
	text := rig.Write{Rows: []tsink.Row{{Metric: "note", Timestamp: now, Value: tsink.String("hello")}}}
	return killed(t, start(t, plain, rig.Tuning{LogFileSize: 400},
		rig.AddRollup{Rollup: tsink.Rollup{Name: "sums", Selector: "a", Resolution: rig.Rollups[0].Resolution}},
		write("a", now, 1, 2, 3, 4, 5), small(), text, rig.Compact{},
		write("a", now+1, 6), write("b", now, 7), rig.Delete{Query: tsink.Query{Metric: "a", Range: tsink.Between(now+3, now+4)}}, rig.Flush{},
		write("c", now, 8), rig.Delete{Query: tsink.Query{Metric: "b"}}, small(), write("a", now, 9), write("c", now+1, 10),
	))
}

// victim is a sound, closed store of which copies are damaged.
type victim struct {
	*rig.Rig
	file string
	// inFile are the series of the segment that file belongs to, if it does.
	inFile []tsink.Identity
	// live is the length of the file, less the zeros that wait for frames in a log.
	live int
}

func newVictim(t *testing.T, r *rig.Rig, file string) victim {
	data := read(t, r.Disk, file)
	v := victim{Rig: r, file: file, live: len(data)}
	if strings.HasSuffix(file, ".log") {
		v.live = slices.Max(frames(data))
	} else if s, err := segfmt.Open(r.Disk, path.Dir(file), nil); err == nil {
		check(t, s.EachSeries(func(e registry.Entry) error {
			v.inFile = append(v.inFile, tsink.Identity{Metric: e.Metric, Labels: slices.Clone(e.Labels)})
			return nil
		}))
		check(t, s.Close())
	}
	return v
}

// examine reads a damaged copy. Every answer is right or an error of corruption, and
// only those that need the damaged segment may fail. It returns what was reported.
func (v victim) examine(damaged *rig.Rig) (report, wrong error) {
	db, err := tsink.Open(damaged.Dir, damaged.Options(tsink.ReadOnly())...)
	if err != nil {
		if v.inFile != nil {
			return nil, fmt.Errorf("one segment keeps the store from opening: %w", err)
		}
		return err, nil
	}
	defer db.Close()
	if torn := db.Stats().Log.Torn; len(torn) > 0 {
		// Nothing vouches for the last record of a crashed log, so it may pass for unfinished.
		got, err := rig.Select(db, tsink.Query{})
		if err == nil && !model.Equal(got, v.Visible) {
			err = model.Compare(replay(v.History[:len(v.History)-1]), got)
		}
		return &tsink.CorruptionError{File: torn[0].File}, err
	}
	damaged.DB = db
	defer func() { damaged.DB = nil }()
	for _, s := range v.Visible {
		got, err := db.Get(ctx, s.Metric, s.Labels, tsink.Range{})
		needed := slices.ContainsFunc(v.inFile, func(id tsink.Identity) bool { return id.Compare(s.Identity) == 0 })
		if err != nil && (!needed || !errors.Is(err, tsink.ErrQuarantined)) || err == nil && !slices.Equal(got, s.Points) {
			return nil, fmt.Errorf("%s gives %d points and error %v", s.Identity, len(got), err) //nolint:errorlint // it may be nil
		}
	}
	for _, step := range []rig.Step{rig.Read{Query: tsink.Query{Descending: true}}, rig.Summary{}} {
		if err := damaged.Run(step); err != nil && !errors.Is(err, tsink.ErrCorrupt) {
			return nil, err
		}
	}
	_, report = db.Verify(ctx)
	return report, nil
}

func replay(history []tsink.Change) (s model.Store) {
	for _, c := range history {
		if s = s.Write(c.Rows); c.Delete != nil {
			s = s.Delete(*c.Delete)
		}
	}
	return s
}

// repair repairs a damaged copy. It must then be sound, and its report must account
// for every point that is missing, changed or back.
func (v victim) repair(damaged *rig.Rig) error {
	report, err := tsink.Repair(ctx, damaged.Dir, damaged.Options()...)
	if err != nil {
		return fmt.Errorf("repair: %w", err)
	}
	db, err := tsink.Open(damaged.Dir, damaged.Options(tsink.ReadOnly())...)
	if err != nil {
		return fmt.Errorf("after repair: %w", err)
	}
	got, err := rig.Select(db, tsink.Query{})
	if err = errors.Join(err, db.Close()); err != nil {
		return fmt.Errorf("after repair: %w", err)
	}
	if slices.ContainsFunc(report.Actions, func(a string) bool { return strings.Contains(a, "unfinished write") }) {
		last := v.History[len(v.History)-1].Sequence
		report.Lost = append(report.Lost, tsink.Loss{FirstSeq: last, LastSeq: last})
	}
	for _, d := range model.Differences(v.Visible, got) {
		if !slices.ContainsFunc(report.Lost, func(l tsink.Loss) bool { return v.explains(l, d) }) {
			return fmt.Errorf("after repair, %s, but the losses are %v", d, report.Lost)
		}
		if d.Got.Kind() != 0 && !slices.ContainsFunc(v.History, func(c tsink.Change) bool { return wrote(c, d, d.Got) }) {
			return fmt.Errorf("after repair, %s, and was never written", d)
		}
	}
	defer damaged.Abandon()
	damaged.Promise = model.Settled(got)
	if err := damaged.Run(rig.Open{}, rig.Summary{}, rig.Verify{}, write("after", now, 1), powerCut(damaged)); err != nil {
		return fmt.Errorf("after repair: %w", err)
	}
	return nil
}

// wrote reports whether a change wrote the point, with one value or, if that is zero, any.
func wrote(c tsink.Change, d model.Difference, value tsink.Value) bool {
	return slices.ContainsFunc(c.Rows, func(r tsink.Row) bool {
		return r.Timestamp == d.Timestamp && (value.Kind() == 0 || r.Value == value) && model.Identify(r).Compare(d.Series) == 0
	})
}

func (v victim) explains(l tsink.Loss, d model.Difference) bool {
	if l.FirstSeq == 0 {
		return l.From <= d.Timestamp && d.Timestamp <= l.To && (l.Series.Metric == "" || l.Series.Compare(d.Series) == 0)
	}
	if strings.Contains(l.Reason, "any later records") {
		l.LastSeq = math.MaxUint64
	}
	return slices.ContainsFunc(v.History, func(c tsink.Change) bool {
		deleted := c.Delete != nil && model.Matches(*c.Delete, d.Series) && c.Delete.Range.Contains(d.Timestamp)
		return l.FirstSeq <= c.Sequence && c.Sequence <= l.LastSeq && (deleted || wrote(c, d, tsink.Value{}))
	})
}

// suffer does one harm to a copy of the store, and checks what follows.
func (v victim) suffer(harm func(*vfs.Mem), mustNotice, repair bool) error {
	damaged := v.Crashed(vfs.KeepAll, 0)
	harm(damaged.Disk)
	report, err := v.examine(damaged)
	if err != nil {
		return err
	}
	damage, ok := errors.AsType[*tsink.CorruptionError](report)
	if (mustNotice || report != nil) && (!ok || !strings.HasPrefix(v.file, filepath.ToSlash(damage.File))) {
		return fmt.Errorf("the store reports %v, want corruption in this file", report) //nolint:errorlint // it may be nil
	}
	if repair {
		return v.repair(damaged)
	}
	return nil
}

// sweepFlips flips a bit in one byte out of stride, in every file, and repairs after
// one flip out of repairs.
func sweepFlips(t *testing.T, r *rig.Rig, seed uint64, stride, repairs int) {
	dice, flips := rig.Seeded(seed), 0
	for _, file := range files(t, r.Disk, r.Dir, "") {
		v, size := newVictim(t, r, file), len(read(t, r.Disk, file))
		for at := dice.IntN(min(stride, size+1)); at < size; at += stride {
			bit := 8*at + dice.IntN(8)
			flips++
			if err := v.suffer(func(disk *vfs.Mem) { flipBit(t, disk, file, bit) }, at < v.live, flips%repairs == 0); err != nil {
				t.Errorf("bit %d of byte %d of %s: %v", bit%8, at, file, err)
				break
			}
		}
	}
	t.Logf("%d flips", flips)
}

func TestAFlippedBitIsNeverAWrongAnswerAndRepairOwnsUpToItsCost(t *testing.T) {
	exhaustive(t)
	t.Parallel()
	forSeeds(t, 1, func(t *testing.T, seed uint64) { sweepFlips(t, everyKindOfFile(t, seed), seed, 1, 3) })
}

// Files of many pages and index blocks are where a repair saves a part.
func TestAFlippedBitInALargeSegmentCostsOnlyWhatIsReported(t *testing.T) {
	exhaustive(t)
	t.Parallel()
	forSeeds(t, 1, func(t *testing.T, seed uint64) {
		r := start(t, plain, rig.Tuning{ChunkPoints: 3, Sync: tsink.NoLog})
		for i := range uint64(4) {
			w := write(fmt.Sprint("m", i), 0, noise(1500, seed+i)...)
			for at, jitter := range noise(1500, seed+i+100) {
				w.Rows[at].Timestamp = int64(at)<<20 + jitter>>10
			}
			run(t, r, w)
		}
		run(t, r, rig.Close{})
		sweepFlips(t, r, seed, 3500, 1)
	})
}

func TestAMissingOrTruncatedFileIsNeverAWrongAnswer(t *testing.T) {
	exhaustive(t)
	t.Parallel()
	forSeeds(t, 1, func(t *testing.T, seed uint64) {
		r := everyKindOfFile(t, seed)
		for _, file := range files(t, r.Disk, r.Dir, "") {
			v, data := newVictim(t, r, file), read(t, r.Disk, file)
			// The mark and the lock hold no data, and the series index is rebuilt.
			optional := strings.Contains(file, "series_index") || strings.HasSuffix(file, "wal.published") || len(data) == 0
			for name, harm := range map[string]func(*vfs.Mem){
				"missing": func(disk *vfs.Mem) { check(t, disk.Remove(file)) },
				"emptied": func(disk *vfs.Mem) { check(t, vfs.WriteFile(disk, file, nil)) },
				"halved":  func(disk *vfs.Mem) { check(t, vfs.WriteFile(disk, file, data[:min(v.live/2, 60)])) },
			} {
				if err := v.suffer(harm, !optional, true); err != nil {
					t.Errorf("%s is %s: %v", file, name, err)
				}
			}
		}
	})
}
