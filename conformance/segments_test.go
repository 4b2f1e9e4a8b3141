package conformance

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

func TestAPowerCutAtEachCallOfAFlushLosesNothing(t *testing.T) {
	text := rig.Write{Rows: []tsink.Row{{Metric: "note", Timestamp: 1, Value: tsink.String("in the other lane")}}}
	cuts := rig.PowerCuts{Tears: 1}
	check(t, cuts.Run(rig.Workload{
		Config: plain, Tuning: rig.Tuning{LogFileSize: 4096},
		Steps: []rig.Step{rig.Open{}, write("a", 1, 1, 2, 3), text, rig.Flush{}},
	}))
	if cuts.States["Flush"] < 30 {
		t.Errorf("only %d states of the flush were tried", cuts.States["Flush"])
	}
}

func TestAMappedFileTruncatedDuringAQueryIsAnError(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows refuses to truncate a mapped file")
	}
	dir := t.TempDir()
	db, err := tsink.Open(dir, tsink.WithManualMaintenance(), tsink.WithSync(tsink.NoLog))
	check(t, err)
	defer db.Close()
	for i, metric := range []string{"a", "b", "c"} {
		check(t, db.Insert(ctx, write(metric, 0, noise(40_000, uint64(i))...).Rows))
	}
	check(t, db.Flush(ctx))

	var last error
	for _, last = range db.Select(ctx, tsink.Query{}) {
		check(t, os.Truncate(files(t, vfs.OS(), dir, "chunks")[0], 0))
	}
	if last == nil || !strings.Contains(last.Error(), "chunks") {
		t.Errorf("the query ends with %v, want an error that names the file", last)
	}
	check(t, db.Insert(ctx, write("d", 0, 1).Rows))
}

func TestFlushesGoOnPastAHeldIteratorAndAStalledCompaction(t *testing.T) {
	r := start(t, plain, rig.Tuning{}, write("a", 1, 1), write("b", 1, 1), rig.Flush{}, write("a", 1, 2), rig.Flush{})
	stalled, resume := make(chan struct{}), make(chan struct{})
	stall := sync.OnceFunc(func() {
		close(stalled)
		<-resume
	})
	r.Disk.SetHook(func(op vfs.Op) error {
		if op.Kind == vfs.OpWrite && strings.Contains(filepath.ToSlash(op.Path), ".compaction-replacements/") {
			stall()
		}
		return nil
	})

	want := r.Want()
	got, err := rig.Collect(func(yield func(*tsink.Series, error) bool) {
		for s, err := range r.DB.Select(ctx, tsink.Query{}) {
			if !yield(s, err) || s.Metric != "a" {
				return
			}
			compacted := make(chan error)
			go func() { compacted <- r.DB.Compact(ctx) }()
			<-stalled
			for i := range int64(3) {
				run(t, r, write("b", 1, 10+i), rig.Flush{})
			}
			if s := r.DB.Stats(); s.Memory.BufferPoints != 0 || s.Log.Size != 0 {
				t.Errorf("%d points and %d bytes of log are left", s.Memory.BufferPoints, s.Log.Size)
			}
			close(resume)
			check(t, <-compacted)
		}
	}, false)
	check(t, err)
	check(t, model.Compare(want, got)) // the iterator has kept its instant, and its segments
}

func TestAFullDiskOpensReadsExpiresAndThenTakesWrites(t *testing.T) {
	c := plain
	c.Retention = 24 * time.Hour
	r := start(t, c, rig.Tuning{LogFileSize: 4096}, write("old", now-10_000, noise(10_000, 1)...), rig.Flush{})
	r.Now = r.Now.Add(20 * time.Hour)
	run(t, r, write("recent", r.Now.Unix(), 1), rig.Flush{}, write("logged", r.Now.Unix(), 2))

	r = killed(t, r)
	used, err := vfs.DiskUsage(r.Disk, "/")
	check(t, err)
	r.Disk.SetCapacity(used)
	r.Now = r.Now.Add(10 * time.Hour)
	run(t, r, rig.Open{}, rig.Ask{})
	more := write("new", r.Now.Unix()-2000, noise(2000, 2)...)
	if err := r.Run(more); !errors.Is(err, tsink.ErrDiskFull) {
		t.Fatalf("got %v, want ErrDiskFull", err)
	}
	if err := r.Run(rig.Wait{}); !errors.Is(err, tsink.ErrDiskFull) { // the flush comes before the expiry
		check(t, err)
	}
	run(t, r, rig.Wait{}, more, powerCut(r))
	check(t, errors.Join(r.DB.Health(), r.Audit()))
}
