package tsink_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
)

var ctx = context.Background()

// store is a DB on a simulated disk, with a clock of its own. It is verified when
// its test ends.
type store struct {
	*tsink.DB
	t    *testing.T
	fs   *vfs.Mem
	now  atomic.Int64 // Unix seconds
	opts []tsink.Option
}

const (
	dir   = "/db"
	epoch = 1_700_006_400 // a midnight
	hour  = 3600
	day   = 24 * hour
)

func newStore(t *testing.T, opts ...tsink.Option) *store {
	return newLiveStore(t, append([]tsink.Option{tsink.WithManualMaintenance()}, opts...)...)
}

// newLiveStore runs background work.
func newLiveStore(t *testing.T, opts ...tsink.Option) *store {
	s := &store{t: t, fs: vfs.NewMem(), opts: opts}
	s.now.Store(epoch)
	s.open()
	t.Cleanup(func() {
		s.fs.SetHook(nil)
		s.fs.SetCapacity(0)
		if _, err := s.Verify(ctx); err != nil && err != tsink.ErrClosed { //nolint:errorlint // exactly that
			t.Error(err)
		}
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

func (s *store) options(more ...tsink.Option) []tsink.Option {
	base := []tsink.Option{
		tsink.WithFS(s.fs), tsink.WithPrecision(tsink.Second),
		tsink.WithClock(func() time.Time { return time.Unix(s.now.Load(), 0) }),
	}
	return append(append(base, s.opts...), more...)
}

func (s *store) open(more ...tsink.Option) {
	s.t.Helper()
	db, err := tsink.Open(dir, s.options(more...)...)
	s.must(err)
	s.DB = db
}

func (s *store) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *store) reopen(more ...tsink.Option) {
	s.t.Helper()
	s.must(s.Close())
	s.open(more...)
}

// cutPower leaves the store closed, on what a power cut leaves of its disk.
func (s *store) cutPower() {
	left := s.fs.Crash(vfs.LoseUnsynced, 0)
	_ = s.Close()
	s.fs = left
}

func (s *store) crash(more ...tsink.Option) {
	s.t.Helper()
	s.cutPower()
	s.open(more...)
}

// row makes a row of the series that a selector names.
func row(series string, t int64, v tsink.Value) tsink.Row {
	r := tsink.Row{Timestamp: t, Value: v}
	for _, m := range query(series).Matchers {
		if m.Name == tsink.MetricLabel {
			r.Metric = m.Value
		} else {
			r.Labels = append(r.Labels, tsink.Label{Name: m.Name, Value: m.Value})
		}
	}
	return r
}

func query(selector string) tsink.Query {
	matchers, err := tsink.ParseSelector(selector)
	if err != nil {
		panic(err)
	}
	return tsink.Query{Matchers: matchers}
}

func within(selector string, r tsink.Range) tsink.Query {
	q := query(selector)
	q.Range = r
	return q
}

// put writes pairs of a time and an integer.
func (s *store) put(series string, pairs ...int64) {
	s.t.Helper()
	var rows []tsink.Row
	for i := 0; i < len(pairs); i += 2 {
		rows = append(rows, row(series, pairs[i], tsink.Int(pairs[i+1])))
	}
	s.must(s.Insert(ctx, rows))
}

// fill writes n points, each of which has a value that depends on its time.
func (s *store) fill(series string, from, step int64, n int) {
	s.t.Helper()
	r := row(series, 0, tsink.Value{})
	h, err := s.Handle(r.Metric, r.Labels)
	s.must(err)
	var c tsink.Column
	for i := range int64(n) {
		t := from + i*step
		c.Add(t, tsink.Int(t*t%1009))
	}
	_, err = h.AppendColumn(ctx, c)
	s.must(err)
}

func (s *store) flush()   { s.t.Helper(); s.must(s.Flush(ctx)) }
func (s *store) compact() { s.t.Helper(); s.must(s.Compact(ctx)) }

func (s *store) delete(q tsink.Query) int {
	s.t.Helper()
	n, err := s.Delete(ctx, q)
	s.must(err)
	return n
}

// dump returns a line for each series, such as `m{a="b"} 1=10 2=20`.
func dump(db *tsink.DB, q tsink.Query) (lines []string, err error) {
	q.Sorted = true
	for series, err := range db.Select(ctx, q) {
		if err != nil {
			return lines, err
		}
		if !series.Continued {
			lines = append(lines, series.String())
		}
		for i, t := range series.Timestamps {
			lines[len(lines)-1] += fmt.Sprintf(" %d=%s", t, series.Value(i))
		}
	}
	return lines, nil
}

func (s *store) expect(q tsink.Query, want ...string) {
	s.t.Helper()
	got, err := dump(s.DB, q)
	s.must(err)
	if diff := cmp.Diff(want, got); diff != "" {
		s.t.Fatalf("-want +got:\n%s", diff)
	}
}

func (s *store) count(q tsink.Query) (n int) {
	s.t.Helper()
	for series, err := range s.Select(ctx, q) {
		s.must(err)
		n += series.Len()
	}
	return n
}

// inEveryState runs check on the data in the buffer, replayed, flushed, compacted and reopened.
func (s *store) inEveryState(check func()) {
	s.t.Helper()
	for _, step := range []func(){func() {}, func() { s.crash() }, s.flush, s.compact, func() { s.reopen() }} {
		step()
		check()
	}
}

var all tsink.Query

func cancelled() context.Context {
	ctx, cancel := context.WithCancel(ctx)
	cancel()
	return ctx
}
