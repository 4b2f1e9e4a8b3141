package conformance

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
	"testing/cryptotest"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

const (
	// frozenFile is what format version 1 first wrote. Every release must read it, so
	// -update only makes it if it is missing.
	frozenFile = "testdata/version1.hex"
	// writtenFile is what this release writes.
	writtenFile = "testdata/written.hex"

	samplesDir = "/samples"
)

// everyValue is a batch with values of every kind, at the ends of their ranges.
func everyValue(from int64) (w rig.Write) {
	add := func(metric string, values ...tsink.Value) {
		for i, v := range values {
			labels := tsink.Labels{{Name: "host", Value: "h1"}, {Name: "ville", Value: "Orléans"}}
			w.Rows = append(w.Rows, tsink.Row{Metric: metric, Labels: labels, Timestamp: from + 15*int64(i), Value: v})
		}
	}
	staleNaN := math.Float64frombits(0x7ff0000000000002)
	add("float", tsink.Float(21.5), tsink.Float(math.Copysign(0, -1)), tsink.Float(math.Inf(1)), tsink.Float(staleNaN))
	add("int", tsink.Int(math.MinInt64), tsink.Int(-1), tsink.Int(math.MaxInt64))
	add("uint", tsink.Uint(0), tsink.Uint(math.MaxUint64))
	add("bool", tsink.Bool(true), tsink.Bool(false))
	add("string", tsink.String(""), tsink.String("héllo"))
	add("bytes", tsink.Bytes([]byte{0, 0xff}))
	add("histogram", tsink.Hist(rig.Histogram(1)), tsink.Hist(rig.Histogram(4)), tsink.Hist(rig.Histogram(6)), tsink.Float(staleNaN))
	return w
}

// goldenRig returns the killed store of the golden files: every value type in segments
// and in the unflushed log, a tombstone, a rollup and a segment in a bucket. Beside it
// lie a replacement marker and the payloads of goldenColumns.
func goldenRig(t *testing.T) *rig.Rig {
	cryptotest.SetGlobalRandom(t, 1)
	c := plain
	c.WarmAfter = 24 * time.Hour
	extremes := write("extremes", math.MaxInt64, 1)
	extremes.Rows = append(extremes.Rows, write("extremes", math.MinInt64, 2).Rows...)
	r := start(t, c, rig.Tuning{LogFileSize: 1024},
		rig.AddRollup{Rollup: tsink.Rollup{Name: "sums", Selector: "ramp", Resolution: time.Minute}},
		write("old", 0, 1, 2, 3), rig.SyncTiers{})

	var marker []byte
	r.Disk.SetHook(func(op vfs.Op) error {
		if op.Kind == vfs.OpSync && strings.Contains(op.Path, "replace-") && marker == nil {
			marker = read(t, r.Disk, op.Path)
		}
		return nil
	})
	var ramp []int64
	for i := range int64(100) {
		ramp = append(ramp, i*i)
	}
	run(t, r, everyValue(now), write("ramp", now, ramp...), rig.Compact{},
		write("ramp", now+5, -5), write("later", now, 1), rig.Delete{Query: tsink.Query{Metric: "ramp", Range: tsink.Between(now+10, now+12)}}, rig.Flush{},
		everyValue(now+60), extremes, rig.Delete{Query: tsink.Query{Metric: "bool", Range: tsink.Before(now + 1)}})

	left := killed(t, r)
	check(t, left.Disk.Mkdir(samplesDir))
	check(t, vfs.WriteFile(left.Disk, samplesDir+"/replace-marker", marker))
	for _, c := range goldenColumns() {
		check(t, vfs.WriteFile(left.Disk, path.Join(samplesDir, c.name), c.encode()))
	}
	return left
}

// archive is the files of a disk. As text it is a line "== NAME" and lines of hex for each.
type archive map[string][]byte

func archiveOf(t *testing.T, disk vfs.FS) archive {
	a := archive{}
	for _, name := range files(t, disk, "/", "") {
		a[name] = read(t, disk, name)
	}
	return a
}

func (a archive) save(t *testing.T, file string) {
	var text []byte
	for _, name := range slices.Sorted(maps.Keys(a)) {
		text = fmt.Appendf(text, "== %s\n", name)
		for line := range slices.Chunk(a[name], 48) {
			text = fmt.Appendf(text, "%x\n", line)
		}
	}
	check(t, os.WriteFile(file, text, 0o644))
}

func loadArchive(t *testing.T, file string) archive {
	text, err := os.ReadFile(file)
	check(t, err)
	a := archive{}
	for _, part := range strings.Split(string(text), "== ")[1:] {
		words := strings.Fields(part)
		a[words[0]], err = hex.DecodeString(strings.Join(words[1:], ""))
		check(t, err)
	}
	return a
}

func (a archive) disk(t *testing.T) *vfs.Mem {
	disk := vfs.NewMem()
	for name, data := range a {
		check(t, vfs.MkdirAll(disk, path.Dir(name)))
		check(t, vfs.Replace(disk, name, data))
	}
	return disk
}

// A change of these bytes is a change of format, or of an encoder's choices. If it is
// meant, update docs/format and run the test with -update.
func TestTheEngineWritesTheGoldenBytes(t *testing.T) {
	got := archiveOf(t, goldenRig(t).Disk)
	if *update {
		got.save(t, writtenFile)
		if _, err := os.Stat(frozenFile); errors.Is(err, fs.ErrNotExist) {
			got.save(t, frozenFile)
		}
	}
	want := loadArchive(t, writtenFile)
	for name, data := range want {
		hasToken := slices.Contains([]string{"segment_catalog.bin", "tier.state"}, path.Base(name)) // which is random
		if written, ok := got[name]; !ok || len(written) != len(data) || !hasToken && !bytes.Equal(written, data) {
			t.Errorf("%s is\n%.200x, want\n%.200x", name, written, data)
		}
	}
	if len(got) != len(want) || t.Failed() {
		t.Errorf("%d files for %d golden ones; if the change is meant: go test ./conformance -run Golden -update", len(got), len(want))
	}
}

func TestTheGoldenStoreOfVersion1OpensAndLivesOn(t *testing.T) {
	r := goldenRig(t)
	r.Disk = loadArchive(t, frozenFile).disk(t)
	run(t, r, rig.Inspect{}, rig.Open{}, rig.Ask{}, rig.Summary{}, rig.Feed{}, rig.Verify{})
	if s := r.DB.Stats(); s.Tombstones < 2 || s.Log.ReplayedRecords != 3 || s.Rollup.BucketsRead == 0 || s.Tier.Cold.Segments == 0 {
		t.Errorf("the store lacks a part that it should have: %+v", s)
	}
	run(t, r, everyValue(now+30), rig.Compact{}, rig.SyncTiers{}, rig.Reopen{}, rig.Ask{}, rig.Verify{})
}

func TestTheGoldenPayloadsOfVersion1Decode(t *testing.T) {
	frozen := loadArchive(t, frozenFile)
	for _, c := range goldenColumns() {
		if err := c.decodes(frozen[path.Join(samplesDir, c.name)]); err != nil {
			t.Errorf("%s: %v", c.name, err)
		}
	}
}
