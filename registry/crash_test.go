package registry

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/binio/vfs"
)

// durableStep is a call that writes, stamped with its position, and the saved
// series it leaves.
type durableStep struct {
	run   func(r *Registry, stamp uint64) error
	after []Entry
}

// durableSteps rebuilds, saves until deltas fold, drops series and saves again.
func durableSteps() []durableStep {
	all := wideEntries(120)
	tables := []*Table{buildTable(all[20:90], false), buildTable(all[:50], false)}
	steps := []durableStep{{}, {func(r *Registry, stamp uint64) error { return r.Rebuild(tables, stamp) }, all[:90]}}
	save := func(from, to int) durableStep {
		return durableStep{func(r *Registry, stamp uint64) error {
			if _, err := r.Restore(all[to-1], 0); err != nil {
				return err
			}
			return r.Save(roaring64.BitmapOf(all[to-1].ID), stamp)
		}, all[from:to]}
	}
	const n = 90 + maxDeltas + 2
	for to := 91; to <= n; to++ {
		steps = append(steps, save(0, to))
	}
	keep := roaring64.New()
	keep.AddRange(11, 1000)
	return append(steps, durableStep{func(r *Registry, stamp uint64) error { return r.Checkpoint(keep, stamp) }, all[10:n]}, save(10, n+1))
}

// recovered opens fs and returns which step's content it holds.
func recovered(t *testing.T, fs vfs.FS, steps []durableStep, allowed ...int) *Registry {
	t.Helper()
	r := must(Open("db", Options{FS: fs}))
	check(t, r.Problem())
	if at := int(r.Stamp()); !slices.Contains(allowed, at) || !slices.EqualFunc(content(t, r), steps[at].after, sameEntry) {
		t.Fatalf("recovered %d series with stamp %d, want the content of a step in %v", r.Len(), at, allowed)
	}
	return r
}

func TestPowerCutLeavesOldOrNewContent(t *testing.T) {
	t.Parallel()
	steps, fs := durableSteps(), vfs.NewMem()
	r := must(Open("db", Options{FS: fs}))
	at, seen := 0, map[uint64]bool{}
	fs.SetHook(func(op vfs.Op) error {
		if !op.Mutates() {
			return nil
		}
		for seed, mode := range []vfs.CrashMode{vfs.KeepAll, vfs.LoseUnsynced, vfs.Torn, vfs.Torn, vfs.Torn} {
			crashed := fs.Crash(mode, uint64(len(seen)+seed))
			if seen[crashed.Fingerprint()] && mode != vfs.KeepAll {
				recovered(t, crashed, steps, at-1, at)
				continue
			}
			seen[crashed.Fingerprint()] = true
			// The survivor goes on, and what it then acknowledges is durable.
			next := recovered(t, crashed, steps, at-1, at)
			if int(next.Stamp()) < at {
				check(t, steps[at].run(next, uint64(at)))
			}
			check(t, next.Save(nil, 0))
			recovered(t, crashed.Crash(vfs.LoseUnsynced, 0), steps, at)
			if left, _ := crashed.List("db/" + deltaDirName); len(left) != len(next.view.Load().files)-1 {
				t.Fatalf("after %v in step %d, the deltas %v are not all in use", op, at, left)
			}
		}
		return nil
	})
	for at = 1; at < len(steps); at++ {
		check(t, steps[at].run(r, uint64(at)))
		recovered(t, fs.Crash(vfs.LoseUnsynced, 0), steps, at)
	}
	t.Logf("%d distinct crash states", len(seen))
}

func TestFailedOperationCanBeRetried(t *testing.T) {
	t.Parallel()
	steps, base := durableSteps(), vfs.NewMem()
	errFault := errors.New("injected fault")
	for at := 1; at < len(steps); at++ {
		for fail, hit := 1, at < 4 || at > maxDeltas; hit; fail++ {
			fs := base.Crash(vfs.KeepAll, 0)
			r, ops := must(Open("db", Options{FS: fs})), 0
			fs.SetHook(func(vfs.Op) error {
				if ops++; ops == fail {
					return errFault
				}
				return nil
			})
			err := steps[at].run(r, uint64(at))
			fs.SetHook(nil)
			if hit = ops >= fail; err != nil {
				if !errors.Is(err, errFault) || int(r.Stamp()) != at-1 || r.Stored().GetCardinality() != uint64(len(steps[at-1].after)) {
					t.Fatalf("step %d, operation %d: %v, and memory has stamp %d", at, fail, err, r.Stamp())
				}
				recovered(t, fs.Crash(vfs.Torn, uint64(fail)), steps, at-1, at)
				check(t, r.Verify())
				check(t, steps[at].run(r, uint64(at)))
			}
			recovered(t, fs.Crash(vfs.LoseUnsynced, 0), steps, at)
		}
		check(t, steps[at].run(must(Open("db", Options{FS: base})), uint64(at)))
	}
}

func TestSaveAfterAFailedCheckpointKeepsWhatThatDropped(t *testing.T) {
	fs, r := savedRegistry(t, 3)
	renamed := false
	fs.SetHook(func(op vfs.Op) error {
		if renamed = renamed || op.Kind == vfs.OpRename; renamed && op.Kind == vfs.OpSyncDir {
			return errors.New("injected fault")
		}
		return nil
	})
	if r.Checkpoint(roaring64.New(), 8) == nil {
		t.Fatal("the checkpoint did not fail")
	}
	fs.SetHook(nil)
	check(t, r.CopyTo("copy"))
	check(t, r.Save(r.Stored(), 9))
	for _, dir := range []string{"copy", "db"} {
		if got := must(Open(dir, Options{FS: fs.Crash(vfs.LoseUnsynced, 0), Owner: 1})); got.Len() != 30 {
			t.Fatalf("%s holds %d series", dir, got.Len())
		}
	}
}

// savedRegistry has so many files of ten series each.
func savedRegistry(t *testing.T, files int) (*vfs.Mem, *Registry) {
	fs := vfs.NewMem()
	r := must(Open("db", Options{FS: fs, Owner: 1}))
	for i := range 10 * files {
		if resolve(t, r.NewResolver(), wideSeries(i), 0); i%10 == 9 {
			check(t, r.Save(nil, uint64(i/10+1)))
		}
	}
	return fs, r
}

func TestUnusableFilesGiveAnEmptyRegistryThatCanBeRebuilt(t *testing.T) {
	checkpoint, delta := "db/"+checkpointName, "db/"+deltaDirName+"/"+deltaName(2)
	edit := func(name string, change func([]byte) []byte) func(vfs.FS) error {
		return func(fs vfs.FS) error { return vfs.Replace(fs, name, change(must(vfs.ReadFile(fs, name)))) }
	}
	flip := func(b []byte) []byte { b[len(b)/2] ^= 1; return b }
	for name, c := range map[string]struct {
		damage func(vfs.FS) error
		owner  uint64
		place  string
	}{
		"foreign":            {func(vfs.FS) error { return nil }, 2, checkpointName},
		"no checkpoint":      {func(fs vfs.FS) error { return fs.Remove(checkpoint) }, 1, checkpointName},
		"gap":                {func(fs vfs.FS) error { return fs.Remove(delta) }, 1, deltaName(2)},
		"flipped checkpoint": {edit(checkpoint, flip), 1, checkpointName},
		"flipped delta":      {edit(delta, flip), 1, deltaName(2)},
		"emptied":            {edit(checkpoint, func([]byte) []byte { return nil }), 1, checkpointName},
		"delta as base":      {func(fs vfs.FS) error { return fs.Rename(delta, checkpoint) }, 1, checkpointName},
	} {
		t.Run(name, func(t *testing.T) {
			fs, old := savedRegistry(t, 3)
			check(t, c.damage(fs))
			if err := old.Verify(); errors.Is(err, binio.ErrCorrupt) == (c.owner == 2) {
				t.Errorf("Verify says %v", err)
			}
			o := Options{FS: fs, Owner: c.owner}
			r := must(Open("db", o))
			if p := r.Problem(); r.Len() != 0 || r.Stamp() != 0 || !strings.Contains(fmt.Sprint(p), c.place) {
				t.Fatalf("%d series, stamp %d, problem %v", r.Len(), r.Stamp(), p)
			}
			entries := wideEntries(5)
			check(t, r.Rebuild([]*Table{buildTable(entries, false)}, 9))
			if r = must(Open("db", o)); r.Stamp() != 9 || r.NextID() != 6 || !slices.EqualFunc(content(t, r), entries, sameEntry) {
				t.Fatalf("rebuilt to %v, problem %v", content(t, r), r.Problem())
			}
		})
	}
}

func TestOpenReportsReadErrorsAndNewerVersions(t *testing.T) {
	fs, _ := savedRegistry(t, 2)
	errFault := errors.New("injected fault")
	for fail, ops := 1, 1; ops >= fail-1; fail++ {
		ops = 0
		fs.SetHook(func(vfs.Op) error {
			if ops++; ops == fail {
				return errFault
			}
			return nil
		})
		if _, err := Open("db", Options{FS: fs, Owner: 1}); ops >= fail != errors.Is(err, errFault) {
			t.Fatalf("operation %d of %d failed, Open says %v", fail, ops, err)
		}
	}
	fs.SetHook(nil)
	f := must(fs.Create("db/" + checkpointName))
	_, _, err := blockfile.NewWriter(f, fileMagic, fileVersion+1, 0).Finish()
	check(t, errors.Join(err, f.Close()))
	if _, err := Open("db", Options{FS: fs, Owner: 1}); !errors.Is(err, binio.ErrVersion) {
		t.Fatal(err)
	}
}

func TestRebuildOnAFullDiskIsWrittenByTheNextSave(t *testing.T) {
	fs, _ := savedRegistry(t, 2)
	fs.SetCapacity(1)
	r, entries := must(Open("db", Options{FS: fs, Owner: 1})), wideEntries(50)
	check(t, r.Rebuild([]*Table{buildTable(entries, false)}, 7))
	if r.Stamp() != 7 || !slices.EqualFunc(content(t, r), entries, sameEntry) || !vfs.IsFull(r.Save(nil, 8)) {
		t.Fatal("the content is not held in memory")
	}
	fs.SetCapacity(0)
	check(t, r.Save(nil, 8))
	r = must(Open("db", Options{FS: fs.Crash(vfs.LoseUnsynced, 0), Owner: 1}))
	if r.Stamp() != 8 || !slices.EqualFunc(content(t, r), entries, sameEntry) {
		t.Fatal("the content was not written")
	}
}

func TestReadOnlyRegistryNeverWrites(t *testing.T) {
	fs, _ := savedRegistry(t, 3)
	fs.SetHook(func(op vfs.Op) error {
		if op.Mutates() {
			t.Errorf("%v", op)
		}
		return nil
	})
	r, entries := must(Open("db", Options{FS: fs, Owner: 1, ReadOnly: true})), wideEntries(50)
	check(t, r.Rebuild([]*Table{buildTable(entries[:49], false)}, 7))
	must(r.Restore(entries[49], 0))
	if r.Save(nil, 8) == nil || r.Checkpoint(nil, 8) == nil || !slices.EqualFunc(content(t, r), entries, sameEntry) {
		t.Fatal("a write was accepted, or the content is wrong")
	}
	check(t, errors.Join(r.Verify(), r.Close()))
}

func TestCopyIsDurableAndIndependent(t *testing.T) {
	fs, r := savedRegistry(t, 3)
	want := content(t, r)
	if usage := must(vfs.DiskUsage(fs, "db")); r.DiskBytes() != usage {
		t.Fatalf("DiskBytes is %d of %d", r.DiskBytes(), usage)
	}
	check(t, r.CopyTo("backup/db"))
	check(t, r.Checkpoint(roaring64.New(), 4))
	c := must(Open("backup/db", Options{FS: fs.Crash(vfs.LoseUnsynced, 0), Owner: 1}))
	if c.Stamp() != 3 || !slices.EqualFunc(content(t, c), want, sameEntry) {
		t.Fatalf("the copy has stamp %d and %d series", c.Stamp(), c.Len())
	}
}
