package conformance

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io/fs"
	"iter"
	"maps"
	"math"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink"
)

// The broad store has what the golden one is too small for: every codec, chunk
// statistics, indexes of many blocks, stored posting lists and every field of a rollup. It carries
// its own answers, so it depends on no test code that may change. -update makes it if it is missing.
const (
	broadFile    = "testdata/version1-broad.zip"
	broadDir     = "/store"
	broadAnswers = "/answers.json"
)

var broadFuncs = []tsink.Func{tsink.Sum, tsink.Min, tsink.Max, tsink.Count, tsink.First, tsink.Last, tsink.Variance, tsink.Increase}

// digests are hashes of points, by a name such as their metric.
type digests map[string]hash.Hash

func (d digests) add(name string, series tsink.Identity, t int64, v tsink.Value) {
	if d[name] == nil {
		d[name] = sha256.New()
	}
	fmt.Fprintf(d[name], "%x %d %d %x %q\n", series.Hash(), t, v.Kind(), math.Float64bits(v.Float()), v.String())
}

func (d digests) read(t *testing.T, name func(*tsink.Series) string, all iter.Seq2[*tsink.Series, error]) {
	for s, err := range all {
		check(t, err)
		for i, at := range s.Timestamps {
			d.add(name(s), s.Identity, at, s.Value(i))
		}
	}
}

func (d digests) sums() map[string]string {
	sums := make(map[string]string)
	for name, h := range d {
		sums[name] = fmt.Sprintf("%.8x", h.Sum(nil))
	}
	return sums
}

func (c column) value(t *testing.T, i int) tsink.Value {
	switch c.Kind {
	case codec.Float:
		return tsink.Float(math.Float64frombits(c.Bits[i]))
	case codec.Uint:
		return tsink.Uint(c.Bits[i])
	case codec.Bool:
		return tsink.Bool(c.Bits[i] != 0)
	case codec.String:
		return tsink.String(string(c.Blobs[i]))
	case codec.Bytes:
		return tsink.Bytes(c.Blobs[i])
	case codec.Hist:
		var h tsink.Histogram
		check(t, h.UnmarshalBinary(c.Blobs[i]))
		return tsink.Hist(&h)
	}
	return tsink.Int(int64(c.Bits[i]))
}

// broadRows returns a series of each shape and of several lengths, from a time on.
func broadRows(t *testing.T, level codec.Level, from int64) (rows []tsink.Row) {
	for shape := range shapes {
		for _, n := range []int{1, 9, 100, 600} {
			c := shaped(shape, n, level, uint64(n))
			labels := tsink.Labels{{Name: "level", Value: fmt.Sprint(level)}, {Name: "points", Value: fmt.Sprint(n)}}
			for i := range n {
				row := tsink.Row{Metric: c.name, Labels: labels, Timestamp: from + int64(i)*1e9, Value: c.value(t, i)}
				if c.Kind == 0 {
					row.Timestamp, row.Value = from+int64(c.Bits[i]), tsink.Int(1)
				}
				rows = append(rows, row)
			}
		}
	}
	return rows
}

// wideRows have more labels than a table derives its posting lists for.
func wideRows() (rows []tsink.Row) {
	for i := range 4200 {
		labels := tsink.Labels{{Name: "id", Value: fmt.Sprint(i)}, {Name: "irregular", Value: fmt.Sprint(i * i % 11)}}
		for l := range 250 {
			labels = append(labels, tsink.Label{Name: fmt.Sprintf("l%03d", l), Value: "same"})
		}
		rows = append(rows, tsink.Row{Metric: "wide", Labels: labels, Timestamp: -1, Value: tsink.Bool(true)})
	}
	return rows
}

func openBroad(t *testing.T, disk vfs.FS, more ...tsink.Option) *tsink.DB {
	db, err := tsink.Open(broadDir, append(more, tsink.WithFS(disk), tsink.WithManualMaintenance())...)
	check(t, err)
	return db
}

// summarise adds the answers that come from statistics, rollups and posting lists.
func summarise(t *testing.T, db *tsink.DB, d digests) {
	counters := tsink.Query{Metric: "counter"}
	numbers, err := tsink.ParseSelector(`{__name__=~".*decimal.*|constant.*|any-floats|skewed|falling|flags"}`)
	check(t, err)
	for _, f := range broadFuncs {
		for s, err := range db.Aggregate(t.Context(), counters, tsink.Aggregation{Func: f, Step: 60e9}) {
			check(t, err)
			for i, at := range s.Timestamps { // a variance's last digits depend on the processor
				d.add("rolled "+f.String(), s.Identity, at, tsink.String(fmt.Sprintf("%.8g", s.Value(i).Float())))
			}
		}
	}
	for _, f := range []tsink.Func{tsink.Sum, tsink.Min, tsink.Max, tsink.First, tsink.Last} {
		d.read(t, func(*tsink.Series) string { return "whole " + f.String() }, db.Aggregate(t.Context(), tsink.Query{Matchers: numbers}, tsink.Aggregation{Func: f}))
	}
	some := tsink.Query{Matchers: []tsink.Matcher{{Name: "irregular", Value: "4"}, {Name: "id", Op: tsink.Regexp, Value: "1.*"}}}
	d.read(t, func(*tsink.Series) string { return "matched" }, db.Select(t.Context(), some))
}

func makeBroadStore(t *testing.T) {
	disk, want := vfs.NewMem(), digests{}
	for level := range codec.Best + 1 {
		db := openBroad(t, disk, tsink.WithCompression(level))
		check(t, db.AddRollup(t.Context(), tsink.Rollup{Name: "all", Selector: "counter", Resolution: time.Minute, Funcs: broadFuncs}))
		rows := broadRows(t, level, int64(level)*1e15)
		if level == codec.Best {
			rows = append(rows, wideRows()...)
		}
		for _, r := range rows {
			want.add(r.Metric, tsink.Identity{Metric: r.Metric, Labels: r.Labels}, r.Timestamp, r.Value)
		}
		check(t, errors.Join(db.Insert(t.Context(), rows), db.Close()))
	}
	db := openBroad(t, disk, tsink.ReadOnly())
	summarise(t, db, want)
	check(t, db.Close())

	contents := archiveOf(t, disk)
	contents[broadAnswers], _ = json.MarshalIndent(want.sums(), "", " ")
	var packed bytes.Buffer
	w := zip.NewWriter(&packed)
	for _, name := range slices.Sorted(maps.Keys(contents)) {
		f, err := w.Create(name[1:])
		check(t, err)
		_, err = f.Write(contents[name])
		check(t, err)
	}
	check(t, w.Close())
	check(t, os.WriteFile(broadFile, packed.Bytes(), 0o644))
}

func TestTheBroadGoldenStoreOfVersion1GivesItsAnswers(t *testing.T) {
	if _, err := os.Stat(broadFile); *update && errors.Is(err, fs.ErrNotExist) {
		makeBroadStore(t)
	}
	packed, err := zip.OpenReader(broadFile)
	check(t, err)
	defer packed.Close()
	contents := archive{}
	for _, f := range packed.File {
		contents["/"+f.Name], err = fs.ReadFile(packed, f.Name)
		check(t, err)
	}
	var want map[string]string
	check(t, json.Unmarshal(contents[broadAnswers], &want))

	db, got := openBroad(t, contents.disk(t), tsink.ReadOnly()), digests{}
	defer db.Close()
	got.read(t, func(s *tsink.Series) string { return s.Metric }, db.Select(t.Context(), tsink.Query{}))
	summarise(t, db, got)
	if diff := cmp.Diff(want, got.sums()); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
	if s := db.Stats(); s.Query.ChunksFromStats == 0 || s.Rollup.BucketsRead == 0 {
		t.Errorf("the answers did not come from statistics and rollups: %+v", s)
	}
	_, err = db.Verify(t.Context())
	check(t, err)
}
