package storage

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/fuzz/internal/bound"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tsink"
)

const (
	dir = "/store"
	now = 1_000_000
)

var ctx = context.Background()

// sample is the files of a small, killed store that has one of every kind.
type sample struct {
	t     testing.TB
	files map[string][]byte
}

func options(disk vfs.FS, more ...tsink.Option) []tsink.Option {
	return append(more, tsink.WithFS(disk), tsink.WithManualMaintenance(), tsink.WithLogFileSize(1024),
		tsink.WithClock(func() time.Time { return time.Unix(now, 0) }),
		tsink.WithTiering(tsink.Tiering{Bucket: tiering.NewDir(disk, "/bucket"), WarmAfter: 24 * time.Hour, Timeout: 100 * time.Millisecond}))
}

func everyKind(from int64, n int) (rows []tsink.Row) {
	for i := range n {
		for _, v := range []tsink.Value{
			tsink.Float(float64(i) / 10), tsink.Int(int64(i * i)), tsink.Uint(7), tsink.Bool(i%3 == 0),
			tsink.String(fmt.Sprint("s", i%4)), tsink.Bytes([]byte{byte(i)}), tsink.Hist(histogram(i)),
		} {
			labels := tsink.Labels{{Name: "host", Value: fmt.Sprint("web-", min(i, 1))}, {Name: "from", Value: fmt.Sprint(from % 2)}}
			rows = append(rows, tsink.Row{Metric: v.Kind().String(), Labels: labels, Timestamp: from + int64(i), Value: v})
		}
	}
	return rows
}

// newSample fixes the store's random IDs, so that an input that failed fails again.
func newSample(f *testing.F) sample {
	disk, s := vfs.NewMem(), sample{f, map[string][]byte{}}
	check(f, vfs.MkdirAll(disk, dir))
	check(f, vfs.WriteFile(disk, dir+"/tsink.store", reseal([]byte("TSNK"), slices.Concat([]byte{byte(tsink.Second)}, []byte("store-id"), []byte("a-log-id"), []byte{0}))))
	db, err := tsink.Open(dir, options(disk)...)
	check(f, err)
	defer db.Close()
	remove := func(metric string) error {
		_, err := db.Delete(ctx, tsink.Query{Metric: metric, Range: tsink.Between(now+2, now+4)})
		return err
	}
	check(f, errors.Join(
		db.AddRollup(ctx, tsink.Rollup{Name: "minutes", Selector: "int64", Resolution: time.Minute}),
		db.Insert(ctx, everyKind(0, 1)[:1]), db.SyncTiers(ctx),
		db.Insert(ctx, everyKind(now, 70)), db.Compact(ctx),
		db.Insert(ctx, everyKind(now+1, 2)[:2]), remove("int64"), db.Flush(ctx),
		db.Insert(ctx, everyKind(now+2, 2)), remove("string"),
	))
	s.load(disk, "/")

	// A marker exists only while a merge is under way.
	disk.SetHook(func(op vfs.Op) error {
		if op.Kind == vfs.OpSync && strings.Contains(op.Path, "replace-") && s.files["/marker"] == nil {
			s.files["/marker"], _ = vfs.ReadFile(disk, op.Path)
		}
		return nil
	})
	check(f, db.Compact(ctx))
	if err := s.exercise(f, 0, nil); err != nil {
		f.Fatalf("the sample is not sound: %v", err)
	}
	return s
}

func (s sample) load(disk vfs.FS, name string) {
	info, err := disk.Stat(name)
	if check(s.t, err); !info.Dir {
		s.files[name], err = vfs.ReadFile(disk, name)
		check(s.t, err)
		return
	}
	children, err := disk.List(name)
	check(s.t, err)
	for _, child := range children {
		s.load(disk, path.Join(name, child))
	}
}

// find returns the files that match a pattern, of which there must be one.
func (s sample) find(pattern string) []string {
	re := regexp.MustCompile(pattern)
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(s.files)), func(name string) bool { return !re.MatchString(name) })
	if len(names) == 0 {
		s.t.Fatalf("the sample has no file %s", pattern)
	}
	return names
}

// exercise replaces some files of the sample, and uses the store in every way. Any
// step may fail, but none may panic, hang, or allocate more than the input justifies.
func (s sample) exercise(t testing.TB, input int, replaced map[string][]byte) error {
	disk, files := vfs.NewMem(), maps.Clone(s.files)
	maps.Copy(files, replaced)
	for name, data := range files {
		check(t, vfs.MkdirAll(disk, path.Dir(name)))
		check(t, vfs.WriteFile(disk, name, data))
	}
	var errs []error
	bound.Run(t, bound.Store, input, func() {
		db, err := tsink.Open(dir, options(disk)...)
		if err == nil {
			err = errors.Join(use(db), db.Close())
		}
		if errs = append(errs, err); err != nil {
			_, err = tsink.Repair(ctx, dir, options(disk)...)
			errs = append(errs, err)
		}
	})
	return errors.Join(errs...)
}

func use(db *tsink.DB) error {
	var errs []error
	note := func(_ any, err error) { errs = append(errs, err) }
	hosts := []tsink.Matcher{{Name: "host", Op: tsink.Regexp, Value: ".*-1"}}
	for _, q := range []tsink.Query{{Sorted: true}, {Matchers: hosts, Range: tsink.Between(now+3, now+40), Descending: true, Limit: 9}} {
		for s, err := range db.Select(ctx, q) {
			note(s, err)
		}
		note(db.LabelValues(ctx, "host", q))
	}
	for _, a := range []tsink.Aggregation{{Func: tsink.Sum, Step: 60}, {Func: tsink.Max}} {
		for s, err := range db.Aggregate(ctx, tsink.Query{Metric: "int64"}, a) {
			note(s, err)
		}
	}
	for c, err := range db.Changes(ctx, tsink.Feed{After: db.Stats().Log.FeedStart}) {
		note(c, err)
	}
	note(db.Verify(ctx))
	return errors.Join(errors.Join(errs...), db.Insert(ctx, everyKind(now+5, 1)), db.Compact(ctx), db.SyncTiers(ctx))
}
