package conformance

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"math"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

const (
	storeDir    = "/store"
	segmentsDir = storeDir + "/lane_numeric"
	// midnight is 1 March 2030 in UTC, where the clock of a machine starts.
	midnight = 1_898_553_600
	minute   = 60
	hour     = 60 * minute
	day      = 24 * hour
)

// machine is a disk, a clock and a store that counts seconds, for scenarios that are
// too large for a rig to check at every step, or that misconfigure the store.
type machine struct {
	*tsink.DB
	t       *testing.T
	disk    *vfs.Mem
	clock   atomic.Int64
	log     transcript
	dice    rig.Dice
	written model.Store // all that insert has stored, whatever has become of it
}

type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *transcript) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

// has reports whether anything was logged at a level since the store was opened.
func (l *transcript) has(level slog.Level) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Contains(l.text.String(), "level="+level.String())
}

func newMachine(t *testing.T, opts ...tsink.Option) *machine {
	t.Helper()
	m := &machine{t: t, disk: vfs.NewMem(), dice: rig.Seeded(1)}
	m.clock.Store(midnight)
	t.Cleanup(func() {
		if m.disk.SetHook(nil); m.DB != nil {
			_ = m.Close() // a scenario may leave the store failing
		}
	})
	m.reopen(opts...)
	return m
}

func (m *machine) now() int64 { return m.clock.Load() }

func (m *machine) options(more ...tsink.Option) []tsink.Option {
	return append([]tsink.Option{
		tsink.WithFS(m.disk), tsink.WithPrecision(tsink.Second), tsink.WithManualMaintenance(), tsink.WithLogFileSize(8 << 10),
		tsink.WithClock(func() time.Time { return time.Unix(m.now(), 0) }), tsink.WithLogger(slog.New(slog.NewTextHandler(&m.log, nil))),
	}, more...)
}

func (m *machine) close() {
	m.t.Helper()
	if m.DB != nil {
		check(m.t, m.Close())
		m.DB = nil
	}
}

// reopen opens the store with other options, having closed it if need be.
func (m *machine) reopen(opts ...tsink.Option) {
	m.t.Helper()
	m.close()
	m.log.text.Reset()
	var err error
	m.DB, err = tsink.Open(storeDir, m.options(opts...)...)
	check(m.t, err)
}

// powerOff leaves the store closed, with only what it had synced.
func (m *machine) powerOff() {
	left := m.disk.Crash(vfs.LoseUnsynced, 0)
	m.disk.SetHook(func(vfs.Op) error { return errors.New("the machine is off") })
	_ = m.Close() // fails, of course
	m.DB, m.disk = nil, left
}

// wait moves the clock, and does the background work that is due then.
func (m *machine) wait(seconds int64) {
	m.t.Helper()
	m.clock.Add(seconds)
	check(m.t, m.Maintain(ctx))
}

func (m *machine) insert(rows []tsink.Row) {
	m.t.Helper()
	check(m.t, m.Insert(ctx, rows))
	m.written = m.written.Write(rows)
}

// rows returns a point of each series at every step of [from, to). They do not compress.
func (m *machine) rows(from, to, step int64, series ...tsink.Identity) (rows []tsink.Row) {
	for _, id := range series {
		for at := from; at < to; at += step {
			rows = append(rows, tsink.Row{Metric: id.Metric, Labels: id.Labels, Timestamp: at, Value: tsink.Int(int64(m.dice.IntN(1 << 30)))})
		}
	}
	return rows
}

// record lets some hours pass, during which the series get a point at every step.
func (m *machine) record(hours int, step int64, series ...tsink.Identity) {
	m.t.Helper()
	for range hours {
		end := m.clock.Add(hour)
		m.insert(m.rows(end-hour, end, step, series...))
		m.wait(0)
	}
}

// named returns a series, whose labels are given as names and values in turn.
func named(metric string, labels ...string) tsink.Identity {
	id := tsink.Identity{Metric: metric}
	for pair := range slices.Chunk(labels, 2) {
		id.Labels = append(id.Labels, tsink.Label{Name: pair[0], Value: pair[1]})
	}
	return id
}

func hosts(metric string, n int) (series []tsink.Identity) {
	for i := range n {
		series = append(series, named(metric, "host", fmt.Sprint(i)))
	}
	return series
}

func (m *machine) addRollup(selector string, resolution, retention time.Duration) {
	m.t.Helper()
	check(m.t, m.AddRollup(ctx, tsink.Rollup{Name: fmt.Sprint("r", int64(resolution.Seconds())), Selector: selector, Resolution: resolution, Retention: retention}))
}

func (m *machine) raw(q tsink.Query) model.Store {
	m.t.Helper()
	got, err := rig.Select(m.DB, q)
	check(m.t, err)
	return got
}

// wantRaw checks that the raw points are those that were written from a time on.
func (m *machine) wantRaw(since int64) {
	m.t.Helper()
	check(m.t, model.Compare(m.written.Select(tsink.Query{Range: tsink.Since(since)}), m.raw(tsink.Query{})))
}

const ever = math.MinInt64

// compare puts an aggregation to the store. It fails unless each value is that of all
// the points ever written, or is marked. It returns whether any is marked.
func (m *machine) compare(q tsink.Query, a tsink.Aggregation) (marked bool, err error) {
	got, marks, err := rig.CollectMarked(m.Aggregate(ctx, q, a), false)
	if err != nil {
		return false, err
	}
	want, slack, _ := m.written.AggregateIn(tsink.Second, q, a)
	if a.Step == 0 && a.Calendar == 0 {
		want, got, marks = model.Unstamped(want, got, marks)
	}
	return len(marks) > 0, model.CompareRounded(marks.Outside(want), marks.Outside(got), slack)
}

func (m *machine) wantExact(q tsink.Query, a tsink.Aggregation) {
	m.t.Helper()
	if marked, err := m.compare(q, a); err != nil || marked {
		m.t.Fatalf("%s every %d s: marked %t, %v", a.Func, a.Step, marked, err)
	}
}

// wantBuckets checks that counts and sums are those of all the points ever written.
func (m *machine) wantBuckets(q tsink.Query, step int64) {
	m.t.Helper()
	m.wantExact(q, tsink.Aggregation{Func: tsink.Count, Step: step})
	m.wantExact(q, tsink.Aggregation{Func: tsink.Sum, Step: step})
}

func (m *machine) usage(dir string) int64 {
	m.t.Helper()
	n, err := vfs.DiskUsage(m.disk, dir)
	check(m.t, err)
	return n
}

func wantError(t *testing.T, what string, got error, want ...error) {
	t.Helper()
	for _, w := range want {
		if !errors.Is(got, w) {
			t.Fatalf("%s: got %v, want %v", what, got, w)
		}
	}
}

// eventually waits for a state of which the store gives no signal.
func eventually(t *testing.T, what string, reached func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !reached(); runtime.Gosched() {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

// slowReader starts a query, and returns a function that reads the rest of it.
func slowReader(t *testing.T, reply iter.Seq2[*tsink.Series, error]) (finish func() model.Store) {
	next, stop := iter.Pull2(reply)
	t.Cleanup(stop)
	piece, err, ok := next()
	return func() model.Store {
		t.Helper()
		got, failure := rig.Collect(func(yield func(*tsink.Series, error) bool) {
			for ok && yield(piece, err) {
				piece, err, ok = next()
			}
		}, false)
		check(t, failure)
		return got
	}
}
