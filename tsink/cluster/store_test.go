package cluster

import (
	"crypto/rand"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

func TestEveryNodeAnswersAsOneEngineWould(t *testing.T) {
	t.Parallel()
	token := filepath.Join(t.TempDir(), "token")
	check(t, os.WriteFile(token, []byte(rand.Text()+rand.Text()), 0o600))
	f, db := newFleet(t, 3, Config{Replicas: 2, TokenFile: token}), reference(t)
	a, b, remote := f.nodes["a"], f.nodes["b"], f.start("q", true)
	ctx := t.Context()

	large := noise(3 << 19) // takes several messages
	insert(t, grid("cpu", 20, 0, 50), a, db)
	insert(t, grid("long", 1, 0, 9000), remote, db)
	insert(t, []tsink.Row{
		{Metric: "float", Timestamp: math.MinInt64, Value: tsink.Float(math.Copysign(0, -1))},
		{Metric: "float", Timestamp: 2, Value: tsink.Hist(&tsink.Histogram{Sum: 2.5})},
		{Metric: "float", Timestamp: 3, Value: tsink.Float(math.NaN())},
		{Metric: "uint", Value: tsink.Uint(math.MaxUint64)}, {Metric: "bool", Value: tsink.Bool(true)},
		{Metric: "text", Value: tsink.String("\xff")}, {Metric: "blob", Value: tsink.Bytes(large)},
	}, b, db)
	zone := []tsink.Matcher{{Name: "zone", Op: tsink.NotEqual, Value: "1"}}
	remove(t, tsink.Query{Metric: "cpu", Matchers: zone, Range: tsink.Between(10, 20)}, remote, db)

	for _, n := range []*Node{f.nodes["c"], remote} {
		sameContent(t, n, db)
		for _, q := range []tsink.Query{{Metric: "cpu", Matchers: zone}, {Matchers: zone, Range: tsink.Between(5, 25), Descending: true, Limit: 7}, {Metric: "none"}} {
			q.Sorted = true
			want := render(t, db.Select(ctx, q))
			same(t, q, render(t, n.Select(ctx, q)), want)
			q.Sorted = false
			same(t, q, slices.Sorted(slices.Values(render(t, n.Select(ctx, q)))), slices.Sorted(slices.Values(want)))
			same(t, q, listings(t, n, q), listings(t, db, q))
		}
		for fn := tsink.Sum; fn <= tsink.Increase; fn++ {
			for _, a := range []tsink.Aggregation{{Step: 10}, {Across: true}, {Step: 16, Origin: 3, By: []string{"zone", tsink.MetricLabel}}} {
				q := tsink.Query{Metric: "cpu", Range: tsink.Between(int64(fn), 45), Sorted: true, Descending: true, Limit: 3}
				// The others depend on the order of series, in their last digit or in ties.
				if a.Func, a.Quantile = fn, 0.9; a.Step == 10 || !slices.Contains([]tsink.Func{tsink.Variance, tsink.StdDev, tsink.First, tsink.Last}, fn) {
					same(t, a, render(t, n.Aggregate(ctx, q, a)), render(t, db.Aggregate(ctx, q, a)))
				}
			}
		}
	}
	if got := remote.Status(); got.Nodes[3].Role != "query-only" || got.Nodes[3].Shards != 0 {
		t.Errorf("the query-only node is %+v", got.Nodes[3])
	}

	t.Run("infinities that cancel in one shard make the sum NaN", func(t *testing.T) {
		rows := grid("infinite", 40, 0, 3)
		for i, r := range rows {
			if rows[i].Value = tsink.Float(r.Value.Float()); r.Timestamp < 2 && i%40 > 0 {
				rows[i].Value = tsink.Float(math.NaN()) // which a sum leaves out
			}
		}
		rows = append(rows, tsink.Row{Metric: "infinite", Timestamp: 2, Value: tsink.Float(math.Inf(1))},
			tsink.Row{Metric: "infinite", Timestamp: 3, Value: tsink.Float(math.Inf(-1))})
		insert(t, rows, a, db)
		q, sum := tsink.Query{Metric: "infinite"}, tsink.Aggregation{Func: tsink.Sum, Step: 2, Across: true}
		same(t, sum, render(t, b.Aggregate(ctx, q, sum)), render(t, db.Aggregate(ctx, q, sum)))
	})
	t.Run("a write is seen at once on another node", func(t *testing.T) {
		for i := range int64(30) {
			insert(t, grid("fresh", 4, i, i+1), a, db)
			q := tsink.Query{Metric: "fresh", Sorted: true}
			same(t, i, render(t, b.Select(ctx, q)), render(t, db.Select(ctx, q)))
		}
	})
	t.Run("at all, even an eventual read sees it", func(t *testing.T) {
		check(t, a.Insert(WithRequest(ctx, Request{Consistency: All}), grid("all", 9, 0, 1)))
		if got := render(t, b.Select(WithRequest(ctx, Request{Eventual: true}), tsink.Query{Metric: "all"})); len(got) != 9 {
			t.Errorf("got %q", got)
		}
	})
	t.Run("records change by compare-and-set", func(t *testing.T) {
		var group sync.WaitGroup
		for _, n := range []*Node{a, b, remote, a, b, remote} {
			group.Go(func() {
				if err := n.UpdateRecord(ctx, "count", func(old []byte) ([]byte, error) { return append(old, 'x'), nil }); err != nil {
					t.Error(err)
				}
			})
		}
		group.Wait()
		if err := a.UpdateRecord(ctx, rollupsRecord, func([]byte) ([]byte, error) { return nil, nil }); !errors.Is(err, tsink.ErrInvalid) {
			t.Errorf("a record of the cluster's own: %v", err)
		}
		eventually(t, "c has every change", func() bool { return string(f.nodes["c"].Record("count")) == "xxxxxx" })
	})
	t.Run("rollups reach every replica", func(t *testing.T) {
		check(t, remote.AddRollup(ctx, tsink.Rollup{Name: "r", Selector: "cpu", Resolution: time.Minute}))
		if err := a.AddRollup(ctx, tsink.Rollup{Name: "r", Selector: "cpu", Resolution: time.Hour}); !errors.Is(err, tsink.ErrInvalid) {
			t.Errorf("a second of one name: %v", err)
		}
		all := func(want int) func() bool {
			return func() bool {
				return !slices.ContainsFunc(slices.Concat(a.held(), b.held()), func(r *replica) bool { e, _ := r.engineState(); return len(e.DB.Rollups()) != want })
			}
		}
		eventually(t, "all have it", all(1))
		check(t, b.DropRollup(ctx, "r"))
		eventually(t, "none has it", all(0))
	})
	f.requireEqualReplicas("a")
}

func listings(t *testing.T, store tsink.Store, q tsink.Query) []string {
	names, err := store.LabelNames(t.Context(), q)
	check(t, err)
	values, err := store.LabelValues(t.Context(), "host", q)
	check(t, err)
	var kept []tsink.Identity
	q.Sorted = true
	for id, err := range store.Series(t.Context(), q) {
		check(t, err)
		kept = append(kept, id)
	}
	for _, id := range kept {
		values = append(values, id.String())
	}
	var mu sync.Mutex
	var points []byte
	check(t, store.SelectParallel(t.Context(), q, func(s *tsink.Series) error {
		mu.Lock()
		defer mu.Unlock()
		points = append(points, make([]byte, s.Len())...)
		return nil
	}))
	return append(append(names, values...), string(points))
}

func TestRefusalsComeWithTheAnswer(t *testing.T) {
	t.Parallel()
	n := newFleet(t, 1, Config{Engine: []tsink.Option{tsink.WithRetention(time.Hour)}}).nodes["a"]
	now := time.Now().UnixNano()
	insert(t, []tsink.Row{{Metric: "m", Timestamp: now, Value: tsink.Int(1)}}, n)
	result, err := n.InsertWithResult(t.Context(), []tsink.Row{
		{Metric: "m", Timestamp: now, Value: tsink.Float(1)},
		{Metric: "", Timestamp: now, Value: tsink.Int(1)},
		{Metric: "fine", Timestamp: now, Value: tsink.Int(1)},
		{Metric: "m", Timestamp: now + int64(time.Hour), Value: tsink.Int(1)},
		{Metric: "m", Timestamp: 1, Value: tsink.Int(1)},
		{Metric: "m", Timestamp: now},
		{Metric: "__tsink_cluster__", Timestamp: now, Value: tsink.Bytes(nil)},
	})
	want := map[int]error{0: tsink.ErrType, 1: tsink.ErrInvalid, 3: tsink.ErrFuture, 4: tsink.ErrExpired, 5: tsink.ErrInvalid, 6: tsink.ErrInvalid}
	if _, ok := errors.AsType[*tsink.RefusedError](err); !ok || result.Stored != 1 || len(result.Refused) != len(want) {
		t.Fatalf("got %+v, %v", result, err)
	}
	for _, r := range result.Refused {
		if !errors.Is(r.Err, want[r.Index]) {
			t.Errorf("row %d: %v", r.Index, r.Err)
		}
	}
	for _, q := range []tsink.Query{{}, {Metric: "m", Limit: 1}, {Matchers: []tsink.Matcher{{Name: "a", Op: tsink.Regexp, Value: "("}}}} {
		if _, err := n.Delete(t.Context(), q); !errors.Is(err, tsink.ErrInvalid) {
			t.Errorf("delete %+v: %v", q, err)
		}
	}
	check(t, n.Close())
	if err := n.Insert(t.Context(), grid("m", 1, 0, 1)); !errors.Is(err, tsink.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestAKeyedWriteCountsOnceAcrossARestartAndANewLog(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 1, Config{})
	keyed, rows := WithRequest(t.Context(), Request{Key: "k"}), grid("m", 6, 0, 2)
	check(t, f.nodes["a"].Insert(keyed, rows))
	_, err := f.nodes["a"].Delete(t.Context(), tsink.Query{Metric: "m"})
	check(t, err)
	f.stop("a")
	check(t, os.RemoveAll(filepath.Join(f.dir("a"), natsName)))
	n := f.start("a", false)
	check(t, n.Insert(keyed, rows))
	same(t, "after the repeat", render(t, n.Select(t.Context(), tsink.Query{})), nil)
	check(t, n.Insert(WithRequest(t.Context(), Request{Key: "other"}), rows))
	if got := render(t, n.Select(t.Context(), tsink.Query{})); len(got) != 6 || n.Status().Shards[0].Epoch != 2 {
		t.Errorf("under another key: %q, %+v", got, n.Status())
	}
}

func TestAStoreIsImportedAndASnapshotRestored(t *testing.T) {
	t.Parallel()
	ctx, dir := t.Context(), t.TempDir()
	single, err := tsink.Open(dir)
	check(t, err)
	db := reference(t)
	insert(t, append(grid("m", 10, 0, 100), grid("__tsink_server__", 1, 0, 1)...), single, db)
	check(t, single.AddRollup(ctx, tsink.Rollup{Name: "r", Selector: "m", Resolution: time.Hour}))
	check(t, single.Close())
	if _, err := Open(ctx, dir, Config{Node: "a"}); !errors.Is(err, tsink.ErrNotStore) {
		t.Errorf("a node in a store's folder: %v", err)
	}

	first := newFleet(t, 1, Config{}).nodes["a"]
	report, err := first.Import(ctx, dir)
	if check(t, err); report != (ImportReport{Points: 1001, Done: true}) {
		t.Errorf("got %+v", report)
	}
	remove(t, tsink.Query{Metric: "m", Range: tsink.Before(50)}, first, db)
	_, err = first.Import(ctx, dir)
	check(t, err)
	sameContent(t, first, db)

	snapshot := filepath.Join(t.TempDir(), "s")
	check(t, first.UpdateRecord(ctx, "accounts", func([]byte) ([]byte, error) { return []byte("x"), nil }))
	check(t, first.Snapshot(ctx, snapshot))
	second := newFleet(t, 1, Config{Shards: 2}).nodes["a"]
	_, err = second.Import(ctx, snapshot)
	check(t, err)
	sameContent(t, second, db)
	hidden := render(t, second.Select(ctx, tsink.Query{Matchers: []tsink.Matcher{{Name: tsink.MetricLabel, Op: tsink.Regexp, Value: "__tsink_.*"}}}))
	if len(hidden) != 1 || len(second.Rollups()) != 1 || string(second.Record("accounts")) != "x" {
		t.Errorf("restored %q, %v, %q", hidden, second.Rollups(), second.Record("accounts"))
	}
}

func TestBadConfigurationsAreRefused(t *testing.T) {
	t.Parallel()
	peers := []string{freeAddress(t)}
	for name, c := range map[string]Config{
		"no name":              {},
		"a dot in the name":    {Node: "a.b"},
		"too many replicas":    {Node: "a", Replicas: 2, Peers: peers},
		"alone and query-only": {Node: "a", QueryOnly: true},
		"a peer without port":  {Node: "a", Listen: peers[0], Peers: []string{"localhost"}},
		"an unknown level":     {Node: "a", Consistency: "two"},
		"NATS not synced":      {Node: "a", NATSURL: "nats://" + peers[0]},
		"half a certificate":   {Node: "a", Listen: peers[0], Peers: peers, CertFile: "x"},
	} {
		if _, err := Open(t.Context(), t.TempDir(), c); !errors.Is(err, tsink.ErrInvalid) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
