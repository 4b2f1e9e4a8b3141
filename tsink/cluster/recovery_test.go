package cluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/testca"
)

// outside starts a NATS of its own, so that nodes come and go without elections.
func outside(t *testing.T, synced bool) Config {
	system := server.NewAccount("SYSTEM")
	s, err := server.NewServer(&server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, NoSigs: true, JetStream: true, StoreDir: t.TempDir(), SyncAlways: synced, JetStreamMaxStore: 1 << 40,
		Accounts: []*server.Account{system}, SystemAccount: system.Name,
		Users: []*server.User{{Username: "u", Password: "p"}, {Username: "s", Password: "p", Account: system}},
	})
	check(t, err)
	s.Start()
	t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
	if !s.ReadyForConnections(longWait) {
		t.Fatal("NATS did not start")
	}
	return Config{NATSURL: "nats://u:p@" + s.Addr().String(), NATSSystemURL: "nats://s:p@" + s.Addr().String()}
}

func vouched(t *testing.T) Config {
	c := outside(t, true)
	c.NATSSystemURL, c.NATSSynced = "", true
	return c
}

func TestANATSThatDoesNotSyncIsRefused(t *testing.T) {
	t.Parallel()
	c := outside(t, false)
	c.Node = "a"
	if _, err := Open(t.Context(), t.TempDir(), c); !errors.Is(err, tsink.ErrInvalid) || !strings.Contains(err.Error(), "sync_interval") {
		t.Errorf("got %v", err)
	}
	c = outside(t, true)
	c.Replicas = 1
	newFleet(t, 1, c)
}

func (f *fleet) waitForTrim(via string) {
	n := f.nodes[via]
	for shard, log := range n.layout().Logs {
		eventually(f.t, "the log is trimmed", func() bool {
			s, err := n.bus.JS.Stream(f.t.Context(), n.streamName(shard, log.Epoch))
			return err == nil && s.CachedInfo().State.Msgs == 0
		})
	}
}

func TestAWipedOrLongDeadNodeCopiesFromAPeer(t *testing.T) {
	t.Parallel()
	for _, wipe := range []bool{true, false} {
		t.Run(fmt.Sprint("wiped=", wipe), func(t *testing.T) {
			t.Parallel()
			c := vouched(t)
			c.LogGrace = time.Second
			f, db := newFleet(t, 3, c), reference(t)
			insert(t, grid("m", 12, 0, 100), f.nodes["a"], db)
			if f.stop("c"); wipe {
				check(t, os.RemoveAll(f.dir("c")))
			}
			remove(t, tsink.Query{Metric: "m", Range: tsink.Before(40)}, f.nodes["a"], db)
			insert(t, grid("m", 12, 90, 120), f.nodes["b"], db)
			f.waitForTrim("a")
			n := f.start("c", false)
			f.waitHealthy()
			if copies := n.Status().Shards[0].Replicas; !slices.ContainsFunc(copies, func(r ReplicaStatus) bool { return r.Copies == 1 }) {
				t.Errorf("no copy was made: %+v", copies)
			}
			sameContent(t, n, db)
			f.requireEqualReplicas("c")
		})
	}
}

func TestAReplicaThatDiffersIsOutvotedInTheBackground(t *testing.T) {
	t.Parallel()
	c := vouched(t)
	c.CheckInterval, c.Shards = time.Second, 1
	f, db := newFleet(t, 3, c), reference(t)
	old := grid("m", 3, 0, 5)
	insert(t, slices.Concat(old, grid("m", 3, 1e18, 1e18+5)), f.nodes["a"], db)
	remove(t, tsink.Query{Metric: "m", Range: tsink.Before(3)}, f.nodes["a"], db)
	for i, name := range []string{"b", "a"} { // the second picks the windows
		n := f.nodes[name]
		sameContent(t, n, db)
		engine, _ := n.replica(0).engineState()
		if i == 0 {
			insert(t, old, engine.DB)
		} else {
			_, err := engine.DB.Delete(t.Context(), tsink.Query{Metric: "m", Range: tsink.Since(1e18)})
			check(t, err)
		}
		eventually(t, name+" is copied anew", func() bool { r := n.replica(0).report(); return r.Copies == 1 && r.State == stateFollowing })
		sameContent(t, n, db)
	}
}

func TestTwoOwnersThatDifferNeedTheOperatorsWord(t *testing.T) {
	t.Parallel()
	c := vouched(t)
	c.Replicas, c.Shards = 2, 1
	f, db := newFleet(t, 2, c), reference(t)
	a, b := f.nodes["a"], f.nodes["b"]
	insert(t, grid("m", 3, 0, 5), a, db)
	engine, _ := b.replica(0).engineState()
	insert(t, grid("stray", 1, 0, 1), engine.DB)
	report, err := a.Repair(t.Context(), RepairOptions{})
	if check(t, err); len(report.Problems) != 1 || len(report.Repaired) != 0 || len(a.Status().Problems) != 1 {
		t.Fatalf("got %+v, %+v", report, a.Status())
	}
	report, err = a.Repair(t.Context(), RepairOptions{Trust: "a"})
	check(t, err)
	same(t, "repaired", append(report.Repaired, report.Problems...), []string{"shard 0 on b"})
	f.waitHealthy()
	sameContent(t, b, db)
}

func TestADamagedEngineIsReplaced(t *testing.T) {
	t.Parallel()
	f, db := newFleet(t, 3, vouched(t)), reference(t)
	insert(t, grid("m", 30, 0, 200), f.nodes["a"], db)
	check(t, f.nodes["a"].Compact(t.Context()))
	f.stop("b")
	for shard, pattern := range []string{"segments.list", "*/*/*/chunks*"} {
		files, _ := filepath.Glob(filepath.Join(f.dir("b"), shardsName, shardName(shard), pattern))
		if len(files) == 0 {
			t.Fatal("nothing matches", pattern)
		}
		for _, file := range files {
			data, err := os.ReadFile(file)
			check(t, err)
			data[len(data)/2] ^= 1
			check(t, os.WriteFile(file, data, 0o600))
		}
	}
	b := f.start("b", false)
	sameContent(t, b, db)
	eventually(t, "both are copied", func() bool { return b.replica(0).report().Copies > 0 && b.replica(1).report().Copies > 0 })
	f.waitHealthy()
	_, err := b.Verify(t.Context())
	check(t, err)
}

func TestALostOrRewoundStreamIsReplacedFromTheEngines(t *testing.T) {
	t.Parallel()
	f, db := newFleet(t, 3, vouched(t)), reference(t)
	a, ctx := f.nodes["a"], t.Context()
	insert(t, grid("m", 12, 0, 10), a, db)
	f.stop("c")
	insert(t, grid("m", 12, 10, 20), a, db)
	for shard := range 3 {
		check(t, a.bus.JS.DeleteStream(ctx, a.streamName(shard, 1)))
	}
	check(t, a.createStream(ctx, a.layout(), 0)) // it counts from 1 again
	check(t, a.bus.JS.DeleteKeyValue(ctx, "tsink"))
	c := f.start("c", false)
	for i := range int64(10) {
		insert(t, grid("m", 12, 20+i, 21+i), a, db)
	}
	f.waitHealthy()
	sameContent(t, c, db)
	f.requireEqualReplicas("b")
}

func TestNodesJoinReplaceAndLeaveOneAtATime(t *testing.T) {
	t.Parallel()
	config := vouched(t)
	config.Replicas, config.Shards = 2, 6
	f, db := newFleet(t, 2, config), reference(t)
	a, ctx := f.nodes["a"], t.Context()
	insert(t, grid("m", 30, 0, 10), a, db)
	c, d := f.start("c", false), f.start("d", false)
	for _, err := range []error{a.Leave(ctx, "b"), a.Join(ctx, "nobody", ""), a.Leave(ctx, "nobody")} {
		if !errors.Is(err, tsink.ErrInvalid) {
			t.Errorf("got %v", err)
		}
	}
	check(t, c.Join(ctx, "c", ""))
	if err := d.Join(ctx, "d", ""); err == nil || !strings.Contains(err.Error(), "c is joining") {
		t.Errorf("a second change: %v", err)
	}
	insert(t, grid("m", 30, 10, 20), c, db)
	f.waitHealthy()
	f.stop("b")
	check(t, d.Join(ctx, "d", "b"))
	insert(t, grid("m", 30, 20, 30), d, db)
	eventually(t, "b has left", func() bool { return !d.layout().Changing() })
	check(t, d.Leave(ctx, "a"))
	eventually(t, "a has left", func() bool { return !d.layout().Changing() && len(a.held()) == 0 })
	if err := a.Insert(ctx, grid("m", 1, 0, 1)); !errors.Is(err, tsink.ErrUnavailable) {
		t.Errorf("a write to a node that has left: %v", err)
	}
	f.stop("a")
	if _, err := Open(ctx, f.dir("a"), f.configs["a"]); err == nil || !strings.Contains(err.Error(), "has left") {
		t.Errorf("starting a node that has left: %v", err)
	}
	f.waitHealthy()
	sameContent(t, c, db)
	f.requireEqualReplicas("d")
}

func TestWithoutItsOwnerAShardIsAnErrorOrMarkedAndHintsWait(t *testing.T) {
	t.Parallel()
	config := vouched(t)
	config.Replicas, config.Founders, config.Shards, config.OutboxBytes = 1, 2, 8, 16<<10
	f, db := newFleet(t, 2, config), reference(t)
	a, ctx := f.nodes["a"], t.Context()
	insert(t, grid("m", 40, 0, 1), a, db)
	f.stop("b")
	eventually(t, "b is missed", func() bool { return !a.peers.alive("b") })
	if _, err := a.LabelNames(ctx, tsink.Query{}); !errors.Is(err, tsink.ErrUnavailable) {
		t.Errorf("a whole answer: %v", err)
	}
	partial := WithRequest(ctx, Request{AllowPartial: true})
	if got := render(t, a.Select(partial, tsink.Query{})); len(got) == 0 || len(got) == 40 || len(Missing(partial)) != 8-len(a.held()) {
		t.Errorf("a partial answer has %d series, and lacks %v", len(got), Missing(partial))
	}
	hinted := WithRequest(ctx, Request{Consistency: One})
	for i := int64(1); ; i++ {
		if err := a.Insert(hinted, grid("m", 40, i, i+1)); errors.Is(err, tsink.ErrOverloaded) && i > 1 {
			break
		} else if check(t, err); i > 100 {
			t.Fatal("the outbox has no bound")
		}
		insert(t, grid("m", 40, i, i+1), db)
	}
	f.stop("a")
	a = f.start("a", false)
	f.start("b", false)
	eventually(t, "the outbox is empty", func() bool { return a.outbox.bytes() == 0 })
	sameContent(t, a, db)
}

func TestAFullLogRefusesWritesAndDropsNone(t *testing.T) {
	t.Parallel()
	config := vouched(t)
	config.Replicas, config.Shards, config.LogBytes = 1, 1, 1<<20
	f := newFleet(t, 1, config)
	q := f.start("q", true)
	f.stop("a")
	eventually(t, "a is missed", func() bool { return !q.peers.alive("a") })
	stream, err := q.bus.JS.Stream(t.Context(), q.streamName(0, 1))
	check(t, err)
	last := func() uint64 {
		info, err := stream.Info(t.Context())
		check(t, err)
		return info.State.LastSeq
	}
	full := func() bool { return errors.Is(q.producers[0].lastError(), tsink.ErrOverloaded) }
	for at := int64(0); !full(); at++ {
		if at > 100 {
			t.Fatal("the log has no bound")
		}
		// No owner answers, so each write is given up once the log has it.
		before, done := last(), make(chan error)
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			done <- q.Insert(ctx, []tsink.Row{{Metric: "m", Timestamp: at, Value: tsink.Bytes(noise(400 << 10))}})
		}()
		eventually(t, "the log takes or refuses it", func() bool { return last() > before || full() })
		cancel()
		if err := <-done; err == nil {
			t.Fatal("a write was acknowledged without an owner")
		}
	}
	f.start("a", false)
	eventually(t, "a is back", func() bool { return q.peers.alive("a") })
	for s, err := range q.Select(t.Context(), tsink.Query{Metric: "m"}) {
		if check(t, err); s.Timestamps[0] != 0 {
			t.Errorf("the log kept %v", s.Timestamps)
		}
		return
	}
	t.Error("the log kept nothing")
}

func TestHintsFromAnOutboxRestoredFromABackupAreNotTakenForRepeats(t *testing.T) {
	t.Parallel()
	f, db := newFleet(t, 1, Config{}), reference(t)
	outbox, backup := filepath.Join(f.dir("a"), outboxName), t.TempDir()
	f.stop("a")
	check(t, os.CopyFS(backup, os.DirFS(outbox)))
	for i := range int64(2) {
		check(t, errors.Join(os.RemoveAll(outbox), os.CopyFS(outbox, os.DirFS(backup))))
		n, rows := f.start("a", false), grid("m", 6, i, i+1)
		check(t, n.Insert(WithRequest(t.Context(), Request{Consistency: One}), rows))
		insert(t, rows, db)
		eventually(t, "the outbox is empty", func() bool { return n.outbox.bytes() == 0 })
		sameContent(t, n, db)
		f.stop("a")
	}
}

func TestWritesGoOnWithoutTheirRelay(t *testing.T) {
	t.Parallel()
	c := vouched(t)
	c.Replicas, c.Shards = 2, 1
	f, db := newFleet(t, 2, c), reference(t)
	owners := f.nodes["a"].layout().Owners(0)
	f.stop(owners[0]) // which the other has yet to miss
	insert(t, grid("m", 3, 0, 3), f.nodes[owners[1]], db)
	sameContent(t, f.nodes[owners[1]], db)
}

func TestADeadFounderIsReplacedByANodeOfTheNextAuthority(t *testing.T) {
	t.Parallel()
	files, base := t.TempDir(), Config{Shards: 2}
	var err error
	base.CertFile, base.KeyFile, base.CAFile, err = testca.Install(files, 0)
	check(t, err)
	f, db := newFleet(t, 3, base), reference(t)
	b, ctx := f.nodes["b"], t.Context()
	insert(t, grid("m", 12, 0, 10), b, db)
	f.waitForTrim("b")
	f.stop("a")

	// b and c go on running, and so must read their files anew to meet d.
	_, _, _, err = testca.Install(files, 1)
	check(t, err)
	d := f.start("d", false)
	eventually(t, "d is heard", func() bool { return b.peers.alive("d") && !b.peers.alive("a") })
	check(t, b.Join(ctx, "d", "a"))
	insert(t, grid("m", 12, 10, 20), d, db)
	eventually(t, "a has left", func() bool { return b.layout().Members["a"].Left })
	f.waitHealthy()
	f.requireEqualReplicas("d")

	// Without b, the logs have a quorum only if d has taken a's place in them.
	f.stop("b")
	insert(t, grid("m", 12, 20, 30), d, db)
	sameContent(t, d, db)
}
