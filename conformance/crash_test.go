package conformance

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

// landmarks are operations that the sweep must have cut, or it proves too little.
var landmarks = []struct {
	name string
	kind vfs.OpKind
	path string
}{
	{"a log rotation", vfs.OpCreate, "wal-0000000000000002.log"},
	{"a log trim", vfs.OpRemove, ".log"},
	{"a flush", vfs.OpRename, "lane_numeric/L0/"},
	{"a flush of the blob lane", vfs.OpRename, "lane_blob/L0/"},
	{"a merge into L1", vfs.OpSyncDir, "/L1"},
	{"a merge into L2", vfs.OpSyncDir, "/L2"},
	{"a replacement marker", vfs.OpSync, "replace-"},
	{"a new tombstone file", vfs.OpSync, "tombstones.store/"},
	{"a dropped tombstone file", vfs.OpRemove, "tombstones.store/"},
	{"a delta of the series index", vfs.OpSync, "series_index.delta.d/"},
	{"a rollup's commit", vfs.OpRename, "rollups/"},
	{"an upload", vfs.OpRename, "/warm/"},
	{"a commit of the catalog", vfs.OpRename, "segment_catalog.bin"},
	{"a snapshot", vfs.OpLink, "lane_numeric/"},
	{"the setting aside of a torn tail", vfs.OpCreate, ".torn"},
}

// After a crash at any instant the store opens, verifies, and holds whole batches
// and deletes, in order, up to at least the last durable one.
func TestAPowerCutAtEveryOperationKeepsEveryPromise(t *testing.T) {
	exhaustive(t)
	t.Parallel()
	const workloads, leastStates = 5, 10_000
	var (
		mu     sync.Mutex
		swept  int
		states = map[string]int{}
		ops    []vfs.Op
	)
	t.Cleanup(func() {
		total, parts := 0, []string{}
		for _, stage := range slices.Sorted(maps.Keys(states)) {
			total, parts = total+states[stage], append(parts, fmt.Sprintf("%s %d", stage, states[stage]))
		}
		t.Logf("%d distinct crash states (%s)", total, strings.Join(parts, ", "))
		if swept < workloads { // a failure, or the replay of one
			return
		}
		if total < leastStates {
			t.Errorf("want at least %d states", leastStates)
		}
		for _, l := range landmarks {
			if !slices.ContainsFunc(ops, func(op vfs.Op) bool { return op.Kind == l.kind && strings.Contains(filepath.ToSlash(op.Path), l.path) }) {
				t.Errorf("no power cut struck %s", l.name)
			}
		}
	})
	forSeeds(t, workloads, func(t *testing.T, seed uint64) {
		cuts := rig.PowerCuts{Seed: seed, Tears: 1, Deep: 300}
		check(t, cuts.Run(rig.DrawWorkload(seed)))
		mu.Lock()
		defer mu.Unlock()
		swept, ops = swept+1, append(ops, cuts.Ops...)
		for stage, n := range cuts.States {
			states[stage] += n
		}
	})
}

func sweepFaults(t *testing.T, fault rig.Fault, every int) {
	exhaustive(t)
	t.Parallel()
	forSeeds(t, 1, func(t *testing.T, seed uint64) {
		runs, err := rig.Faults(rig.DrawWorkload(seed), fault, every)
		check(t, err)
		t.Logf("%d operations struck by: %s", runs, fault)
	})
}

func TestAnIOErrorAtEveryOperationKeepsEveryPromise(t *testing.T) { sweepFaults(t, rig.IOError, 1) }

func TestAnOutageThatFoilsTheCleanUpKeepsEveryPromise(t *testing.T) { sweepFaults(t, rig.Outage, 5) }

func TestAFullDiskAtEveryOperationKeepsEveryPromise(t *testing.T) { sweepFaults(t, rig.FullDisk, 1) }

// A harness that cannot fail proves nothing. Here the disk ignores one kind of sync
// at a time, as if the engine had forgotten it, and the sweep must notice.
func TestTheHarnessNoticesEachDroppedSync(t *testing.T) {
	exhaustive(t)
	t.Parallel()
	for _, dropped := range []struct {
		name string
		kind vfs.OpKind
		path string
	}{
		{"every file", vfs.OpSync, `.`},
		{"log files", vfs.OpSync, `\.log$`},
		{"chunks", vfs.OpSync, `/chunks$`},
		{"manifests", vfs.OpSync, `/manifest$`},
		{"the segment list", vfs.OpSync, `/segments\.list`},
		{"tombstones", vfs.OpSync, `/tombstones\.store/`},
		{"every folder", vfs.OpSyncDir, `.`},
		{"the log's folder", vfs.OpSyncDir, `/(wal|log)$`},
		{"the store's folder", vfs.OpSyncDir, `/store$`},
		{"level folders", vfs.OpSyncDir, `/L0$`},
		{"segment folders", vfs.OpSyncDir, `/\d+\.tmp$`},
		{"the tombstones' folder", vfs.OpSyncDir, `/tombstones\.store$`},
	} {
		t.Run(dropped.name, func(t *testing.T) {
			t.Parallel()
			path := regexp.MustCompile(dropped.path)
			cuts := rig.PowerCuts{Lie: func(op vfs.Op) bool { return op.Kind == dropped.kind && path.MatchString(filepath.ToSlash(op.Path)) }}
			w := rig.DrawWorkload(6)
			w.Steps = slices.Insert(w.Steps, 6, rig.Step(rig.Delete{Query: firstPoint(w)}), rig.Step(rig.Flush{}))
			err := cuts.Run(w)
			if !errors.Is(err, rig.ErrBroken) && !errors.Is(err, tsink.ErrCorrupt) && !errors.Is(err, tsink.ErrNotStore) {
				t.Fatalf("the sweep reports %v, want lost or damaged data", err)
			}
			t.Logf("noticed: %.200v", err)
		})
	}
}

// firstPoint chooses a point of a workload's first write.
func firstPoint(w rig.Workload) tsink.Query {
	row := w.Steps[1].(rig.Write).Rows[0]
	return tsink.Query{Metric: row.Metric, Range: tsink.Inclusive(row.Timestamp, row.Timestamp)}
}
