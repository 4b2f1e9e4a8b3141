package conformance

import (
	"errors"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

func TestACutLastFrameCostsOnlyThatFrame(t *testing.T) {
	r := start(t, plain, rig.Tuning{LogFileSize: 4096}, write("a", 1, 1), write("a", 2, 2))
	before := r.Visible
	run(t, r, write("b", 1, 3, 4, 5))
	name := files(t, r.Disk, r.Dir, ".log")[0]
	data := read(t, r.Disk, name)
	edges := frames(data)
	for cut := edges[2]; cut < edges[3]; cut++ {
		for _, tail := range [][]byte{nil, make([]byte, len(data)-cut)} {
			left := killed(t, r)
			check(t, vfs.WriteFile(left.Disk, name, slices.Concat(data[:cut], tail)))
			left.Promise = model.Settled(before)
			if err := left.Run(rig.Open{}, write("c", 1, 6), powerCut(left), rig.Verify{}); err != nil {
				t.Fatalf("cut at %d, then %d zeros: %v", cut, len(tail), err)
			}
		}
	}
}

func TestZerosAfterTheLastFrameAndAnEmptyNextFileAreHarmless(t *testing.T) {
	r := killed(t, start(t, plain, rig.Tuning{LogFileSize: 4096}, write("a", 1, 1, 2)))
	name := files(t, r.Disk, r.Dir, ".log")[0]
	data := read(t, r.Disk, name)
	check(t, vfs.WriteFile(r.Disk, name, slices.Concat(data[:frames(data)[1]], make([]byte, 4096))))
	empty := path.Join(r.Dir, "wal", "wal-0000000000000002.log")
	check(t, vfs.WriteFile(r.Disk, empty, nil))

	run(t, r, rig.Open{}, write("a", 3, 3), powerCut(r), rig.Verify{})
	if newest := slices.Max(files(t, r.Disk, r.Dir, ".log")); newest <= empty {
		t.Errorf("the write went to %s, want a file past %s", newest, empty)
	}
}

func TestCommitsAfterADiskFullInMidFrameSurvive(t *testing.T) {
	for _, mode := range []tsink.SyncMode{tsink.SyncAlways, tsink.SyncOS} {
		r := start(t, plain, rig.Tuning{Sync: mode, LogFileSize: 1 << 16}, write("a", 1, 1))
		r.Disk.SetHook(func(op vfs.Op) error {
			if op.Kind == vfs.OpWrite {
				return syscall.ENOSPC // half of the bytes are stored
			}
			return nil
		})
		if err := r.Run(write("refused", 1, noise(100, 1)...)); !errors.Is(err, tsink.ErrDiskFull) {
			t.Fatalf("got %v, want ErrDiskFull", err)
		}
		r.Disk.SetHook(nil)
		run(t, r, write("a", 2, 2), write("refused", 200, 3), rig.Sync{})
		r.Promise = model.Settled(r.Visible) // not even a fragment of the refused batch may return
		run(t, r, powerCut(r))
	}
}

func TestAFlipInAnEarlyLogFileIsDamageAndSalvageKeepsTheRest(t *testing.T) {
	live := start(t, plain, rig.Tuning{LogFileSize: 256})
	for i := range int64(5) {
		run(t, live, write("a", 100*i, noise(30, 1)...))
	}
	r := killed(t, live)
	logs := files(t, r.Disk, r.Dir, ".log")
	if len(logs) != 5 {
		t.Fatalf("the log is %q, want five files", logs)
	}
	flipBit(t, r.Disk, logs[1], 8*100)

	err := r.Run(rig.Open{})
	damage, ok := errors.AsType[*tsink.CorruptionError](err)
	if !ok || filepath.ToSlash(damage.File) != logs[1] || !strings.Contains(err.Error(), "salvage") {
		t.Fatalf("got %v, want damage in %s and a word on salvage", err, logs[1])
	}

	db, err := tsink.Open(r.Dir, r.Options(tsink.WithSalvage())...)
	check(t, err)
	log := db.Stats().Log
	check(t, db.Close())
	if len(log.Torn) > 0 || len(log.Lost) != 1 || log.Lost[0].FirstSeq != 2 || log.Lost[0].LastSeq != 2 {
		t.Fatalf("torn %v and lost %v, want only write 2 lost", log.Torn, log.Lost)
	}
	if len(read(t, r.Disk, log.Lost[0].KeptAs)) == 0 {
		t.Error("the damaged bytes were not kept")
	}
	r.Promise = model.Settled(r.Visible.Delete(tsink.Query{Range: tsink.Between(100, 200)}))
	run(t, r, rig.Open{}, rig.Verify{})
}

func TestAReplayPastTheMemoryBudgetFlushesAsItGoesAndKeepsItsProgress(t *testing.T) {
	const batches, batchPoints = 24, 2000
	live := start(t, plain, rig.Tuning{LogFileSize: 1 << 16})
	for i := range int64(batches) {
		run(t, live, write("a", i*batchPoints, noise(batchPoints, 1)...))
	}
	r := killed(t, live)
	r.MemoryBudget = live.DB.Stats().Memory.BufferBytes / 2

	// The power goes as the replay starts on its second segment.
	var interrupted *rig.Rig
	r.Disk.SetHook(func(op vfs.Op) error {
		if op.Kind == vfs.OpMkdir && strings.HasSuffix(op.Path, "00000002.tmp") {
			interrupted = r.Crashed(vfs.LoseUnsynced, 0)
		}
		return nil
	})
	run(t, r, rig.Open{})
	if s := r.DB.Stats(); s.Flush.Runs < 2 || s.Memory.BufferBytes > r.MemoryBudget {
		t.Fatalf("%d flushes leave %d bytes buffered, with a budget of %d", s.Flush.Runs, s.Memory.BufferBytes, r.MemoryBudget)
	}
	defer interrupted.Abandon()
	run(t, interrupted, rig.Open{})
	if again := interrupted.DB.Stats().Log.ReplayedPoints; again >= batches*batchPoints {
		t.Errorf("the second replay did all %d points again", again)
	}
}
