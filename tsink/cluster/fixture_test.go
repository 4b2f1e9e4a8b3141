package cluster

import (
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"iter"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// TestMain runs the tests side by side on any machine: they wait on timers more than they compute.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "16"); err != nil {
		panic(err)
	}
	m.Run()
}

// longWait is far more than any step needs, even on a crowded machine.
const longWait = 90 * time.Second

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, met func() bool) {
	t.Helper()
	for deadline := time.Now().Add(longWait); !met(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until", what)
		}
	}
}

func freeAddress(t testing.TB) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer l.Close()
	return l.Addr().String()
}

// fleet is a cluster in this process.
type fleet struct {
	t       testing.TB
	base    Config
	mu      sync.Mutex
	nodes   map[string]*Node
	configs map[string]Config
	root    string
}

// newFleet starts the founders a, b, c and so on, and waits until they are well.
func newFleet(t testing.TB, founders int, base Config) *fleet {
	if base.Shards == 0 {
		base.Shards = 3
	}
	base.Timeout = max(base.Timeout, longWait)
	for i := 0; i < founders && founders > 1 && base.NATSURL == ""; i++ {
		base.Peers = append(base.Peers, freeAddress(t))
	}
	f := &fleet{t: t, base: base, nodes: map[string]*Node{}, configs: map[string]Config{}, root: t.TempDir()}
	t.Cleanup(func() {
		for name := range f.configs {
			f.stop(name)
		}
	})
	var group sync.WaitGroup
	for i := range founders {
		config := base
		if config.Node = string(rune('a' + i)); base.Peers != nil {
			config.Listen = base.Peers[i]
		}
		group.Go(func() { f.open(config) })
	}
	if group.Wait(); t.Failed() {
		t.FailNow()
	}
	f.waitHealthy()
	return f
}

func (f *fleet) dir(name string) string { return f.root + "/" + name }

func (f *fleet) open(config Config) *Node {
	level := slog.LevelWarn
	if os.Getenv("TSINK_TEST_LOG") != "" {
		level = slog.LevelDebug
	}
	config.Logger = slog.New(slog.NewTextHandler(f.t.Output(), &slog.HandlerOptions{Level: level})).With("node", config.Node)
	ctx, cancel := context.WithTimeout(f.t.Context(), longWait)
	defer cancel()
	n, err := Open(ctx, f.dir(config.Node), config)
	if err != nil {
		f.t.Error(err)
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.nodes[config.Node], f.configs[config.Node] = n, config
	return n
}

// start starts a node again, or a new one.
func (f *fleet) start(name string, queryOnly bool) *Node {
	config, known := f.configs[name]
	if !known {
		config = f.base
		config.Node, config.Listen, config.QueryOnly = name, freeAddress(f.t), queryOnly
	}
	n := f.open(config)
	if n == nil {
		f.t.FailNow()
	}
	return n
}

func (f *fleet) stop(name string) {
	if n := f.nodes[name]; n != nil {
		if err := n.Close(); err != nil {
			f.t.Error(err)
		}
		delete(f.nodes, name)
	}
}

func (f *fleet) waitHealthy() {
	f.t.Helper()
	for name, n := range f.nodes {
		var last Status
		defer func() {
			if f.t.Failed() {
				f.t.Logf("%+v", last)
			}
		}()
		eventually(f.t, name+" sees no problem", func() bool {
			last = n.Status()
			return len(last.Problems) == 0 && last.Change == nil
		})
	}
}

// requireEqualReplicas fails unless all replicas are equal without any repair.
func (f *fleet) requireEqualReplicas(via string) {
	f.t.Helper()
	report, err := f.nodes[via].Repair(f.t.Context(), RepairOptions{})
	if check(f.t, err); len(report.Repaired)+len(report.Problems) > 0 || report.Points == 0 {
		f.t.Fatalf("the replicas do not agree: %+v", report)
	}
}

// grid returns points from up to to of some series.
func grid(metric string, series int, from, to int64) (rows []tsink.Row) {
	for t := from; t < to; t++ {
		for s := range series {
			labels := tsink.Labels{{Name: "zone", Value: fmt.Sprint(s % 3)}, {Name: "host", Value: fmt.Sprint("h", s)}}
			rows = append(rows, tsink.Row{Metric: metric, Labels: labels, Timestamp: t, Value: tsink.Int(t*int64(s+1)%97 + t)})
		}
	}
	return rows
}

// render gives each series a line, whatever its pieces.
func render(t testing.TB, series iter.Seq2[*tsink.Series, error]) (lines []string) {
	t.Helper()
	for s, err := range series {
		if check(t, err); !s.Continued {
			lines = append(lines, s.String())
		}
		var b strings.Builder
		for i, at := range s.Timestamps {
			fmt.Fprintf(&b, " %d=%s:%s", at, s.Kind, s.Value(i))
		}
		lines[len(lines)-1] += b.String()
	}
	return lines
}

func same(t testing.TB, what any, got, want []string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("%+v:\n got %.300q\nwant %.300q", what, got, want)
	}
}

func reference(t testing.TB) *tsink.DB {
	db, err := tsink.Open("reference", tsink.InMemory())
	check(t, err)
	t.Cleanup(func() { db.Close() })
	return db
}

func sameContent(t testing.TB, got, want tsink.Store) {
	t.Helper()
	q := tsink.Query{Sorted: true}
	same(t, "all points", render(t, got.Select(t.Context(), q)), render(t, want.Select(t.Context(), q)))
}

func insert(t testing.TB, rows []tsink.Row, stores ...tsink.Store) {
	t.Helper()
	for _, store := range stores {
		_, err := store.InsertWithResult(t.Context(), rows)
		check(t, err)
	}
}

func remove(t testing.TB, q tsink.Query, stores ...tsink.Store) {
	t.Helper()
	var counts []int
	for _, store := range stores {
		n, err := store.Delete(t.Context(), q)
		check(t, err)
		counts = append(counts, n)
	}
	if len(slices.Compact(counts)) != 1 {
		t.Fatalf("deleted %v series", counts)
	}
}

func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // never fails
	return b
}
