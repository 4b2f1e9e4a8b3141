package conformance

import (
	"encoding/binary"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

// plain is a store that counts seconds and keeps everything.
var plain = rig.Config{Precision: tsink.Second, Start: time.Unix(now, 0)}

var le = binary.LittleEndian

const now = 1_900_000_800

// start opens a rig, which is audited when the test ends.
func start(t *testing.T, c rig.Config, tuning rig.Tuning, steps ...rig.Step) *rig.Rig {
	t.Helper()
	r := rig.New(c, tuning)
	t.Cleanup(func() {
		defer r.Abandon()
		if r.DB != nil && !t.Failed() {
			check(t, r.Audit())
		}
	})
	run(t, r, rig.Open{})
	run(t, r, steps...)
	return r
}

func run(t *testing.T, r *rig.Rig, steps ...rig.Step) {
	t.Helper()
	check(t, r.Run(steps...))
}

// write is a batch of integers of one metric, one a second from a time on.
func write(metric string, from int64, values ...int64) (w rig.Write) {
	for i, v := range values {
		w.Rows = append(w.Rows, tsink.Row{Metric: metric, Timestamp: from + int64(i), Value: tsink.Int(v)})
	}
	return w
}

// noise returns n integers that do not compress.
func noise(n int, seed uint64) (values []int64) {
	for dice := rig.Seeded(seed); len(values) < n; {
		values = append(values, int64(dice.IntN(1<<30)))
	}
	return values
}

func powerCut(r *rig.Rig) rig.Step { return rig.Crash{Mode: vfs.LoseUnsynced, Tuning: r.Tuning} }

// killed returns the closed rig that is left when the process of r dies.
func killed(t *testing.T, r *rig.Rig) *rig.Rig {
	left := r.Crashed(vfs.KeepAll, 0)
	t.Cleanup(left.Abandon)
	return left
}

// files returns the paths of all files below dir that end in suffix.
func files(t *testing.T, fs vfs.FS, dir, suffix string) (paths []string) {
	t.Helper()
	names, err := fs.List(dir)
	check(t, err)
	for _, name := range names {
		name = path.Join(dir, name)
		info, err := fs.Stat(name)
		if check(t, err); info.Dir {
			paths = append(paths, files(t, fs, name, suffix)...)
		} else if strings.HasSuffix(name, suffix) {
			paths = append(paths, name)
		}
	}
	return paths
}

func read(t *testing.T, fs vfs.FS, name string) []byte {
	t.Helper()
	data, err := vfs.ReadFile(fs, name)
	check(t, err)
	return data
}

func flipBit(t *testing.T, fs vfs.FS, name string, bit int) {
	t.Helper()
	data := slices.Clone(read(t, fs, name))
	data[bit/8] ^= 1 << (bit % 8)
	check(t, vfs.WriteFile(fs, name, data))
}

// frames returns where each frame of a log file starts, and last where they end.
func frames(data []byte) []int {
	const fileHeader, frameHeader = 48, 24
	edges := []int{fileHeader}
	for at := fileHeader; at+frameHeader <= len(data) && string(data[at:at+4]) == "TSFR"; edges = append(edges, at) {
		at += frameHeader + int(le.Uint32(data[at+8:]))
	}
	return edges
}
